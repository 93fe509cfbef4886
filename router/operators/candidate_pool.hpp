#pragma once

#include <limits>
#include <vector>

#include "router/operators/execution.hpp"

namespace csqld {

// A row that may be among the nearest.
struct Candidate {
  Row row;
  std::size_t target = 0;  // in the route
  bool confirmed = false;  // else only its id and distance are known
};

// The candidates of one search from all collections, in one order. It does no I/O.
class CandidatePool {
 public:
  struct Cut {
    // To fetch before anything more can be said: enough to be likely to fill the result.
    std::vector<Candidate*> unconfirmed;
    // Where the result is likely to end, if it is full. With nothing unconfirmed, no row beyond it matters.
    double horizon = std::numeric_limits<double>::infinity();
  };

  CandidatePool(Execution& execution, const Search& search);

  void add(Candidate candidate);
  // Returns their ids.
  std::vector<std::string> drop_unconfirmed(std::size_t target);
  // Puts the fetched rows in the place of the cut's candidates, and drops those for which there is none.
  void confirm(const Cut& cut, std::vector<std::optional<Row>>& fetched);

  // `pass_rates` are for each target's unconfirmed candidates. The cut is good until the pool changes.
  Cut cut(const std::vector<double>& pass_rates);

  // After a cut with nothing unconfirmed.
  Rows take_winners();

 private:
  void drop_outranked();

  const Search& search_;
  std::vector<Candidate> candidates_;
  MemoryCharge charge_;
};

}  // namespace csqld
