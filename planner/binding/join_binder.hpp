#pragma once

#include "planner/binding/query.hpp"

namespace csqld {

// Divides the ON of the query's last join into its keys and its condition. Throws if it has no key.
void take_join_keys(Query& query, const Predicate& on, std::size_t offset);

// WHERE, with the conditions of the inner joins, which mean the same there. A LEFT JOIN becomes an inner one
// if WHERE passes none of the rows that it adds.
Predicate with_inner_conditions(Query& query, Predicate where);

}  // namespace csqld
