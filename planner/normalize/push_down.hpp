#pragma once

#include "planner/binding/query.hpp"

// Moves conditions toward the tables that can test them. What arrives may pass more rows, never fewer, so
// whoever pushes a condition down still tests it.
namespace csqld {

// Adds a condition on the query's rows, joined or not. It is exact, unlike the rest.
void add_condition(Query& query, const Predicate& condition);

// What a condition on a query's joined rows asks of its first table, and of the results of a join's child.
Predicate part_for_first_table(const Query& query, const Predicate& condition);
Predicate part_for_child(const Join& join, const Predicate& condition);
// A column of the joined rows as one of the child's results, if it reads those and nothing else.
std::optional<Column> in_child(const Join& join, const Column& column);

// The query, asked only for the results that may pass a condition on its results.
Query narrowed(Query query, const Predicate& on_results);

// Whether a test of this column of its results reaches its rows.
bool is_narrowed_by(const Query& query, const Column& result);
// Whether it even reaches an id or a key of each table that they come from.
bool can_be_probed(const Query& query, const Column& result);

}  // namespace csqld
