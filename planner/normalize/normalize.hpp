#pragma once

#include "parser/values/predicate.hpp"

namespace csqld {

// A predicate of the same meaning to which no rule of rules.hpp applies. The work is capped in proportion
// to the predicate's size; past the cap, only domains are merged.
Predicate normalize(const Predicate& predicate);

}  // namespace csqld
