#pragma once

#include "parser/values/expression.hpp"

namespace csqld {

// date_trunc('month', day) = '2025-06-01'  becomes  day >= '2025-06-01' AND day < '2025-07-01' AND the same.
// The range prunes and can be sent to a store. The test stays, as '2025-06-xx' is in the range too.
Predicate imply_ranges(const Predicate& predicate);

// Exactly the distances that pass, if the test keeps the rows up to some distance, as 1 - distance > 0.3
// does.
std::optional<ValueSet> threshold_of(const Predicate& term);

}  // namespace csqld
