#pragma once

#include <limits>
#include <map>

#include "planner/binding/query.hpp"

namespace csqld {

// The rows from all collections that may still be among a search's nearest. A candidate is confirmed once it
// has been read and has passed; before that, only its id and distance are known.
class CandidatePool {
 public:
  struct Cut {
    // For each input, how many of its nearest unconfirmed rows to fetch: enough to be likely to fill the
    // result.
    std::map<std::size_t, std::size_t> unconfirmed;
    // Where the result is likely to end, if it is full. With nothing unconfirmed, no row beyond it matters.
    double horizon = std::numeric_limits<double>::infinity();
  };

  explicit CandidatePool(const Search& search) : search_(search) {}

  void add(Rows rows, std::size_t input, bool confirmed);
  // `pass_rates` are for each input's unconfirmed candidates.
  Cut cut(const std::vector<double>& pass_rates);
  // After a cut, the input's nearest ones.
  Rows take_unconfirmed(std::size_t input, std::size_t most);
  // After a cut with nothing unconfirmed.
  Rows take_winners();
  // Likewise: the values of LIMIT BY's key that have all their rows, each with the distance of its last.
  std::unordered_map<Value, double, ValueHash> full_keys() const;

  std::size_t size() const { return candidates_.size(); }
  std::size_t bytes() const { return bytes_; }

 private:
  struct Candidate {
    Row row;
    std::size_t input = 0;
    bool confirmed = false;
    bool taken = false;
  };

  void drop_outranked();

  const Search& search_;
  std::vector<Candidate> candidates_;
  std::size_t bytes_ = 0;
};

}  // namespace csqld
