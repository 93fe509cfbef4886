#pragma once

#include <map>
#include <optional>
#include <string>

#include "planner/cost/search_strategy.hpp"

namespace csqld {

// What one collection cost a query.
struct CollectionWork {
  std::size_t calls = 0;
  std::size_t rows = 0;
  double milliseconds = 0;
};

// How one SELECT of a statement really ran.
struct Trace {
  std::optional<Route> route;
  std::optional<SearchPlan> search;
  std::map<std::size_t, CollectionWork> work;  // by position in the table
  std::optional<bool> parent_led;              // if it is a subquery
};

struct ExplainContext {
  const PassRates* pass_rates = nullptr;
  std::optional<Strategy> strategy;
  bool state_is_current = true;
  const std::map<std::size_t, Trace>* traces = nullptr;  // by Query::number, for EXPLAIN ANALYZE
};

// The plan as a JSON object.
std::string explain(const Query& query, const ExplainContext& context);

}  // namespace csqld
