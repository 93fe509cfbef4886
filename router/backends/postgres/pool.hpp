#pragma once

#include <mutex>

#include "router/backends/postgres/session.hpp"
#include "router/io/call.hpp"
#include "router/io/gate.hpp"

namespace csqld::postgres {

// A bounded set of connections to one database. Only an OpenTransaction holds one between two calls, and its
// task must not wait for another. Safe to share between loops.
class Pool {
  struct Loan;

 public:
  // Its statements are sent at most once. Destroying it before the commit rolls them back.
  class OpenTransaction {
   public:
    explicit OpenTransaction(Pool& pool);
    OpenTransaction(const OpenTransaction&) = delete;
    OpenTransaction& operator=(const OpenTransaction&) = delete;
    ~OpenTransaction();

    // With `one_snapshot`, it fails if it changes a row that another has changed since it began.
    Task<> begin(std::uint64_t subject, bool one_snapshot, const Call& call);
    Task<> run(std::span<const Statement> statements, const Call& call);
    // Only if the call's guard agrees, and it tells the guard if the fate of that is unknown.
    Task<> commit(const Call& call);

   private:
    Pool& pool_;
    std::unique_ptr<Loan> loan_;
  };

  // The subject of statements that are about no one table.
  static constexpr std::uint64_t kCatalog = 0;

  Pool(std::string url, std::size_t size, CallCounts& counts);

  // Both run the statements as one transaction. Those of one `subject` get at most half of the connections,
  // so that a locked table does not hold up the others. When the budget runs out, the server is told to stop.
  //
  // If the connection is lost, or what it had prepared is stale, this calls `start_again` and tries once
  // more.
  Task<> read(std::span<const Statement> statements, std::uint64_t subject, const Call& call,
              const std::function<void()>& start_again);
  // As read(), for a statement that gives at most one row.
  Task<std::optional<std::string>> first_value(Statement& select, const Call& call,
                                               std::uint64_t subject = kCatalog);
  // This sends them at most once, and commits only if no reader of theirs throws.
  Task<> write(std::span<const Statement> statements, std::uint64_t subject, const Call& call);

 private:
  std::unique_ptr<Session> take_idle();
  Task<> borrow(Loan& loan, std::uint64_t subject, const Call& call);
  Task<> counting_failure(Task<> work);
  Task<> read_once(std::span<const Statement> statements, std::uint64_t subject, const Call& call,
                   const std::function<void()>& start_again);

  std::string url_;
  CallCounts& counts_;
  std::shared_ptr<Gate> gate_;
  std::mutex mutex_;
  std::vector<std::unique_ptr<Session>> idle_;
};

}  // namespace csqld::postgres
