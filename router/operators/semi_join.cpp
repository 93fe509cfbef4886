#include <algorithm>

#include "planner/normalize/normalize.hpp"
#include "router/operators/operator.hpp"

namespace csqld {
namespace {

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

class SemiJoiner {
 public:
  SemiJoiner(plan::SemiJoin& op, Plan& node, RunContext context)
      : uses_(op.uses),
        node_(node),
        query_(node.query()),
        context_(context),
        options_(context.execution.plan_options()),
        passing_(query_.subqueries.size()),
        charge_(context.execution.memory(), "the keys of a subquery; narrow the subquery") {}

  Task<> run(const Sink& sink) {
    const IndexedWork child_first = [&](std::size_t i) { return try_child_first(uses_[i]); };
    co_await context_.execution.for_each(uses_.size(), kSubqueriesAtOnce, child_first);
    if (!std::ranges::all_of(uses_, [&](const SubqueryUse& use) { return is_resolved(use); })) {
      co_await read_leading_parents();
      const IndexedWork after_parents = [&](std::size_t i) { return probe(uses_[i]); };
      co_await context_.execution.for_each(uses_.size(), kSubqueriesAtOnce, after_parents);
    }
    const Planning with_keys = [&] {
      return plan_select(node_.select->query, predicate_with_keys(), node_.select->tolerant, options_);
    };
    Plan* main = co_await add_child(with_keys);
    co_await run_plan(*main, context_, sink);
  }

 private:
  static constexpr std::size_t kSubqueriesAtOnce = 64;
  using Planning = std::function<Plan()>;

  bool is_resolved(const SubqueryUse& use) const { return passing_[use.index].has_value(); }

  // There is no telling how many keys it will be planned with, so never on the loop.
  Task<Plan*> add_child(const Planning& make) {
    const auto place = node_.children.emplace(node_.children.end());
    const std::function<void()> fill = [&] { *place = make(); };
    co_await offload(fill, context_.execution.budget());
    co_return &*place;
  }

  Task<> try_child_first(const SubqueryUse& use) {
    if (use.lead == Lead::Parent) {
      co_return;
    }
    const Planning plan = [&] {
      return plan_subquery(use, leading_child(use).value(), node_.select->tolerant, options_);
    };
    Plan* child = co_await add_child(plan);
    const ValueSet found = co_await read_keys(*child);
    if (use.lead == Lead::Child || child->profile.rows <= kFewChildRows) {
      passing_[use.index] = passing_values(found, std::nullopt, use.negated);
    }
  }

  // Finds the rows that pass the parent's own conditions, unless there are too many to lead with.
  Task<> read_leading_parents() {
    const Planning plan = [&] {
      std::vector<SubqueryUse> open = uses_;
      std::erase_if(open, [&](const SubqueryUse& use) { return is_resolved(use); });
      return plan_leading_parents(*node_.select, open, options_);
    };
    Plan* parents = co_await add_child(plan);
    if (parents->select->refusal) {
      node_.children.pop_back();
      co_return;
    }
    // Only their keys are kept, in the place of all that had to be read.
    Rows keys;
    const Sink keep_keys = [&](Rows& rows) -> Task<bool> {
      for (const Row& row : rows) {
        Row& kept = keys.emplace_back(Row{.id = row.id});
        for (const Subquery& subquery : query_.subqueries) {
          kept.computed.push_back(row.get(subquery.parent_column));
        }
        charge_.add(kept.bytes());
      }
      co_return true;
    };
    co_await run_plan(*parents, context_, keep_keys);
    if (keys.size() <= kMostLeadingParents) {
      parents_ = std::move(keys);
    }
  }

  // With too many parents to lead, this reads the whole child.
  Task<> probe(SubqueryUse& use) {
    if (is_resolved(use)) {
      co_return;
    }
    use.lead = parents_ ? Lead::Parent : Lead::Child;
    std::optional<ValueSet> probed;
    const Planning plan = [&] {
      if (parents_) {
        probed = scalars_of(*parents_, Column::computed("", use.index));
      }
      return plan_subquery(use, probed ? restricted_to_keys(use.child, *probed) : use.child,
                           node_.select->tolerant, options_);
    };
    Plan* child = co_await add_child(plan);
    const ValueSet found = co_await read_keys(*child);
    passing_[use.index] = passing_values(found, probed, use.negated);
  }

  Task<ValueSet> read_keys(Plan& child) {
    std::unordered_set<Value, ValueHash> keys;
    const Sink keep_keys = [&](Rows& rows) -> Task<bool> {
      for (Row& row : rows) {
        Value& key = row.computed.front();
        // A key is held here, and twice in the set made from these.
        const std::size_t bytes = 3 * key.bytes();
        charge_.add(key.is_scalar() && keys.insert(std::move(key)).second ? bytes : 0);
      }
      co_return true;
    };
    co_await run_plan(child, context_.one_of(std::min(kSubqueriesAtOnce, uses_.size())), keep_keys);

    ValueSet set;
    const std::function<void()> sort = [&] {
      set = ValueSet::of(std::vector<Value>(keys.begin(), keys.end()));
      keys = {};
    };
    co_await context_.execution.compute(std::chrono::microseconds(1) * keys.size(), sort);
    co_return set;
  }

  Predicate predicate_with_keys() const {
    const Predicate resolved = query_.predicate.map_leaves([&](const Predicate& term) {
      const SubqueryKeys* keys = term.leaf()->subquery();
      return keys == nullptr ? term : Predicate::among(term.leaf()->column, passing_[keys->index].value());
    });
    return normalize(parents_ ? resolved && Predicate::among_ids_of(*parents_) : resolved);
  }

  std::vector<SubqueryUse>& uses_;
  Plan& node_;
  const Query& query_;
  RunContext context_;
  const PlanOptions& options_;
  std::optional<Rows> parents_;                   // each with its key for each subquery as computed values
  std::vector<std::optional<ValueSet>> passing_;  // by the subquery's index
  MemoryCharge charge_;
};

}  // namespace

Task<> run_operator(plan::SemiJoin& op, Plan& node, RunContext context, const Sink& sink) {
  SemiJoiner joiner(op, node, context);
  co_await joiner.run(sink);
}

}  // namespace csqld
