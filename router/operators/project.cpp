#include "router/operators/operator.hpp"

namespace csqld {

Task<> run_operator(plan::Project& /*op*/, Plan& node, RunContext context, const Sink& sink) {
  // A thousand columns can each repeat a long document.
  constexpr std::size_t kBytesPerBatch = std::size_t{256} * 1024;
  const Query& query = node.query();
  if (node.select->refusal && query.limit > 0) {
    throw Error(ErrorCode::InvalidQuery, *node.select->refusal);
  }
  MemoryCharge charge(context.execution.memory(), "a row of its result", MemoryCharge::Use::Buffer);
  const Sink project = [&](Rows& rows) -> Task<bool> {
    bool wants_more = true;
    for (auto row = rows.begin(); row != rows.end() && wants_more;) {
      Rows batch;
      for (std::size_t bytes = 0; row != rows.end() && bytes < kBytesPerBatch; ++row) {
        std::vector<Value>& values = batch.emplace_back().computed;
        values.reserve(query.outputs.size());
        for (const Output& output : query.outputs) {
          values.push_back(output.column ? row->get(*output.column)
                                         : output.constant.value_or(context.source));
          bytes += values.back().bytes();
          charge.set(bytes > kBytesPerBatch ? bytes : 0);
        }
      }
      wants_more = co_await sink(batch);
    }
    co_return wants_more;
  };
  co_await run_plan(node.input(), context, project);
}

}  // namespace csqld
