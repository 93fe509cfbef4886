#include "router/operators/operator.hpp"

namespace csqld {
namespace {

Task<> run_operator(plan::Scan& /*op*/, Plan& /*node*/, RunContext /*context*/, const Sink& /*sink*/) {
  throw std::logic_error("a Scan was planned without a Gather or Search above it");
}

}  // namespace

Task<> run_plan(Plan& node, RunContext context, const Sink& sink) {
  Profile& profile = node.profile;
  auto resumed = Clock::now();
  const Sink metered = [&](Rows& rows) -> Task<bool> {
    const auto now = Clock::now();
    profile.rows += rows.size();
    profile.elapsed += now - resumed;
    if (context.execution.should_yield(now)) {
      co_await yield_to_loop();
    }
    const bool wants_more = co_await sink(rows);
    resumed = Clock::now();
    co_return wants_more;
  };
  const auto run = [&](auto& op) { return run_operator(op, node, context, metered); };
  co_await std::visit(run, node.op);
  profile.elapsed += Clock::now() - resumed;
}

std::chrono::nanoseconds time_to_evaluate(std::size_t weight, std::size_t bytes) {
  constexpr std::size_t kPerStep = 2;
  constexpr std::size_t kSurelyLong = std::size_t{1} << 24U;
  return std::chrono::nanoseconds(kPerStep * std::min(weight, kSurelyLong) * bytes);
}

Task<Rows> collect(Plan& node, RunContext context, MemoryCharge& charge) {
  Rows all;
  const Sink keep = [&](Rows& rows) -> Task<bool> {
    charge.add(bytes_of(rows));
    append(all, rows);
    co_return true;
  };
  co_await run_plan(node, context, keep);
  co_return all;
}

Task<bool> emit(Rows& rows, MemoryCharge& charge, const Sink& sink) {
  constexpr std::ptrdiff_t kRowsPerBatch = 1'000;
  bool wants_more = true;
  for (auto next = rows.begin(); next != rows.end() && wants_more;) {
    const auto end = next + std::min(kRowsPerBatch, rows.end() - next);
    Rows batch(std::make_move_iterator(next), std::make_move_iterator(end));
    next = end;
    // Whoever keeps them counts them anew.
    charge.set(charge.bytes() - std::min(charge.bytes(), bytes_of(batch)));
    wants_more = co_await sink(batch);
  }
  co_return wants_more;
}

}  // namespace csqld
