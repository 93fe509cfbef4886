#pragma once

#include "planner/binding/query.hpp"

namespace csqld {

inline constexpr std::string_view kNoThresholdWithKeywords =
    "with USING KEYWORDS, distance and score are tested only from outside; put the search in FROM (SELECT "
    "...)";

// The search that the SELECT asks for, if any. Refuses clauses that make sense only with one.
std::optional<Search> bind_search(const syntax::Select& select, const Table* table, const Settings& settings,
                                  bool similarity_is_a_hint);

// For a search whose rows are aggregated.
void watch_for_cut(Search& search, const Table& table);

}  // namespace csqld
