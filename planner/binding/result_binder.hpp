#pragma once

#include "planner/binding/select_binder.hpp"

namespace csqld {

// Fills in all that shapes the result of the scope's query: groupings, order, limits and outputs. Its tables
// and its search must be bound.
void bind_result(const syntax::Select& select, const Setting& setting, Scope& scope, Binding& binding,
                 ExpressionBinder::Subqueries& subqueries);

bool has_aggregates(const syntax::Select& select);

// See Output::known_as.
Column known_by_alias(const std::string& alias);

}  // namespace csqld
