#pragma once

#include "planner/binding/query.hpp"

namespace csqld {

// The vector search that the SELECT asks for, if any. Refuses clauses that make sense only with one.
std::optional<Search> bind_search(const syntax::Select& select, const Table* table, const Settings& settings,
                                  bool similarity_is_a_hint);

// For a search whose rows are aggregated.
void watch_for_cut(Search& search, const Table& table);

}  // namespace csqld
