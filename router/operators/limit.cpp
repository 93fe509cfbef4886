#include "router/operators/key_quota.hpp"
#include "router/operators/operator.hpp"

namespace csqld {

Task<> run_operator(plan::Limit& op, Plan& node, RunContext context, const Sink& sink) {
  if (op.limit == 0) {
    co_return;
  }
  KeyQuota quota(op.limit_by);
  MemoryCharge charge(context.execution.memory(), "the keys of LIMIT BY");
  const std::size_t end = op.limit == kNoLimit ? kNoLimit : op.offset + op.limit;
  std::size_t passed = 0;
  std::size_t seen = 0;
  const Sink cut = [&](Rows& rows) -> Task<bool> {
    seen += rows.size();
    op.was_cut = op.was_cut || (op.sign_of_cut && seen >= *op.sign_of_cut);
    const std::function<void()> drop = [&] {
      std::erase_if(
          rows, [&](const Row& row) { return passed == end || !quota.admit(row) || passed++ < op.offset; });
    };
    if (quota.weight() == 0) {
      drop();
    } else {
      co_await context.execution.compute(time_to_evaluate(quota.weight(), bytes_of(rows)), drop);
    }
    charge.set(quota.bytes());
    const bool wants_more = co_await sink(rows);
    co_return wants_more && (passed < end || seen < op.sign_of_cut.value_or(0));
  };
  co_await run_plan(node.input(), context, cut);
}

}  // namespace csqld
