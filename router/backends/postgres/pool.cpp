#include "router/backends/postgres/pool.hpp"

#include "router/io/workers.hpp"

namespace csqld::postgres {

// A statement that is being cancelled keeps its place, and may outlive the pool.
struct Pool::Loan {
  std::shared_ptr<Gate> gate;
  Gate::Permit permit;
  std::unique_ptr<Session> session;
};

Pool::Pool(std::string url, std::size_t size, CallCounts& counts)
    : url_(std::move(url)),
      counts_(counts),
      gate_(std::make_shared<Gate>(Gate::Limits{size, (size + 1) / 2, SIZE_MAX})) {}

std::unique_ptr<Session> Pool::take_idle() {
  for (;;) {
    std::unique_ptr<Session> session;
    if (const std::scoped_lock lock(mutex_); !idle_.empty()) {
      session = std::move(idle_.back());
      idle_.pop_back();
    }
    if (!session || session->is_alive()) {
      return session;
    }
    ++counts_.unanswered;
  }
}

Task<> Pool::run_on(Loan& loan, std::span<const Statement> statements, const Call& call, WriteGuard* guard) {
  loan.session = take_idle();
  if (!loan.session) {
    loan.session = std::make_unique<Session>();
    co_await loan.session->connect(url_, call.budget);
  }
  call.budget.check();
  if (guard != nullptr) {
    guard->before_send();
  }
  ++counts_.calls;
  if (call.requests != nullptr) {
    ++*call.requests;
  }
  std::exception_ptr failure;
  try {
    co_await loan.session->run(statements, call.budget);
  } catch (...) {
    failure = std::current_exception();
  }
  if (!loan.session->is_busy()) {
    const std::scoped_lock lock(mutex_);
    idle_.push_back(std::move(loan.session));
  } else if (guard != nullptr) {
    guard->in_doubt = true;
  }
  if (failure) {
    std::rethrow_exception(failure);
  }
}

Task<> Pool::run(std::span<const Statement> statements, std::uint64_t subject, const Call& call,
                 WriteGuard* guard) {
  Loan loan{gate_};
  loan.permit = co_await gate_->enter(call.budget, subject);
  std::exception_ptr failure;
  try {
    co_await run_on(loan, statements, call, guard);
  } catch (const Error& error) {
    counts_.errors += error.code() == ErrorCode::Cancelled ? 0 : 1;
    counts_.unanswered += dynamic_cast<const Disconnected*>(&error) != nullptr ? 1 : 0;
    failure = std::current_exception();
  } catch (...) {
    failure = std::current_exception();
  }
  if (loan.session) {
    release_off_loop(std::make_shared<Loan>(std::move(loan)));
  }
  if (failure) {
    std::rethrow_exception(failure);
  }
}

Task<> Pool::read(std::span<const Statement> statements, std::uint64_t subject, const Call& call,
                  const std::function<void()>& start_again) {
  try {
    co_await run(statements, subject, call, nullptr);
    co_return;
  } catch (const Disconnected&) {
    // The idle ones may be as dead, with nothing to show it.
    const std::scoped_lock lock(mutex_);
    idle_.clear();
  }
  start_again();
  co_await run(statements, subject, call, nullptr);
}

Task<> Pool::write(std::span<const Statement> statements, std::uint64_t subject, const Call& call) {
  return run(statements, subject, call, call.guard);
}

}  // namespace csqld::postgres
