#include "router/operators/execution.hpp"

#include <algorithm>

namespace csqld {

Execution::Execution(Outset outset, PlanOptions options, StatementState& statement, const Budget& budget)
    : outset_(std::move(outset)),
      options_(std::move(options)),
      statement_(statement),
      on_caller_stop_(budget.stop, RequestStop{&stop_}),
      budget_{budget.deadline, stop_.get_token(), budget.memory, budget.workers},
      plan_charge_(budget.memory, "its plan; shorten its lists, or ask fewer collections",
                   MemoryCharge::Use::Buffer) {
  options_.hold = [this](std::size_t bytes) {
    const std::scoped_lock lock(plan_mutex_);
    plan_charge_.add(bytes);
  };
}

bool Execution::should_yield(Clock::time_point now) {
  if (now < next_yield_) {
    return false;
  }
  budget_.check();
  next_yield_ = now + kLongestOnLoop;
  return true;
}

Task<> Execution::for_each(std::size_t count, std::size_t width, const IndexedWork& work) {
  return for_each_concurrently(count, width, work, &stop_);
}

void Execution::note_failed(const Collection& collection, FailedCollection failure) {
  failed_.try_emplace(&collection, std::move(failure));
}

std::vector<FailedCollection> Execution::failures() const {
  std::vector<FailedCollection> failures;
  failures.reserve(failed_.size());
  for (const auto& [collection, failure] : failed_) {
    failures.push_back(failure);
  }
  std::ranges::sort(failures, {}, &FailedCollection::collection);
  return failures;
}

}  // namespace csqld
