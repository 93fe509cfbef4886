#include "router/operators/subqueries.hpp"

#include <algorithm>

#include "planner/cost/join_order.hpp"
#include "planner/normalize/normalize.hpp"
#include "router/operators/scan.hpp"
#include "router/operators/select.hpp"

namespace csqld {
namespace {

// The rows that pass the parent's own conditions, unless there are too many to lead with.
Task<std::optional<Rows>> read_leading_parents(Execution& execution, const Query& query, Fields fields, bool tolerant) {
  const Predicate own = without_subqueries(query.predicate);
  Route route = co_await route_for(execution, query, own);
  if (refusal_to_ask_all(query, route)) {
    co_return std::nullopt;
  }
  Reader reader(execution, query, std::move(route), tolerant);
  Rows parents;
  const RowSink sink = [&](Rows& rows) -> Task<bool> {
    std::ranges::move(rows, std::back_inserter(parents));
    co_return parents.size() <= kMostLeadingParents;
  };
  co_await scan_in_order(reader, fields, kNoLimit, sink);
  reader.confirm_settled();
  if (parents.size() > kMostLeadingParents) {
    co_return std::nullopt;
  }
  co_return parents;
}

ValueSet scalars_of(const Rows& rows, const Column& column) {
  std::vector<Value> values;
  for (const Row& row : rows) {
    if (Value value = row.get(column); value.is_scalar()) {
      values.push_back(std::move(value));
    }
  }
  return ValueSet::of(std::move(values));
}

Task<ValueSet> read_keys(Execution& execution, const Query& child, bool tolerant, MemoryCharge& charge) {
  constexpr std::size_t kManyKeys = 2'000;
  std::unordered_set<Value, ValueHash> keys;
  const ValueSink sink = [&](ValueRows& rows) -> Task<> {
    for (std::vector<Value>& row : rows) {
      // A key is held here, and twice in the set made from these.
      const std::size_t bytes = 3 * row.front().bytes();
      charge.add(row.front().is_scalar() && keys.insert(std::move(row.front())).second ? bytes : 0);
    }
    co_return;
  };
  co_await run_select(execution, child, tolerant, sink);
  ValueSet set;
  const std::function<void()> sort = [&] { set = ValueSet::of(std::vector<Value>(keys.begin(), keys.end())); };
  co_await offload_if(keys.size() > kManyKeys, sort);
  co_return set;
}

// For a row that has changed since the parents were read, a key that was not probed passes neither way.
ValueSet passing_values(const ValueSet& found, const std::optional<ValueSet>& probed, bool negated) {
  if (!negated) {
    return found;
  }
  const ValueSet keyless = ValueSet::of_kind(Kind::Array) | ValueSet::of_kind(Kind::Absent);
  return probed ? (*probed & found.complement()) | keyless : found.complement();
}

}  // namespace

Task<Predicate> resolve_subqueries(Execution& execution, const Query& query, bool tolerant, MemoryCharge& charge) {
  std::vector<SubqueryUse> uses;
  const std::function<void()> plan = [&] { uses = plan_subqueries(query, execution.state_is_current(*query.table)); };
  co_await offload(plan);

  std::optional<Rows> parents;
  if (std::ranges::any_of(uses, &SubqueryUse::parent_leads)) {
    Fields fields;
    for (const SubqueryUse& use : uses) {
      fields = fields | query.subqueries[use.index].parent_column.needs();
    }
    parents = co_await read_leading_parents(execution, query, fields, tolerant);
  }

  std::vector<ValueSet> passing(query.subqueries.size());
  const IndexedWork resolve_one = [&](std::size_t i) -> Task<> {
    SubqueryUse& use = uses[i];
    std::optional<ValueSet> probed;
    if (parents && use.parent_leads) {
      probed = scalars_of(*parents, query.subqueries[use.index].parent_column);
      use.child = restricted_to_keys(std::move(use.child), *probed);
    }
    if (Trace* trace = execution.trace_of(use.child)) {
      trace->parent_led = probed.has_value();
    }
    // Missing child rows may only ever take parent rows away. Under a negation, a limit or a count they could add some.
    const bool may_be_partial = tolerant && !use.negated && use.child.is_plain_filter();
    const ValueSet found = co_await read_keys(execution, use.child, may_be_partial, charge);
    passing[use.index] = passing_values(found, probed, use.negated);
  };
  co_await execution.for_each(parents && parents->empty() ? 0 : uses.size(), resolve_one);

  Predicate resolved;
  const std::function<void()> substitute = [&] {
    resolved = query.predicate.map_leaves([&](const Predicate& term) {
      const SubqueryKeys* keys = term.leaf()->subquery();
      return keys == nullptr ? term : Predicate::among(term.leaf()->column, passing[keys->index]);
    });
    resolved = normalize(parents ? resolved && Predicate::among(Column::id(), scalars_of(*parents, Column::id())) : resolved);
  };
  co_await offload(substitute);
  co_return resolved;
}

}  // namespace csqld
