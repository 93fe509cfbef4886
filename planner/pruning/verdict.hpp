#pragma once

#include "config/statistics/statistics.hpp"
#include "parser/values/predicate.hpp"

namespace csqld {

// Whether a leaf is true of the rows of a collection. Negation swaps Never and Always and keeps Maybe:
// a collection that may hold `x = 1` may hold `x != 1` as well.
enum class Verdict : std::uint8_t { Never, Maybe, Always };

// Rules and statistics both come down to the values that are `possible` for the leaf's column.
Verdict judge(const Leaf& leaf, const ValueSet& possible);

// FALSE, the leaf, or TRUE.
Predicate substitute(Verdict verdict, const Predicate& leaf);

// The leaf's verdict, or where that is Maybe, the simplest test that agrees with it on every possible
// value: only the collection's own values of a list, or a list in place of a pattern.
Predicate restrict_leaf(const Predicate& leaf, const ValueSet& possible,
                        const KeyStatistics* statistics = nullptr);

}  // namespace csqld
