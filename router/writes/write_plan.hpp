#pragma once

#include <optional>

#include "parser/values/predicate.hpp"
#include "router/backends/row_lines.hpp"
#include "router/writes/table_lease.hpp"

// What a write does to each collection, decided without I/O. Errors name the line of the row at fault.
namespace csqld {

// Gives a new row's id the form that the table has: an integer for one that spells it, or the keys that make
// it up for none.
void settle_id(const Table& table, Row& row);

// What could not be brought back if the row were deleted and stored again, if anything.
std::optional<std::string> loss_in_taking_out(const Collection& from, const Row& row);

// As Dialect::refusal_to_store.
std::optional<std::string> refusal_to_store(const Collection& home, const Row& row, const Row* updated);

// All that can be checked before documents are embedded and stored rows are looked up.
void check_rows(const Table& table, const std::vector<NumberedRow>& rows,
                const std::optional<Predicate>& token_filter);
void check_dimensions(const Table& table, const std::vector<NumberedRow>& rows);

// Whether a caller with this filter may have the row in this collection.
bool within_filter(const std::optional<Predicate>& filter, const Row& row, const Collection& collection);

// Throws if any of the table's collections would tell the two rows apart, though they have one id.
void require_same_row(const Table& table, const NumberedRow& line, const Row& other);

// Makes the row the table's one row of the edit's id. It stays in its collection if the rules choose that.
void plan_replacement(const TableLease& lease, const NumberedRow& line,
                      const std::optional<Predicate>& token_filter, Edit& edit);

// Why a stored vector may not go from the one collection to the other, if it may not.
std::optional<std::string> refusal_to_move(const Table& table, std::string_view from, Space space,
                                           const Collection& to);

}  // namespace csqld
