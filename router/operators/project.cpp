#include "router/operators/operator.hpp"

namespace csqld {

namespace {

// Takes rows from the front, and gives their results.
Rows project_some(const Query& query, std::span<const Row>& rows, std::size_t source, MemoryCharge& charge) {
  // A thousand columns can each repeat a long document.
  constexpr std::size_t kBytesPerBatch = std::size_t{256} * 1024;
  Rows batch;
  for (std::size_t bytes = 0; !rows.empty() && bytes < kBytesPerBatch; rows = rows.subspan(1)) {
    std::vector<Value>& values = batch.emplace_back().computed;
    values.reserve(query.outputs.size());
    for (const Output& output : query.outputs) {
      values.push_back(output.column ? rows.front().get(*output.column) : source);
      bytes += values.back().bytes();
      charge.set(bytes > kBytesPerBatch ? bytes : 0);
    }
  }
  return batch;
}

}  // namespace

Task<> run_operator(plan::Project& /*op*/, Plan& node, RunContext context, const Sink& sink) {
  const Query& query = node.query();
  if (node.select->refusal && query.limit > 0) {
    throw Error(ErrorCode::InvalidQuery, *node.select->refusal);
  }
  MemoryCharge charge(context.execution.memory(), "a row of its result", MemoryCharge::Use::Buffer);
  std::size_t weight = 0;
  for (const Output& output : query.outputs) {
    weight += output.column ? output.column->weight() : 0;
  }
  const Sink project = [&](Rows& rows) -> Task<bool> {
    const auto estimate = weight == 0 ? std::chrono::nanoseconds() : time_to_evaluate(weight, bytes_of(rows));
    std::span<const Row> left = rows;
    Rows batch;
    const std::function<void()> fill = [&] { batch = project_some(query, left, context.source, charge); };
    bool wants_more = true;
    while (!left.empty() && wants_more) {
      if (estimate > kLongestOnLoop) {
        co_await offload(fill, context.execution.budget());
      } else {
        fill();
      }
      wants_more = co_await sink(batch);
    }
    co_return wants_more;
  };
  co_await run_plan(node.input(), context, project);
}

}  // namespace csqld
