#pragma once

#include "planner/plan/build_plan.hpp"
#include "planner/plan/describe.hpp"
#include "planner/plan/request_log.hpp"

namespace csqld {

// The plan as a JSON object. `logs` are given if it has run.
std::string explain(const Plan& root, const PlanOptions& options, const RequestLogs* logs,
                    const std::optional<Description>& consumer = std::nullopt);

}  // namespace csqld
