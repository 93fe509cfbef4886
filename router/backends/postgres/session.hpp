#pragma once

#include <memory>
#include <unordered_set>

#include "router/backends/postgres/statement.hpp"
#include "router/io/task.hpp"

struct pg_conn;

namespace csqld::postgres {

// The connection failed, so there is no telling what became of a statement.
class Disconnected : public Error {
 public:
  explicit Disconnected(const std::string& message) : Error(ErrorCode::BackendFailed, message) {}
};

// One connection. It belongs to no loop, and serves one task at a time.
class Session {
 public:
  Session() = default;
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  // While it is busy this cancels the statement, and blocks until the server has taken note.
  ~Session();

  Task<> connect(const std::string& url, const Budget& budget);
  // Sends the statements together. Unless it ends well or in a Refusal, it stays busy. After a
  // Refusal, all are prepared anew.
  Task<> run(std::span<const Statement> statements, const Budget& budget);

  bool is_busy() const { return is_busy_; }
  // Connected, and neither busy nor within a transaction.
  bool is_idle() const;
  // As far as can be seen without asking the server.
  bool is_alive();

 private:
  struct Close {
    void operator()(pg_conn* connection) const;
  };

  // Whose each reply will be. Null for one that nobody reads.
  using Awaited = std::vector<const Statement*>;

  [[noreturn]] void throw_disconnected() const;
  void require(int success) const;
  // Gives the name under which the server will know it.
  std::string prepare(const Statement& statement, Awaited& awaited);
  void enqueue(const Statement& statement, Awaited& awaited);
  Task<> receive_more(const Budget& budget);

  std::unique_ptr<pg_conn, Close> connection_;
  std::unordered_set<std::string> prepared_;  // the server's others are dropped before the first is added
  bool is_set_up_ = false;
  bool is_busy_ = false;
};

}  // namespace csqld::postgres
