#include "router/backends/postgres/pool.hpp"

#include "router/io/workers.hpp"

namespace csqld::postgres {
namespace {

// As many as can be sent before a reply must be read.
std::size_t length_of_round(std::span<const Statement> statements) {
  constexpr std::size_t kMost = 200;
  std::size_t length = 1;
  while (length < std::min(kMost, statements.size()) && !statements[length - 1].on_row) {
    ++length;
  }
  return length;
}

Task<> run_transaction(Session& session, std::span<const Statement> statements, WriteGuard& guard,
                       const Budget& budget) {
  // A daemon that hangs must not keep its locks.
  static const std::vector<Statement> kBegin = {{"BEGIN"},
                                                {"SET LOCAL idle_in_transaction_session_timeout = '30s'"}};
  static const std::vector<Statement> kCommit = {{"COMMIT"}};
  const Budget patience{std::min(budget.deadline, guard.patience.deadline),
                        guard.patience.stop.stop_possible() ? guard.patience.stop : budget.stop};
  co_await session.run(kBegin, patience);
  while (!statements.empty()) {
    const std::size_t length = length_of_round(statements);
    co_await session.run(statements.first(length), patience);
    statements = statements.subspan(length);
  }
  guard.before_send();
  try {
    co_await session.run(kCommit, budget);
  } catch (const Error&) {
    guard.in_doubt = guard.in_doubt || session.is_busy();
    throw;
  }
}

}  // namespace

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

Task<> Pool::run_on(Loan& loan, const Work& work, const Call& call) {
  loan.session = take_idle();
  if (!loan.session) {
    loan.session = std::make_unique<Session>();
    co_await loan.session->connect(url_, call.budget);
  }
  call.budget.check();
  ++counts_.calls;
  if (call.requests != nullptr) {
    ++*call.requests;
  }
  co_await work(*loan.session);
}

Task<> Pool::run(const Work& work, std::uint64_t subject, const Call& call) {
  Loan loan{gate_};
  loan.permit = co_await gate_->enter(call.budget, subject);
  std::exception_ptr failure;
  try {
    co_await run_on(loan, work, call);
  } catch (const Error& error) {
    counts_.errors += error.code() == ErrorCode::Cancelled ? 0 : 1;
    counts_.unanswered += dynamic_cast<const Disconnected*>(&error) != nullptr ? 1 : 0;
    failure = std::current_exception();
  } catch (...) {
    failure = std::current_exception();
  }
  if (loan.session && loan.session->is_idle()) {
    const std::scoped_lock lock(mutex_);
    idle_.push_back(std::move(loan.session));
  } else if (loan.session) {
    // Closing it also ends its transaction.
    release_off_loop(std::make_shared<Loan>(std::move(loan)));
  }
  if (failure) {
    std::rethrow_exception(failure);
  }
}

Task<> Pool::read(std::span<const Statement> statements, std::uint64_t subject, const Call& call,
                  const std::function<void()>& start_again) {
  const Work work = [&](Session& session) { return session.run(statements, call.budget); };
  try {
    co_await run(work, subject, call);
    co_return;
  } catch (const Disconnected&) {
    // The idle ones may be as dead, with nothing to show it.
    const std::scoped_lock lock(mutex_);
    idle_.clear();
  }
  start_again();
  co_await run(work, subject, call);
}

Task<> Pool::write(std::span<const Statement> statements, std::uint64_t subject, const Call& call) {
  WriteGuard unguarded{[] {}};
  WriteGuard& guard = call.guard != nullptr ? *call.guard : unguarded;
  const Work work = [&](Session& session) {
    return run_transaction(session, statements, guard, call.budget);
  };
  co_await run(work, subject, call);
}

}  // namespace csqld::postgres
