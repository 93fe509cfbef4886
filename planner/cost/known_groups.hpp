#pragma once

#include <optional>
#include <vector>

#include "planner/pruning/route.hpp"

namespace csqld {

// The target's share of the groups, where sealed statistics give it exactly; see Prepared::grouping.
std::optional<Rows> groups_from_statistics(const Route& route, const Target& target,
                                           const Grouping& grouping);

}  // namespace csqld
