#include <algorithm>

#include "planner/plan/scans.hpp"
#include "router/operators/operator.hpp"

namespace csqld {
namespace {

bool sorts_alike(const Query& query, const Row& a, const Row& b) {
  return std::ranges::all_of(query.order,
                             [&](const SortKey& key) { return a.get(key.column) == b.get(key.column); }) &&
         (!query.limit_by || a.get(query.limit_by->key) == b.get(query.limit_by->key));
}

// False if a winner has gone or changed, so that the order no longer stands.
bool replace_by_fetched(const Query& query, Rows& winners, Rows& fetched) {
  std::map<std::pair<std::string_view, std::string>, Row*> by_id;
  for (Row& row : fetched) {
    by_id[{row.collection, row.id}] = &row;
  }
  for (Row& winner : winners) {
    const auto found = by_id.find({winner.collection, winner.id});
    if (found == by_id.end() || !sorts_alike(query, *found->second, winner)) {
      return false;
    }
    winner = std::move(*found->second);
  }
  return true;
}

}  // namespace

Task<> run_operator(plan::Fetch& /*op*/, Plan& node, RunContext context, const Sink& sink) {
  const Query& query = node.query();
  Execution& execution = context.execution;
  MemoryCharge charge(execution.memory(), "the rows that it fetches");
  Rows winners = co_await collect(node.input(), context, charge);
  if (winners.empty()) {
    co_return;
  }
  Plan& lookup = node.children.emplace_back(plan_lookup(node.select, winners, query.fields()));
  Rows fetched = co_await collect(lookup, context, charge);
  if (replace_by_fetched(query, winners, fetched)) {
    co_await emit(winners, charge, sink);
    co_return;
  }
  winners = fetched = Rows();
  charge.set(0);
  const std::function<void()> plan_again = [&] {
    node.children.push_back(plan_sorted(node.select, false, execution.plan_options()));
  };
  co_await execution.compute(planning_time(query, node.select->route.predicate), plan_again);
  co_await run_plan(node.children.back(), context, sink);
}

}  // namespace csqld
