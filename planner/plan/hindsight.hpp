#pragma once

#include "planner/plan/plan.hpp"

namespace csqld {

// The warnings that depend on what a plan found when it ran.
std::vector<std::string> warnings_in_hindsight(const Plan& root);

}  // namespace csqld
