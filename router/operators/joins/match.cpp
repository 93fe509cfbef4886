#include "router/operators/joins/joined_tables.hpp"

namespace csqld {

Task<> run_operator(plan::Match& op, Plan& node, RunContext context, const Sink& sink) {
  constexpr std::size_t kBytesInBatch = std::size_t{4} << 20U;
  constexpr std::size_t kGrowth = 4;
  MemoryCharge charge(context.execution.memory(), "a batch of rows to join", MemoryCharge::Use::Buffer);
  Rows waiting;
  // Batches grow for as long as they turn out not to be enough.
  std::size_t enough = op.is_eager ? node.query().rows_needed() : kMostLeadingParents;
  bool wants_more = true;
  const Sink take = [&](Rows& rows) -> Task<bool> {
    charge.add(bytes_of(rows));
    append(waiting, rows);
    if (waiting.size() >= enough || charge.bytes() >= kBytesInBatch) {
      wants_more = co_await context.joined->match(waiting, sink);
      waiting.clear();
      charge.set(0);
      enough = std::min(kGrowth * enough, kMostLeadingParents);
    }
    co_return wants_more;
  };
  co_await run_plan(node.input(), context, take);
  if (wants_more) {
    co_await context.joined->match(waiting, sink);
  }
}

}  // namespace csqld
