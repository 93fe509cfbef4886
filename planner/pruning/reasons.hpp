#pragma once

#include "planner/pruning/route.hpp"

namespace csqld {

// Says in words why a route has the collections that it has. The route must outlive it.
class RouteReasons {
 public:
  // Verdicts could show a filtered token the values that a rule lists for others, so it gets none.
  RouteReasons(const Route& route, bool for_filtered_token);

  std::string of(std::size_t position, bool routed) const;
  std::string why_nothing_is_pruned() const;

 private:
  const Route& route_;
  std::optional<Pruner> pruner_;
  std::vector<bool> rule_applies_;
};

}  // namespace csqld
