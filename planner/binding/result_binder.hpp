#pragma once

#include "planner/binding/condition_binder.hpp"
#include "planner/binding/query.hpp"
#include "planner/binding/scope.hpp"

namespace csqld {

// Fills in all that shapes the result: groupings, order, limits and outputs. The search must be bound.
void bind_result(const syntax::Select& select, const Scope& scope, PatternCompiler& patterns, Query& query);

}  // namespace csqld
