#include "router/operators/subqueries.hpp"

#include <algorithm>

#include "planner/cost/join_order.hpp"
#include "planner/normalize/normalize.hpp"
#include "router/operators/scan.hpp"
#include "router/operators/select.hpp"

namespace csqld {
namespace {

// The rows that pass the parent's own conditions, unless there are too many to lead with.
Task<std::optional<Rows>> read_leading_parents(Execution& execution, const Query& query, Fields fields,
                                               bool tolerant) {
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
  co_await scan_in_order(reader, fields, kMostLeadingParents + 1, sink);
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

// For a row that has changed since the parents were read, a key that was not probed passes neither way.
ValueSet passing_values(const ValueSet& found, const std::optional<ValueSet>& probed, bool negated) {
  if (!negated) {
    return found;
  }
  const ValueSet keyless = ValueSet::of_kind(Kind::Array) | ValueSet::of_kind(Kind::Absent);
  return probed ? (*probed & found.complement()) | keyless : found.complement();
}

class SubqueryResolver {
 public:
  SubqueryResolver(Execution& execution, const Query& query, bool tolerant, MemoryCharge& charge)
      : execution_(execution),
        query_(query),
        tolerant_(tolerant),
        charge_(charge),
        passing_(query.subqueries.size()) {}

  Task<Predicate> run() {
    const std::function<void()> plan = [&] {
      uses_ = plan_subqueries(query_, execution_.state_is_current(*query_.table));
    };
    co_await offload(plan);
    const IndexedWork child_first = [&](std::size_t i) { return try_child_first(uses_[i]); };
    co_await execution_.for_each(uses_.size(), child_first);

    std::erase_if(uses_, [&](const SubqueryUse& use) { return passing_[use.index].has_value(); });
    if (!uses_.empty()) {
      Fields fields;
      for (const SubqueryUse& use : uses_) {
        fields = fields | query_.subqueries[use.index].parent_column.needs();
      }
      parents_ = co_await read_leading_parents(execution_, query_, fields, tolerant_);
      const IndexedWork after_parents = [&](std::size_t i) { return probe(uses_[i]); };
      co_await execution_.for_each(uses_.size(), after_parents);
    }
    Predicate resolved;
    const std::function<void()> substitute = [&] { resolved = with_keys(); };
    co_await offload(substitute);
    co_return resolved;
  }

 private:
  Task<> try_child_first(const SubqueryUse& use) {
    if (use.lead == Lead::Parent) {
      co_return;
    }
    Query child = use.child;
    if (use.lead == Lead::ChildIfFew) {
      child.order.clear();
      child.limit = kFewChildRows + 1;
    }
    std::size_t rows = 0;
    const ValueSet found = co_await read_keys(use, child, rows);
    if (use.lead == Lead::Child || rows <= kFewChildRows) {
      passing_[use.index] = passing_values(found, std::nullopt, use.negated);
    }
  }

  // With too many parents to lead, this reads the whole child.
  Task<> probe(const SubqueryUse& use) {
    std::optional<ValueSet> probed;
    if (parents_) {
      probed = scalars_of(*parents_, query_.subqueries[use.index].parent_column);
    }
    const Query child = probed ? restricted_to_keys(use.child, *probed) : use.child;
    if (Trace* trace = execution_.trace_of(child)) {
      trace->parent_led = probed.has_value();
    }
    std::size_t rows = 0;
    const ValueSet found = co_await read_keys(use, child, rows);
    passing_[use.index] = passing_values(found, probed, use.negated);
  }

  Task<ValueSet> read_keys(const SubqueryUse& use, const Query& child, std::size_t& row_count) {
    constexpr std::size_t kManyKeys = 2'000;
    std::unordered_set<Value, ValueHash> keys;
    const ValueSink sink = [&](ValueRows& rows) -> Task<> {
      row_count += rows.size();
      for (std::vector<Value>& row : rows) {
        // A key is held here, and twice in the set made from these.
        const std::size_t bytes = 3 * row.front().bytes();
        charge_.add(row.front().is_scalar() && keys.insert(std::move(row.front())).second ? bytes : 0);
      }
      co_return;
    };
    // Missing child rows may only ever take parent rows away. Under a negation, a limit or a count they could
    // add some.
    const bool may_be_partial = tolerant_ && !use.negated && use.child.is_plain_filter();
    co_await run_select(execution_, child, may_be_partial, sink);
    ValueSet set;
    const std::function<void()> sort = [&] {
      set = ValueSet::of(std::vector<Value>(keys.begin(), keys.end()));
    };
    co_await offload_if(keys.size() > kManyKeys, sort);
    co_return set;
  }

  Predicate with_keys() const {
    const Predicate resolved = query_.predicate.map_leaves([&](const Predicate& term) {
      const SubqueryKeys* keys = term.leaf()->subquery();
      return keys == nullptr ? term : Predicate::among(term.leaf()->column, passing_[keys->index].value());
    });
    return normalize(parents_
                         ? resolved && Predicate::among(Column::id(), scalars_of(*parents_, Column::id()))
                         : resolved);
  }

  Execution& execution_;
  const Query& query_;
  bool tolerant_;
  MemoryCharge& charge_;
  std::vector<SubqueryUse> uses_;
  std::optional<Rows> parents_;
  std::vector<std::optional<ValueSet>> passing_;  // by the subquery's index
};

}  // namespace

Task<Predicate> resolve_subqueries(Execution& execution, const Query& query, bool tolerant,
                                   MemoryCharge& charge) {
  SubqueryResolver resolver(execution, query, tolerant, charge);
  co_return co_await resolver.run();
}

}  // namespace csqld
