#include "planner/cost/search_strategy.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "parser/base/text.hpp"
#include "planner/cost/selectivity.hpp"
#include "planner/pruning/verdict.hpp"

namespace csqld {
namespace {

constexpr std::array<std::string_view, 3> kStrategyNames = {"direct", "rank_first", "search_first"};

bool is_implied_by_rule(const Route& route, const Target& target, const Leaf& leaf) {
  return std::ranges::any_of(route.table->rules, [&](const RuleIndex& index) {
    const Promise* promise = index.promise(target.position);
    return promise != nullptr && index.rule().type != RoutingRule::Type::Hash &&
           index.rule().keys.front() == leaf.column &&
           judge(leaf, promise->values & ValueSet::of_kind(Kind::Absent).complement()) == Verdict::Always;
  });
}

// Whether only rows without a routing key can fail the filter.
bool is_implied_by_layout(const Route& route, const Target& target) {
  const auto decide = [&](const Predicate& term) {
    return Predicate::constant(is_implied_by_rule(route, target, *term.leaf()));
  };
  return route.knowledge.rules && target.residual.map_leaves(decide).is_true();
}

TargetStrategy by_rate(double rate, std::string_view if_broad, std::string_view if_narrow) {
  return {rate >= kNarrowPassRate, rate, rate >= kNarrowPassRate ? if_broad : if_narrow};
}

TargetStrategy weigh_filter(const Route& route, const Target& target, const Observation& recent) {
  const auto seen_here = recent.by_collection.find(target.position);
  if (const auto rate = seen_here == recent.by_collection.end() ? std::nullopt : seen_here->second.rate()) {
    return by_rate(*rate, "the filter recently passed many rows here",
                   "the filter recently passed few rows here");
  }
  const Statistics* statistics = route.knowledge.statistics ? target.collection->statistics.get() : nullptr;
  if (const auto rate =
          statistics != nullptr ? estimate_pass_rate(target.residual, *statistics) : std::nullopt) {
    return by_rate(*rate, "statistics show a broad filter", "statistics show a narrow filter");
  }
  if (is_implied_by_layout(route, target)) {
    return {true, 0.99, "the layout implies the filter"};
  }
  if (const auto rate = recent.overall.rate()) {
    return by_rate(*rate, "such filters recently passed many rows", "such filters recently passed few rows");
  }
  return {true, 0.5, "the filter's pass rate is not known yet; it is sent if few rows pass"};
}

// Why at most kFewRows are expected to pass, if they are.
std::string_view why_few_pass(const Route& route, const Target& target, const Prepared& prepared,
                              const Observation& recent) {
  if (const auto seen = recent.has_few.find(target.position); seen != recent.has_few.end()) {
    return seen->second ? "few rows passed here lately, so they are read with their vectors and ranked here"
                        : "";
  }
  if (prepared.filtering == Prepared::Filtering::ByIds) {
    const ValueSet ids = target.residual.implied_values(Column::id());
    if (ids.size() <= kFewRows && ids.is_finite()) {
      return "the filter names few rows, so they are read with their vectors and ranked here";
    }
  }
  const Statistics* statistics = route.knowledge.statistics ? target.collection->statistics.get() : nullptr;
  const auto rate = statistics != nullptr && prepared.leftover.is_true()
                        ? estimate_pass_rate(target.residual, *statistics)
                        : std::nullopt;
  return rate && *rate * static_cast<double>(statistics->rows) <= kFewRows / 2.0
             ? "statistics show that few rows pass, so they are read with their vectors and ranked here"
             : "";
}

}  // namespace

std::string_view name_of(Strategy strategy) {
  return kStrategyNames.at(static_cast<std::size_t>(strategy));
}

std::optional<Strategy> strategy_named(std::string_view name) {
  return enum_named<Strategy>(kStrategyNames, name);
}

std::size_t depth_for(std::size_t k, double pass_rate) {
  // One more than k shows whether a tie runs past the cut. Two standard deviations cover bad luck.
  const double rate = std::max(pass_rate, kNarrowPassRate);
  const auto wanted = static_cast<double>(k + 1);
  return static_cast<std::size_t>(std::ceil((wanted + (2 * std::sqrt(wanted * (1 - rate)))) / rate));
}

TargetStrategy choose_strategy(const Route& route, const Target& target, const Prepared& prepared,
                               const Observation& recent, std::optional<Strategy> forced) {
  if (const std::string_view why =
          forced || !prepared.may_miss_nearest ? "" : why_few_pass(route, target, prepared, recent);
      !why.empty()) {
    return {false, prepared.leftover.is_true() ? 1 : 0.5, why, true};
  }
  if (target.residual.is_true()) {
    return {false, 1, "there is no filter to send"};
  }
  TargetStrategy chosen = weigh_filter(route, target, recent);
  if (forced) {
    chosen = {forced == Strategy::SearchFirst, chosen.pass_rate, "the request chose the strategy"};
  } else if (prepared.filtering == Prepared::Filtering::WhileSearching) {
    chosen = {false, 1, "the backend filters as it searches"};
  } else if (prepared.filtering == Prepared::Filtering::ByIds) {
    chosen = {false, 1, "the filter names its rows"};
  } else if (prepared.filtering == Prepared::Filtering::None) {
    chosen = {true, chosen.pass_rate, "the backend cannot test the filter"};
  }
  if (!chosen.unfiltered) {
    chosen.pass_rate = prepared.leftover.is_true() ? 1 : std::max(chosen.pass_rate, 0.5);
  }
  return chosen;
}

// It pays if the rows that a second round spares cost more than its requests.
bool should_rank_first(const Route& route, const std::vector<double>& pass_rates, std::size_t k,
                       std::optional<Strategy> forced) {
  constexpr std::size_t kWideFanOut = 6;
  constexpr std::size_t kRowsPerRequest = 30;
  if (forced && forced != Strategy::SearchFirst) {
    return forced == Strategy::RankFirst;
  }
  if (pass_rates.size() < 2 || std::ranges::none_of(route.targets, &Target::rows_are_costly)) {
    return false;
  }
  std::size_t rows = 0;
  for (const double rate : pass_rates) {
    rows += depth_for(k, rate);
  }
  const std::size_t spared = rows - (rows / pass_rates.size());
  return pass_rates.size() >= kWideFanOut || spared > kRowsPerRequest * pass_rates.size();
}

}  // namespace csqld
