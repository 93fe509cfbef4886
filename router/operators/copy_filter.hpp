#pragma once

#include <string>
#include <unordered_set>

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
  bool active_;
  bool by_id_alone_;
  std::unordered_set<std::string> seen_;
  MemoryCharge charge_;
};

}  // namespace csqld
