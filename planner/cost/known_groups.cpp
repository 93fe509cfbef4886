#include "planner/cost/known_groups.hpp"

#include <algorithm>

namespace csqld {
namespace {

bool is_collection(const Column& column) {
  return column.source == Column::Source::Collection;
}

// Over every row of the collection.
std::optional<Value> share_of_all(const Aggregate& aggregate, const Statistics& proof) {
  const KeyStatistics* key = proof.of(aggregate.argument.value_or(Column::id()));
  if (key == nullptr || aggregate.distinct) {
    return std::nullopt;
  }
  if (aggregate.function == AggregateFunction::Count) {
    return proof.rows - key->rows_of(Kind::Absent);
  }
  if (!aggregate.is_extreme() || key->composite_rows() > 0 || key->scalars.clipped ||
      aggregate.is_by_time()) {
    return std::nullopt;
  }
  const auto& histogram = key->scalars.histogram;
  if (histogram.empty()) {
    return Value();
  }
  return aggregate.function == AggregateFunction::Min ? histogram.front().value : histogram.back().value;
}

std::optional<Rows> whole_collection(const Target& target, const Grouping& grouping,
                                     const Statistics& proof) {
  if (!target.residual.is_true() || !std::ranges::all_of(grouping.keys, is_collection)) {
    return std::nullopt;
  }
  Row group{.computed = std::vector<Value>(grouping.keys.size(), target.collection->name)};
  for (const Aggregate& aggregate : grouping.aggregates) {
    auto share = share_of_all(aggregate, proof);
    if (!share) {
      return std::nullopt;
    }
    group.computed.push_back(std::move(*share));
  }
  return std::vector{std::move(group)};
}

// The one column that the filter, the keys and the aggregates all read. Sums are left out: the
// statistics count 1 and 1.0 as one value, and a sum can tell them apart.
std::optional<Column> only_column(const Target& target, const Grouping& grouping) {
  std::vector<Column> columns = grouping.keys;
  target.residual.for_each_leaf([&](const Leaf& leaf) { columns.push_back(leaf.column); });
  for (const Aggregate& aggregate : grouping.aggregates) {
    if (aggregate.function == AggregateFunction::Sum || aggregate.function == AggregateFunction::Avg) {
      return std::nullopt;
    }
    if (aggregate.argument) {
      columns.push_back(*aggregate.argument);
    }
  }
  if (columns.empty() || std::ranges::count(columns, columns.front()) != std::ssize(columns)) {
    return std::nullopt;
  }
  return columns.front();
}

std::optional<Rows> value_by_value(const Target& target, const Grouping& grouping, const Statistics& proof) {
  const auto column = only_column(target, grouping);
  const KeyStatistics* key = column ? proof.of(*column) : nullptr;
  if (key == nullptr || !key->scalars.exact || key->composite_rows() > 0) {
    return std::nullopt;
  }
  std::vector<WeightedValue> values = key->scalars.histogram;
  values.push_back({Value(), static_cast<double>(key->rows_of(Kind::Absent))});
  Rows groups;
  for (const WeightedValue& entry : values) {
    const auto decide = [&](const Predicate& term) {
      return Predicate::constant(term.leaf()->accepts(entry.value));
    };
    if (entry.rows == 0 || target.residual.map_leaves(decide).is_false()) {
      continue;
    }
    Row& group = groups.emplace_back(Row{.computed = std::vector<Value>(grouping.keys.size(), entry.value)});
    for (const Aggregate& aggregate : grouping.aggregates) {
      const bool counted = !aggregate.argument || !entry.value.is_absent();
      const bool counts = aggregate.function == AggregateFunction::Count && !aggregate.distinct;
      group.computed.push_back(counts ? Value(counted ? static_cast<std::size_t>(entry.rows) : 0)
                                      : entry.value);
    }
  }
  return groups;
}

}  // namespace

std::optional<Rows> groups_from_statistics(const Route& route, const Target& target,
                                           const Grouping& grouping) {
  const Statistics* proof = route.knowledge.statistics ? target.collection->proof() : nullptr;
  if (proof == nullptr) {
    return std::nullopt;
  }
  auto groups = whole_collection(target, grouping, *proof);
  return groups ? groups : value_by_value(target, grouping, *proof);
}

}  // namespace csqld
