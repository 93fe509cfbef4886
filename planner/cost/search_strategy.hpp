#pragma once

#include <optional>
#include <string_view>
#include <vector>

#include "planner/cost/pass_rates.hpp"
#include "planner/plan/dialect.hpp"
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

// Below this share of passing rows, a store's filter is cheaper than testing its nearest rows here.
inline constexpr double kNarrowPassRate = 0.15;

struct TargetStrategy {
  bool unfiltered = false;  // leave out the filter that could be sent
  double pass_rate = 1;     // expected of the rows that come back
  std::string_view reason;
  bool exact = false;    // read the passing rows with their vectors, and rank them in the router
  bool settled = false;  // as it ran, a short list had to be made sure of
};

TargetStrategy choose_strategy(const Route& route, const Target& target, const Prepared& prepared,
                               const Observation& recent, std::optional<Strategy> forced);

// Whether to ask for distances first, and fetch the winners. There is a pass rate for each store that is
// asked.
bool should_rank_first(const Route& route, const std::vector<double>& pass_rates, std::size_t k,
                       std::optional<Strategy> forced);

// How many nearest rows to ask for, to be likely to find more than `k` that pass.
std::size_t depth_for(std::size_t k, double pass_rate);

}  // namespace csqld
