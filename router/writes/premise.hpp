#pragma once

#include "config/catalog/catalog.hpp"

namespace csqld {

// What a change assumes of the row that it changes. Where other programs write too, the change is made only
// if that is still so.
struct Premise {
  std::vector<Column> columns;
  std::vector<std::string> unsteady_keys;  // nothing is assumed of these

  static Premise about(const Table& table, std::vector<Column> columns);
  static Premise whole_row(const Table& table);
  bool holds(const Row& read, const Row& now) const { return digests_of(read) == digests_of(now); }
  // One for each column.
  std::vector<std::uint64_t> digests_of(const Row& row) const;
};

}  // namespace csqld
