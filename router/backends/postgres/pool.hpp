#pragma once

#include <mutex>

#include "router/backends/postgres/session.hpp"
#include "router/io/call.hpp"
#include "router/io/gate.hpp"

namespace csqld::postgres {

// A bounded set of connections to one database. None is held between two calls, so no task can wait for one
// while it keeps another. Safe to share between loops.
class Pool {
 public:
  Pool(std::string url, std::size_t size, CallCounts& counts);

  // Both run the statements as one transaction. Those of one `subject` get at most half of the connections,
  // so that a locked table does not hold up the others. When the budget runs out, the server is told to stop.
  //
  // If the connection is lost, this calls `start_again` and tries once more.
  Task<> read(std::span<const Statement> statements, std::uint64_t subject, const Call& call,
              const std::function<void()>& start_again);
  // This sends them at most once. It commits only if no reader of theirs throws and the call's guard agrees,
  // and tells the guard if the fate of that is unknown.
  Task<> write(std::span<const Statement> statements, std::uint64_t subject, const Call& call);

 private:
  struct Loan;
  using Work = std::function<Task<>(Session&)>;

  std::unique_ptr<Session> take_idle();
  Task<> run_on(Loan& loan, const Work& work, const Call& call);
  Task<> run(const Work& work, std::uint64_t subject, const Call& call);

  std::string url_;
  CallCounts& counts_;
  std::shared_ptr<Gate> gate_;
  std::mutex mutex_;
  std::vector<std::unique_ptr<Session>> idle_;
};

}  // namespace csqld::postgres
