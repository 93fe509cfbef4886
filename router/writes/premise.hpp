#pragma once

#include <span>

#include "config/catalog/catalog.hpp"

namespace csqld {

// What a change assumes of the row that it changes. Where other programs write too, the change is made only
// if that is still so.
struct Premise {
  std::vector<Column> columns;
  std::vector<std::string> unsteady_keys;  // nothing is assumed of these

  static Premise about(const Table& table, std::vector<Column> columns);
  static Premise whole_row(const Table& table);
  // The same for a row, and for its values in these columns.
  std::uint64_t digest_of(const Row& row) const;
  static std::uint64_t digest_of(std::span<const Value> values);
};

[[noreturn]] void throw_premise_broken(std::string_view id);

}  // namespace csqld
