// Every kind of join: IN and EXISTS are its semi-join, and their negations its anti-join.
#include <algorithm>

#include "planner/normalize/normalize.hpp"
#include "router/operators/joins/joined_tables.hpp"

namespace csqld {
namespace {

// For a row that has changed since the parents were read, a key that was not probed passes neither way.
ValueSet passing_values(const ValueSet& found, const std::optional<ValueSet>& probed, bool negated) {
  if (!negated) {
    return found;
  }
  const ValueSet keyless = ValueSet::of_kind(Kind::Array) | ValueSet::of_kind(Kind::Absent);
  return probed ? (*probed & found.complement()) | keyless : found.complement();
}

class Joiner {
 public:
  Joiner(plan::Join& op, Plan& node, RunContext context)
      : node_(node),
        query_(node.query()),
        context_(context),
        options_(context.execution.plan_options()),
        main_(node.children.end()),
        passing_(query_.subqueries.size()),
        charge_(context.execution.memory(), "the keys of a subquery; narrow the subquery") {
    const RunContext each = context.for_child().one_of(std::min(kSubqueriesAtOnce, op.uses.size()));
    for (JoinUse& use : op.uses) {
      (use.only_filters() ? filters_ : joined_).push_back(&tables_.emplace_back(use, node, main_, each));
    }
  }

  Task<> run(const Sink& sink) {
    co_await resolve_subqueries();
    Predicate joined_filter;
    const std::function<void()> resolve = [&] { joined_filter = with_keys(query_.joined_filter); };
    co_await offload_if(query_.joined_filter.has_subqueries(), resolve, context_.execution.budget());
    JoinedTables joined(query_, joined_, joined_filter, context_.execution);
    co_await joined.read_leading();
    const Planning plan = [&] {
      const Predicate keyed = with_keys(query_.predicate) && joined.first_table_filter();
      return plan_select(node_.select->query,
                         normalize(parents_ ? keyed && Predicate::among_ids_of(*parents_) : keyed),
                         node_.select->tolerant, options_);
    };
    main_ = co_await add_child(plan);
    context_.joined = &joined;
    co_await run_plan(*main_, context_, sink);
  }

 private:
  static constexpr std::size_t kSubqueriesAtOnce = 64;
  using Planning = std::function<Plan()>;

  // There is no telling how many keys it will be planned with, so never on the loop.
  Task<std::list<Plan>::iterator> add_child(const Planning& make) {
    std::optional<Plan> made;
    const std::function<void()> fill = [&] { made = make(); };
    co_await offload(fill, context_.execution.budget());
    co_return node_.children.insert(node_.children.end(), std::move(made.value()));
  }

  bool is_resolved(const JoinTable& table) const { return passing_[table.use().index].has_value(); }

  Task<> resolve_subqueries() {
    const IndexedWork child_first = [&](std::size_t i) { return try_child_first(*filters_[i]); };
    co_await context_.execution.for_each(filters_.size(), kSubqueriesAtOnce, child_first);
    if (!std::ranges::all_of(filters_, [&](const JoinTable* table) { return is_resolved(*table); })) {
      co_await read_leading_parents();
      const IndexedWork after_parents = [&](std::size_t i) { return probe(*filters_[i]); };
      co_await context_.execution.for_each(filters_.size(), kSubqueriesAtOnce, after_parents);
    }
  }

  Task<> resolve(JoinTable& table, const std::optional<ValueSet>& probed) {
    const std::function<void()> sort = [&] {
      passing_[table.use().index] =
          passing_values(table.found(0), probed, table.use().kind == JoinUse::Kind::Anti);
    };
    co_await context_.execution.compute(std::chrono::microseconds(1) * table.size(), sort);
  }

  Task<> try_child_first(JoinTable& table) {
    if (table.use().lead == Lead::Child) {
      co_await table.read_whole();
    } else if (table.use().lead == Lead::ChildIfFew) {
      co_await table.read_if_few(table.use().few);
    }
    const std::optional<ValueSet> everything;
    if (table.is_complete()) {
      co_await resolve(table, everything);
    }
  }

  // Finds the rows that pass the parent's own conditions, unless there are too many to lead with.
  Task<> read_leading_parents() {
    std::vector<JoinUse> open;
    for (const JoinTable* table : filters_) {
      if (!is_resolved(*table)) {
        open.push_back(table->use());
      }
    }
    const Planning plan = [&] { return plan_leading_parents(*node_.select, open, options_); };
    const auto parents = co_await add_child(plan);
    if (parents->select->refusal) {
      node_.children.erase(parents);
      co_return;
    }
    // Only their keys are kept, in the place of all that had to be read.
    Rows keys;
    std::vector<Column> columns(query_.subqueries.size());
    for (const JoinUse& use : open) {
      columns[use.index] = query_.subqueries[use.index].parent_column;
    }
    const Sink keep_keys = [&](Rows& rows) -> Task<bool> {
      const std::function<void()> take = [&] {
        for (const Row& row : rows) {
          Row& kept = keys.emplace_back(Row{.id = row.id});
          std::ranges::transform(columns, std::back_inserter(kept.computed),
                                 [&](const Column& key) { return row.get(key); });
          charge_.add(kept.bytes());
        }
      };
      co_await context_.execution.compute(time_to_evaluate(weight_of(columns), bytes_of(rows)), take);
      co_return true;
    };
    co_await run_plan(*parents, context_, keep_keys);
    if (keys.size() <= kMostLeadingParents) {
      parents_ = std::move(keys);
    }
  }

  // With too many parents to lead, this reads the whole child.
  Task<> probe(JoinTable& table) {
    if (is_resolved(table)) {
      co_return;
    }
    std::optional<ValueSet> probed;
    if (parents_) {
      JoinTable::Keys keys;
      for (const Row& parent : *parents_) {
        if (const Value& key = parent.computed[table.use().index]; key.is_scalar()) {
          keys.insert(key);
        }
      }
      probed = ValueSet::of({keys.begin(), keys.end()});
      co_await table.probe(std::move(keys), false);
    } else {
      co_await table.read_whole();
    }
    co_await resolve(table, probed);
  }

  Predicate with_keys(const Predicate& predicate) const {
    return predicate.map_leaves([&](const Predicate& term) {
      const SubqueryKeys* keys = term.leaf()->subquery();
      return keys == nullptr ? term : folded({term.leaf()->column, passing_[keys->index].value()});
    });
  }

  Plan& node_;
  const Query& query_;
  RunContext context_;
  const PlanOptions& options_;
  std::list<Plan>::iterator main_;  // among the node's children
  std::list<JoinTable> tables_;
  std::vector<JoinTable*> filters_;
  std::vector<JoinTable*> joined_;
  std::optional<Rows> parents_;                   // each with its key for each subquery as computed values
  std::vector<std::optional<ValueSet>> passing_;  // by the subquery's index
  MemoryCharge charge_;
};

}  // namespace

Task<> run_operator(plan::Join& op, Plan& node, RunContext context, const Sink& sink) {
  Joiner joiner(op, node, context);
  co_await joiner.run(sink);
}

}  // namespace csqld
