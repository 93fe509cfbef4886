#pragma once

#include <optional>
#include <vector>

#include "planner/pruning/route.hpp"

// What statistics offer to ORDER BY key LIMIT n.
namespace csqld {

// Whether some target has statistics that prove things about the key.
bool can_bound(const Route& route, const SortKey& key);

// The targets, with those whose values sort earliest first. Unknown ones lead, as nothing can skip them.
std::vector<const Target*> by_promise(const Route& route, const SortKey& key);

// A value that about `rows` passing rows reach. It is a guess, to be checked against what comes back.
std::optional<Value> guess_cutoff(const Route& route, const SortKey& key, std::size_t rows);

// True of the rows that sort with `cutoff` or before it.
Predicate reaching(const SortKey& key, const Value& cutoff);

}  // namespace csqld
