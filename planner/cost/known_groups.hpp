#pragma once

#include <optional>
#include <vector>

#include "planner/pruning/route.hpp"

namespace csqld {

// One collection's share of a group: for COUNT a number to add, for the others a value to take in.
struct PartialGroup {
  std::vector<Value> keys;
  std::vector<Value> shares;  // one for each aggregate
};

// The target's share of the groups, where sealed statistics give it exactly.
std::optional<std::vector<PartialGroup>> groups_from_statistics(const Route& route, const Target& target,
                                                                const Grouping& grouping);

// Likewise from the number of rows in the collection, which the backend can count by itself.
bool needs_only_count(const Route& route, const Target& target, const Grouping& grouping);
std::vector<PartialGroup> groups_from_count(const Target& target, const Grouping& grouping, std::size_t rows);

}  // namespace csqld
