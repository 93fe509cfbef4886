#pragma once

#include "planner/plan/plan.hpp"

namespace csqld {

struct Description {
  std::string_view name;
  std::string detail;  // what it does, as an instruction: "keep at most 2 for each metadata.team"
};

Description describe(const Plan& node);

}  // namespace csqld
