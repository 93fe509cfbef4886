#pragma once

#include <string>
#include <vector>

#include "planner/pruning/route.hpp"

namespace csqld {

// What the router does with the query, in order, a sentence a step.
std::vector<std::string> describe_steps(const Query& query, const Route& route);

}  // namespace csqld
