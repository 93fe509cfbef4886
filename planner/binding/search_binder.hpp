#pragma once

#include "planner/binding/query.hpp"

namespace csqld {

// The vector search that the SELECT asks for, if any. Refuses clauses that make sense only with one.
std::optional<Search> bind_search(const syntax::Select& select, const Table& table, const Settings& settings,
                                  bool similarity_is_a_hint);

// Throws unless the table's collections hold vectors of this length.
void check_dimension(const Table& table, std::size_t dimension, std::size_t offset);

}  // namespace csqld
