#include "router/operators/operator.hpp"

namespace csqld {

Task<> run_operator(plan::Append& /*op*/, Plan& node, RunContext context, const Sink& sink) {
  if (node.children.empty()) {
    Rows one(1);
    co_await sink(one);
  }
  bool wants_more = true;
  const Sink pass_on = [&](Rows& rows) -> Task<bool> {
    wants_more = co_await sink(rows);
    co_return wants_more;
  };
  for (auto child = node.children.begin(); child != node.children.end() && wants_more; ++child) {
    co_await run_plan(*child, context.for_child(), pass_on);
  }
}

}  // namespace csqld
