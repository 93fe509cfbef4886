#pragma once

#include "router/operators/execution.hpp"

namespace csqld {

// Takes a batch of rows, and says whether it wants more. It is not entered again until it has returned.
using Sink = std::function<Task<bool>(Rows&)>;
// Drops from a batch the rows that must not be used.
using Screen = std::function<Task<>(Rows&)>;

class JoinedTables;

// What an operator is run with.
struct RunContext {
  Execution& execution;
  std::size_t source = 0;          // of the search
  std::size_t concurrency = 1;     // how many operators like it run at once, and share the memory for pages
  const Screen* screen = nullptr;  // for a Search to put its candidates through
  // Set while rows may be rewritten under the read. It brings the daemon's view of the journal up to date.
  const std::function<Task<>()>* read_journal = nullptr;

  JoinedTables* joined = nullptr;  // of the SELECT, for its Match and Qualify

  // For another SELECT, which this one runs.
  RunContext for_child() const { return {execution, 0, concurrency}; }
  RunContext one_of(std::size_t count) const {
    return {execution, source, concurrency * std::max<std::size_t>(1, count), screen, read_journal, joined};
  }
};

// Runs an operator, which pushes its rows into the sink. Every batch passes through here, where it is
// counted, the deadline is checked, and the loop's other requests get their turn.
Task<> run_plan(Plan& node, RunContext context, const Sink& sink);
// Runs an operator, and keeps its rows.
Task<Rows> collect(Plan& node, RunContext context, MemoryCharge& charge);
// Gives the sink rows that are all in memory, a batch at a time, and takes them off the charge as they go.
Task<bool> emit(Rows& rows, MemoryCharge& charge, const Sink& sink);

// A guess that errs high, at the time that columns of so much weight take over rows of so many bytes.
std::chrono::nanoseconds time_to_evaluate(std::size_t weight, std::size_t bytes);

// For the destructor of whatever holds this much memory.
template <class Bulk>
void release(Bulk& bulk, const MemoryCharge& charge) {
  constexpr std::size_t kSlowToFree = std::size_t{8} << 20U;
  if (charge.bytes() > kSlowToFree) {
    release_off_loop(
        std::make_shared<std::pair<std::shared_ptr<void>, Bulk>>(charge.outlive(), std::move(bulk)));
  }
}

// One for each operator but Scan, which the Gather or Search above it drives through a Scanner.
Task<> run_operator(plan::Gather& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::Search& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::Keywords& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::StableRead& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::Mmr& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::Batch& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::Fuse& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::Aggregate& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::Sort& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::Fetch& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::Limit& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::Project& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::Join& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::Match& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::Qualify& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::Append& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::Filter& op, Plan& node, RunContext context, const Sink& sink);
Task<> run_operator(plan::Constants& op, Plan& node, RunContext context, const Sink& sink);

}  // namespace csqld
