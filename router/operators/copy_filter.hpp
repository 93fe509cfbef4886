#pragma once

#include <string>
#include <unordered_map>

#include "router/operators/reader.hpp"

namespace csqld {

// While a table is unsettled, lets each row through once, wherever and however often it is found.
// Two rows that share an id but differ are both let through, unless one is replacing the other.
class CopyFilter {
 public:
  explicit CopyFilter(Reader& reader);

  void drop_copies(Rows& rows);
  // The same for copies of a row, and else different.
  std::string identity_of(const Row& row) const;

 private:
  struct Sighting {
    std::string_view collection;
    std::uint64_t fingerprint = 0;
  };

  bool is_first_sighting(const Row& row);

  Reader& reader_;
  std::unordered_multimap<std::string, Sighting> seen_;  // by id
  MemoryCharge charge_;
};

}  // namespace csqld
