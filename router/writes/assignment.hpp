#pragma once

#include "config/catalog/catalog.hpp"
#include "parser/syntax/syntax.hpp"
#include "router/backends/row_lines.hpp"

namespace csqld {

// The columns that a statement gives values to. Throws if one cannot be written, or comes twice.
std::vector<Column> bind_targets(const std::vector<syntax::Placed<Column>>& columns,
                                 syntax::Change::Type type);

// Sets the columns, `metadata` before its keys. An absent value takes a key, document or URI away.
// A new `metadata` leaves alone those columns of the `home` of a stored row that it does not name.
// Throws a RowError if a value does not fit its column.
void assign_columns(const Table& table, NumberedRow& line, const std::vector<Column>& columns,
                    const std::vector<Value>& values, const Collection* home = nullptr);

}  // namespace csqld
