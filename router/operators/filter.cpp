#include "parser/base/checkpoint.hpp"
#include "router/operators/operator.hpp"

namespace csqld {

Task<> run_operator(plan::Filter& op, Plan& node, RunContext context, const Sink& sink) {
  const Sink keep_passing = [&](Rows& rows) -> Task<bool> {
    const std::function<void()> test = [&] {
      std::erase_if(rows, [&](const Row& row) {
        checkpoint();
        return !op.predicate.accepts(row);
      });
    };
    co_await context.execution.compute(op.predicate.time_to_test(rows.size(), bytes_of(rows)), test);
    co_return co_await sink(rows);
  };
  if (!op.predicate.is_false()) {
    co_await run_plan(node.input(), context, keep_passing);
  }
}

}  // namespace csqld
