#include <unordered_set>

#include "router/operators/operator.hpp"
#include "router/operators/query_vectors.hpp"

namespace csqld {
namespace {

Task<Value> read_one_value(const Prerequisite& prerequisite, Plan& plan, RunContext context) {
  MemoryCharge charge(context.execution.memory(), "the value of a subquery");
  Rows rows = co_await collect(plan, context, charge);
  if (rows.size() > 1) {
    throw Error(ErrorCode::InvalidQuery,
                "this subquery stands for one value, but gives more than one row; add LIMIT 1, or write IN "
                "(SELECT ...)",
                prerequisite.written->offset);
  }
  co_return rows.empty() ? Value() : std::move(rows.front().computed.front());
}

Task<ValueSet> read_list(Plan& plan, RunContext context, MemoryCharge& charge) {
  std::unordered_set<Value, ValueHash> values;
  const Sink keep = [&](Rows& rows) -> Task<bool> {
    for (Row& row : rows) {
      Value& value = row.computed.front();
      // It is held here, and twice in the set made from these.
      const std::size_t bytes = 3 * value.bytes();
      charge.add(value.is_scalar() && values.insert(std::move(value)).second ? bytes : 0);
    }
    co_return true;
  };
  co_await run_plan(plan, context, keep);
  ValueSet set;
  const std::function<void()> sort = [&] {
    set = ValueSet::of({values.begin(), values.end()});
    values = {};
  };
  co_await context.execution.compute(std::chrono::microseconds(1) * values.size(), sort);
  co_return set;
}

}  // namespace

Task<> run_operator(plan::Constants& /*op*/, Plan& node, RunContext context, const Sink& sink) {
  constexpr std::size_t kAtOnce = 8;
  Execution& execution = context.execution;
  MemoryCharge charge(execution.memory(), "the values of its subqueries");
  Answers answers;
  // A subquery may have prerequisites of its own, so this takes a round for each level.
  for (QueryPtr query = node.select->query;;) {
    std::vector<std::pair<const Prerequisite*, Plan*>> ready;
    const std::function<void()> plan = [&] {
      for (const Prerequisite& each : query->prerequisites) {
        if (each.is_ready) {
          ready.emplace_back(
              &each, &node.children.emplace_back(plan_query(each.query, false, execution.plan_options())));
        }
      }
      if (ready.empty()) {
        node.children.push_back(plan_query(query, node.select->tolerant, execution.plan_options()));
      }
    };
    co_await offload(plan, execution.budget());
    co_await embed_texts(execution, *query);
    if (ready.empty()) {
      break;
    }
    const IndexedWork answer = [&](std::size_t i) -> Task<> {
      const Prerequisite& prerequisite = *ready[i].first;
      const RunContext own = context.one_of(std::min(kAtOnce, ready.size()));
      if (prerequisite.is_list) {
        ValueSet list = co_await read_list(*ready[i].second, own, charge);
        answers.emplace(prerequisite.written, std::move(list));
      } else {
        Value value = co_await read_one_value(prerequisite, *ready[i].second, own);
        charge.add(value.bytes());
        answers.emplace(prerequisite.written, std::move(value));
      }
    };
    co_await execution.for_each(ready.size(), kAtOnce, answer);
    const std::function<void()> bind = [&] {
      query = std::make_shared<const Query>(node.query().rebind(answers));
    };
    co_await offload(bind, execution.budget());
  }
  co_await run_plan(node.children.back(), context, sink);
}

}  // namespace csqld
