#include "planner/cost/selectivity.hpp"

#include <algorithm>
#include <functional>

namespace csqld {
namespace {

using LeafRate = std::function<std::optional<double>(const Leaf&)>;

// Takes the leaves to be independent.
std::optional<double> combine_rates(const Predicate& predicate, const LeafRate& leaf_rate) {
  if (const Leaf* leaf = predicate.leaf()) {
    return leaf_rate(*leaf);
  }
  const bool all = predicate.is(Connective::And);
  double product = 1;
  for (const Predicate& child : predicate.children()) {
    const auto rate = combine_rates(child, leaf_rate);
    if (!rate) {
      return std::nullopt;
    }
    product *= all ? *rate : 1 - *rate;
  }
  return all ? product : 1 - product;
}

std::optional<double> measured_rate(const Leaf& leaf, const Statistics& statistics) {
  const KeyStatistics* key = statistics.of(leaf.column);
  const auto rows = static_cast<double>(statistics.rows);
  if (key == nullptr || rows == 0) {
    return std::nullopt;
  }
  if (const ValueSet* values = leaf.values()) {
    const std::size_t others = (values->has_absent() ? key->rows_of(Kind::Absent) : 0) +
                               (values->has_arrays() ? key->composite_rows() : 0);
    return (key->scalars.estimate_rows(*values) + static_cast<double>(others)) / rows;
  }
  const Match* match = leaf.match();
  if (match == nullptr || match->pattern.tests_strings()) {
    return std::nullopt;
  }
  const double rate =
      std::min(1.0, key->elements.estimate_rows(ValueSet::of_one(match->pattern.operand())) / rows);
  return match->negated ? 1 - rate : rate;
}

double guessed_rate(const Leaf& leaf, double rows) {
  const ValueSet values = leaf.envelope();
  if (values.has_absent()) {
    return 1;
  }
  if (values.contains(true)) {
    return 0.5;
  }
  const double per_value = leaf.column.source == Column::Source::Id ? 1 / rows : 0.005;
  return values.is_finite() ? std::min(1.0, per_value * static_cast<double>(values.size())) : 0.3;
}

}  // namespace

std::optional<double> estimate_pass_rate(const Predicate& predicate, const Statistics& statistics) {
  return combine_rates(predicate, [&](const Leaf& leaf) { return measured_rate(leaf, statistics); });
}

double estimate_rows(const Route& route) {
  constexpr double kUnknownTableRows = 100'000;
  double total = 0;
  for (const Target& target : route.targets) {
    const Statistics* statistics = route.knowledge.statistics ? target.collection->statistics.get() : nullptr;
    const double rows = statistics != nullptr
                            ? static_cast<double>(std::max<std::size_t>(1, statistics->rows))
                            : kUnknownTableRows / static_cast<double>(route.table->collections.size());
    const auto rate = combine_rates(target.residual, [&](const Leaf& leaf) {
      const auto measured = statistics != nullptr ? measured_rate(leaf, *statistics) : std::nullopt;
      return measured ? measured : guessed_rate(leaf, rows);
    });
    total += rows * rate.value_or(1);
  }
  return total;
}

}  // namespace csqld
