#pragma once

#include <optional>
#include <string_view>
#include <vector>

#include "planner/cost/pass_rates.hpp"
#include "planner/pruning/route.hpp"

namespace csqld {

// Ways to run a search. All give the same rows.
enum class Strategy : std::uint8_t {
  Direct,       // send the filter, and ask for whole rows
  RankFirst,    // send the filter, ask for distances, then fetch the winners
  SearchFirst,  // send no filter, and test the nearest rows in the router
};

std::string_view name_of(Strategy strategy);
std::optional<Strategy> strategy_named(std::string_view name);

// Below this share of passing rows, Chroma's filter is cheaper than testing its nearest rows here.
inline constexpr double kNarrowPassRate = 0.15;

struct TargetStrategy {
  bool unfiltered = false;  // leave out the filter that could be sent
  double pass_rate = 1;     // expected of the rows that come back
  std::string_view reason;
};

struct SearchPlan {
  bool ranks_only = false;
  std::vector<TargetStrategy> targets;  // one for each of the route's

  Strategy strategy_for(std::size_t target) const;
};

SearchPlan plan_search(const Route& route, std::size_t k, const Observation& recent,
                       std::optional<Strategy> forced);

// How many nearest rows to ask for, to be likely to find more than `k` that pass.
std::size_t depth_for(std::size_t k, double pass_rate);

}  // namespace csqld
