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

// Until its commit, a change can be given up at any moment.
Call with_patience(Call call) {
  if (call.guard != nullptr) {
    const Budget& patience = call.guard->patience;
    call.budget = {std::min(call.budget.deadline, patience.deadline),
                   patience.stop.stop_possible() ? patience.stop : call.budget.stop};
  }
  return call;
}

// On the same connection, as any other may be as stale.
Task<> run_anew_if_stale(Session& session, std::span<const Statement> statements, const Budget& budget,
                         const std::function<void()>& start_again) {
  try {
    co_await session.run(statements, budget);
    co_return;
  } catch (const Refusal& refusal) {
    if (!refusal.may_be_of_stale_statement()) {
      throw;
    }
  }
  start_again();
  co_await session.run(statements, budget);
}

// A statement that is being cancelled keeps its place, and may outlive the pool.
struct Seat {
  std::shared_ptr<Gate> gate;
  Gate::Permit permit;
  std::unique_ptr<Session> session;
};

}  // namespace

struct Pool::Loan {
  explicit Loan(Pool& from) : pool(from), seat{from.gate_} {}
  Loan(const Loan&) = delete;
  Loan& operator=(const Loan&) = delete;

  ~Loan() {
    if (seat.session && seat.session->is_idle()) {
      const std::scoped_lock lock(pool.mutex_);
      pool.idle_.push_back(std::move(seat.session));
    } else if (seat.session) {
      // Closing it also ends its transaction.
      release_off_loop(std::make_shared<Seat>(std::move(seat)));
    }
  }

  Pool& pool;
  Seat seat;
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

Task<> Pool::counting_failure(Task<> work) {
  try {
    co_await std::move(work);
  } catch (const Error& error) {
    counts_.errors += error.code() == ErrorCode::Cancelled ? 0 : 1;
    counts_.unanswered += dynamic_cast<const Disconnected*>(&error) != nullptr ? 1 : 0;
    throw;
  }
}

Task<> Pool::borrow(Loan& loan, std::uint64_t subject, const Call& call) {
  Seat& seat = loan.seat;
  seat.permit = co_await gate_->enter(call.budget, subject);
  seat.session = take_idle();
  if (!seat.session) {
    seat.session = std::make_unique<Session>();
    co_await counting_failure(seat.session->connect(url_, call.budget));
  }
  call.budget.check();
  ++counts_.calls;
  if (call.requests != nullptr) {
    ++*call.requests;
  }
}

Task<> Pool::read_once(std::span<const Statement> statements, std::uint64_t subject, const Call& call,
                       const std::function<void()>& start_again) {
  Loan loan(*this);
  co_await borrow(loan, subject, call);
  co_await counting_failure(run_anew_if_stale(*loan.seat.session, statements, call.budget, start_again));
}

Task<> Pool::read(std::span<const Statement> statements, std::uint64_t subject, const Call& call,
                  const std::function<void()>& start_again) {
  try {
    co_await read_once(statements, subject, call, start_again);
    co_return;
  } catch (const Disconnected&) {
    // The idle ones may be as dead, with nothing to show it.
    const std::scoped_lock lock(mutex_);
    idle_.clear();
  }
  start_again();
  co_await read_once(statements, subject, call, start_again);
}

Task<std::optional<std::string>> Pool::first_value(Statement& select, const Call& call,
                                                   std::uint64_t subject) {
  std::optional<std::string> value;
  select.on_row = [&](const Result& row) { value = row.bytes(0); };
  const std::function<void()> start_again = [&] { value.reset(); };
  co_await read(std::span(&select, 1), subject, call, start_again);
  co_return value;
}

Task<> Pool::write(std::span<const Statement> statements, std::uint64_t subject, const Call& call) {
  OpenTransaction transaction(*this);
  co_await transaction.begin(subject, false, call);
  co_await transaction.run(statements, call);
  co_await transaction.commit(call);
}

Pool::OpenTransaction::OpenTransaction(Pool& pool) : pool_(pool), loan_(std::make_unique<Loan>(pool)) {}

Pool::OpenTransaction::~OpenTransaction() = default;

Task<> Pool::OpenTransaction::begin(std::uint64_t subject, bool one_snapshot, const Call& call) {
  const Call patient = with_patience(call);
  co_await pool_.borrow(*loan_, subject, patient);
  std::vector<Statement> statements;
  statements.emplace_back(one_snapshot ? "BEGIN ISOLATION LEVEL REPEATABLE READ" : "BEGIN");
  // A daemon that hangs must not keep its locks.
  statements.emplace_back("SET LOCAL idle_in_transaction_session_timeout = '30s'");
  co_await run(statements, call);
}

Task<> Pool::OpenTransaction::run(std::span<const Statement> statements, const Call& call) {
  const Call patient = with_patience(call);
  while (!statements.empty()) {
    const std::size_t length = length_of_round(statements);
    co_await pool_.counting_failure(loan_->seat.session->run(statements.first(length), patient.budget));
    statements = statements.subspan(length);
  }
}

Task<> Pool::OpenTransaction::commit(const Call& call) {
  static const std::vector<Statement> kCommit = {{"COMMIT"}};
  Session& session = *loan_->seat.session;
  if (call.guard != nullptr) {
    call.guard->before_send();
  }
  try {
    co_await pool_.counting_failure(session.run(kCommit, call.budget));
  } catch (const Error&) {
    if (call.guard != nullptr && session.is_busy()) {
      call.guard->in_doubt = true;
    }
    throw;
  }
}

}  // namespace csqld::postgres
