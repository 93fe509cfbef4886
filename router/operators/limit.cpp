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
  const Sink cut = [&](Rows& rows) -> Task<bool> {
    std::erase_if(rows,
                  [&](const Row& row) { return passed == end || !quota.admit(row) || passed++ < op.offset; });
    charge.set(quota.bytes());
    const bool wants_more = co_await sink(rows);
    co_return wants_more && (passed < end);
  };
  co_await run_plan(node.input(), context, cut);
}

}  // namespace csqld
