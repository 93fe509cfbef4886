#pragma once

#include <boost/unordered/unordered_flat_map.hpp>
#include <boost/unordered/unordered_flat_set.hpp>
#include <functional>
#include <map>

#include "router/writes/journal/entry.hpp"

namespace csqld {

// The reader's half of the protocol, without I/O. One read gives each row once, in one version: as it was
// stored if no entry had pinned it by then, and otherwise as the first such entry has it.
class PinnedRead {
 public:
  // Makes a pinned row into one of the read's, or gives nothing if the read does not want it.
  using Select = std::function<std::optional<Row>(const Copy&)>;
  enum class Verdict : std::uint8_t { Give, Drop, GivePinned };

  explicit PinnedRead(Select select) : select_(std::move(select)) {}

  // Each entry that was open at any time before a page came must be learnt before that page is judged. False
  // if so many rows have been given that they were not all remembered.
  bool learn(const OpenedEntry& opened);
  Verdict judge(std::string_view id, Place place);
  // After GivePinned, the row that may take the stored one's turn.
  Row take_pinned(const std::string& id, Place place);
  // The pinned rows that are still to be given.
  Rows take_all_pinned();

  std::size_t pinned_bytes() const { return pinned_bytes_; }
  std::size_t bytes() const {
    return pinned_bytes_ + (9 * given_.bucket_count()) + (17 * decided_.bucket_count());
  }

 private:
  bool is_decided(std::uint64_t id, Place place) const;
  void select_copies(const Pin& pin, std::uint64_t id);
  std::size_t index_of(const Places& scope);

  Select select_;
  boost::unordered_flat_set<std::uint64_t> given_;  // hashes of id and place
  bool remembers_all_ = true;
  std::vector<Places> scopes_{1};
  boost::unordered_flat_map<std::uint64_t, std::size_t> decided_;  // by the hash of an id: in which scope
  std::map<std::pair<std::string, Place>, Row> pinned_;
  std::size_t pinned_bytes_ = 0;
};

}  // namespace csqld
