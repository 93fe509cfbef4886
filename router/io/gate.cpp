#include "router/io/gate.hpp"

#include "parser/base/error.hpp"

namespace csqld {

void Gate::set_limits(Limits limits) {
  const std::scoped_lock lock(mutex_);
  limits_ = limits;
  admit_waiters();
}

bool Gate::try_admit(std::uint64_t key) {
  if (inside_ >= limits_.inside || inside_by_key_[key] >= limits_.inside_per_key) {
    return false;
  }
  ++inside_;
  ++inside_by_key_[key];
  return true;
}

void Gate::admit_waiters() {
  for (auto waiter = waiters_.begin(); waiter != waiters_.end() && inside_ < limits_.inside;) {
    if (try_admit((*waiter)->key)) {
      (*waiter)->admitted = true;
      (*waiter)->signal.fire();
      waiter = waiters_.erase(waiter);
    } else {
      ++waiter;
    }
  }
}

void Gate::leave(std::uint64_t key) {
  const std::scoped_lock lock(mutex_);
  --inside_;
  if (--inside_by_key_[key] == 0) {
    inside_by_key_.erase(key);
  }
  admit_waiters();
}

Task<Gate::Permit> Gate::enter(const Budget& budget, std::uint64_t key) {
  const Executor executor = co_await asio::this_coro::executor;
  std::shared_ptr<Waiter> waiter;
  if (const std::scoped_lock lock(mutex_); !try_admit(key)) {
    if (waiters_.size() >= limits_.waiting) {
      throw Error(ErrorCode::Unavailable, "too many queries are waiting (limits.max_queued_queries)");
    }
    waiter = waiters_.emplace_back(std::make_shared<Waiter>(Waiter{key, Signal(executor)}));
  }
  if (waiter) {
    co_await waiter->signal.wait(budget);
    if (const std::scoped_lock lock(mutex_); !waiter->admitted) {
      waiters_.remove(waiter);
      budget.check();
      throw Error(ErrorCode::DeadlineExceeded, "the deadline passed");
    }
  }
  co_return Permit(this, Leave{key});
}

}  // namespace csqld
