#pragma once

#include <memory>

#include "router/io/task.hpp"

namespace csqld {

// Something that happens once, and that one task waits for. Copies are the same signal.
class Signal {
 public:
  explicit Signal(const Executor& waiter);

  // From any thread.
  void fire() const;

  // False if the budget ran out first.
  Task<bool> wait(Budget budget) const;
  Task<> wait() const;

 private:
  struct State;
  std::shared_ptr<State> state_;
};

// Throws if the budget runs out first.
Task<> sleep_for(Clock::duration time, const Budget& budget);

}  // namespace csqld
