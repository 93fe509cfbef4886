#include "planner/cost/sort_bounds.hpp"

#include <algorithm>

#include "planner/cost/selectivity.hpp"

namespace csqld {
namespace {

const KeyStatistics* proof_of(const Route& route, const Target& target, const SortKey& key) {
  const Statistics* proof = route.knowledge.statistics ? target.collection->proof() : nullptr;
  // Statistics have strings in the order of their bytes.
  return proof != nullptr && !is_ordered_by_time(key.column.type) ? proof->of(key.column) : nullptr;
}

Value earliest_value(const KeyStatistics& statistics, const SortKey& key) {
  const auto& histogram = statistics.scalars.histogram;
  if (histogram.empty() || (key.nulls_first && statistics.rows_of(Kind::Absent) > 0)) {
    return {};
  }
  return key.descending ? histogram.back().value : histogram.front().value;
}

}  // namespace

bool can_bound(const Route& route, const SortKey& key) {
  return std::ranges::any_of(route.targets,
                             [&](const Target& target) { return proof_of(route, target, key) != nullptr; });
}

std::vector<const Target*> by_promise(const Route& route, const SortKey& key) {
  std::vector<const Target*> targets;
  targets.reserve(route.targets.size());
  for (const Target& target : route.targets) {
    targets.push_back(&target);
  }
  std::ranges::stable_sort(targets, [&](const Target* a, const Target* b) {
    const KeyStatistics* first = proof_of(route, *a, key);
    const KeyStatistics* second = proof_of(route, *b, key);
    if (first == nullptr || second == nullptr) {
      return first == nullptr && second != nullptr;
    }
    return std::is_lt(key.compare(earliest_value(*first, key), earliest_value(*second, key)));
  });
  return targets;
}

std::optional<Value> guess_cutoff(const Route& route, const SortKey& key, std::size_t rows) {
  const ValueSet wanted = route.predicate.implied_values(key.column);
  std::vector<std::pair<const Value*, double>> values;
  for (const Target& target : route.targets) {
    const KeyStatistics* statistics = proof_of(route, target, key);
    if (statistics == nullptr) {
      continue;
    }
    const Predicate others = target.residual.map_leaves(
        [&](const Predicate& term) { return term.leaf()->column == key.column ? Predicate() : term; });
    // Where other conditions thin the rows out, aim deep: a second round costs more than spare rows.
    const double share =
        others.is_true() ? 1 : estimate_pass_rate(others, *target.collection->statistics).value_or(0.2) / 2;
    for (const auto& [value, weight] : statistics->scalars.histogram) {
      if (wanted.contains(value)) {
        values.emplace_back(&value, weight * share);
      }
    }
  }
  // A heap, as only the first few of many values are needed.
  const auto later = [&](const auto& a, const auto& b) {
    return std::is_gt(key.compare(*a.first, *b.first));
  };
  std::ranges::make_heap(values, later);
  for (double reached = 0; !values.empty(); values.pop_back()) {
    std::ranges::pop_heap(values, later);
    reached += values.back().second;
    if (reached >= static_cast<double>(rows)) {
      return *values.back().first;
    }
  }
  return std::nullopt;
}

Predicate reaching(const SortKey& key, const Value& cutoff) {
  const ValueSet absent = ValueSet::of_kind(Kind::Absent);
  if (!cutoff.is_scalar()) {
    return cutoff.is_absent() && key.nulls_first ? Predicate::among(key.column, absent) : Predicate();
  }
  const ValueSet values = key.descending ? ValueSet::from(cutoff) : ValueSet::up_to(cutoff);
  return Predicate::among(key.column, key.nulls_first ? values | absent : values);
}

}  // namespace csqld
