#pragma once

#include "router/operators/execution.hpp"

namespace csqld {

// Puts the rows in the order of the keys, ties as breaks_tie_before() has them.
void sort_rows(Rows& rows, std::span<const SortKey> keys);

// Holds the rows that ORDER BY, LIMIT BY, OFFSET and LIMIT can still need, and at most as many again.
class Sorter {
 public:
  Sorter(Execution& execution, const Query& query);

  Task<> add(Rows& rows);
  // Sorts, and drops the rows that are not needed.
  Task<> trim();

  // After trim().
  Rows& rows() { return rows_; }
  bool is_full() const { return rows_.size() >= query_.rows_needed(); }

 private:
  const Query& query_;
  Rows rows_;
  std::size_t rows_after_trim_ = 0;
  MemoryCharge charge_;
};

}  // namespace csqld
