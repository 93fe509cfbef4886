#pragma once

#include "planner/plan/build_plan.hpp"

namespace csqld {

// Keywords(StableRead(Gather(Scan, ...)), Scan, ...), over every collection that the caller can see.
Plan plan_keywords(const SelectPtr& select, Fields fields, const PlanOptions& options);

// The half of a hybrid search that goes by words.
SelectPtr only_keywords_of(const Select& select);

}  // namespace csqld
