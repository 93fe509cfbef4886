#pragma once

#include "config/statistics/index/arrays.hpp"
#include "parser/values/row.hpp"

namespace csqld {

// One metadata key of a segment: its distinct values, and which of them each row has. The first is absence.
struct KeyColumn {
  std::string_view name;
  Texts values;
  std::span<const std::uint16_t> codes;
  bool sums_exactly = false;  // its numbers are integers whose sum cannot overflow

  Value value_in(std::size_t row) const { return decode_value(values[codes[row]]); }
};

class KeyColumns {
 public:
  static void write(ArrayWriter& out, const Rows& rows);
  explicit KeyColumns(ArrayReader& in);

  // By name.
  std::span<const KeyColumn> all() const { return columns_; }
  // Null if no row has the key, or if it was left out.
  const KeyColumn* find(std::string_view key) const;
  // Keys with long values are, and rare keys if there are very many.
  bool leaves_out(std::string_view key) const { return left_out_.contains(key); }
  bool leaves_out_any() const { return left_out_.size() > 0; }

 private:
  Texts left_out_;
  std::vector<KeyColumn> columns_;
};

}  // namespace csqld
