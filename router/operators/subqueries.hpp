#pragma once

#include "router/operators/execution.hpp"

namespace csqld {

// Runs the query's subqueries, concurrently, and returns its predicate with their keys in their place.
// `charge` is left holding the memory of the keys.
Task<Predicate> resolve_subqueries(Execution& execution, const Query& query, bool tolerant,
                                   MemoryCharge& charge);

}  // namespace csqld
