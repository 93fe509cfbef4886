#include "router/backends/postgres/session.hpp"

#include <fmt/format.h>
#include <libpq-fe.h>
#include <openssl/ssl.h>
#include <poll.h>

#include <array>
#include <boost/asio/posix/basic_stream_descriptor.hpp>
#include <optional>

#include "parser/base/text.hpp"
#include "parser/values/value.hpp"
#include "router/io/signal.hpp"
#include "router/io/workers.hpp"

namespace csqld::postgres {
namespace {

using OwnedResult = std::unique_ptr<PGresult, decltype(&PQclear)>;

// Values are spelt the same whatever the server's settings are. Compiling costs more than most statements do.
// Once a commit is confirmed, the row's other copy may be deleted, so it must be on disk by then.
constexpr const char* kSessionSettings = R"(
SELECT set_config(name, value, false)
FROM (VALUES ('TimeZone', 'UTC'), ('DateStyle', 'ISO'), ('IntervalStyle', 'iso_8601'), ('bytea_output', 'hex'),
             ('extra_float_digits', '1'), ('jit', 'off'),
             ('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'local')))
  AS settings (name, value))";

// The server ignores a request to cancel that overtakes its statement. Some systems lack this setting.
constexpr const char* kWatchForLeaving =
    "SELECT set_config('client_connection_check_interval', '1000', false)";

// The socket stays libpq's.
struct BorrowedSocket {
  ~BorrowedSocket() { descriptor.release(); }
  asio::posix::basic_stream_descriptor<Executor> descriptor;
};

enum class Wish : std::uint8_t { Read, Write, Either };

Task<> wait_until_ready(int socket, Wish wish, const Budget& budget) {
  using Descriptor = asio::posix::descriptor_base;
  const Executor executor = co_await asio::this_coro::executor;
  const Signal ready(executor);
  BorrowedSocket borrowed{{executor, socket}};
  const auto fire = [ready](const boost::system::error_code&) { ready.fire(); };
  if (wish != Wish::Write) {
    borrowed.descriptor.async_wait(Descriptor::wait_read, fire);
  }
  if (wish != Wish::Read) {
    borrowed.descriptor.async_wait(Descriptor::wait_write, fire);
  }
  co_await ready.wait(budget);
  budget.check();
}

std::string on_one_line(std::string_view text) {
  std::vector<std::string> lines;
  for (const std::string_view line : split(trim(text), '\n')) {
    lines.emplace_back(trim(line));
  }
  return abbreviate(join(lines, " "), 400);
}

// Its detail is left out, as that may quote rows that the caller cannot see.
Refusal refusal_in(const PGresult& result) {
  const char* state = PQresultErrorField(&result, PG_DIAG_SQLSTATE);
  const char* message = PQresultErrorField(&result, PG_DIAG_MESSAGE_PRIMARY);
  const char* severity = PQresultErrorField(&result, PG_DIAG_SEVERITY_NONLOCALIZED);
  const std::string text = on_one_line(message != nullptr ? message : PQresultErrorMessage(&result));
  if (state == nullptr || severity == nullptr || std::string_view(severity) != "ERROR") {
    throw Disconnected("the connection to PostgreSQL was lost: " + text);
  }
  return {state, "PostgreSQL answered: " + text};
}

std::vector<Oid> types_of(const Parameters& parameters) {
  constexpr Oid kText = 25;
  std::vector<Oid> types;
  for (const Parameters::Parameter& parameter : parameters.all()) {
    types.push_back(parameter.is_text ? kText : InvalidOid);
  }
  return types;
}

void deliver(PGresult& result, const Statement& statement) {
  const ExecStatusType status = PQresultStatus(&result);
  const auto& reader = status == PGRES_SINGLE_TUPLE ? statement.on_row : statement.on_end;
  if (reader && status != PGRES_PIPELINE_ABORTED) {
    reader(Result(result));
  }
}

}  // namespace

void Session::Close::operator()(pg_conn* connection) const {
  PQfinish(connection);
}

Session::~Session() {
  if (is_busy_) {
    const std::unique_ptr<PGcancel, decltype(&PQfreeCancel)> request(PQgetCancel(connection_.get()),
                                                                     PQfreeCancel);
    std::array<char, 256> ignored{};
    PQcancel(request.get(), ignored.data(), ignored.size());
  }
}

void Session::throw_disconnected() const {
  throw Disconnected("no reply from PostgreSQL: " + on_one_line(PQerrorMessage(connection_.get())));
}

void Session::require(int success) const {
  if (success == 0) {
    throw_disconnected();
  }
}

// libpq blocks while it looks up names and reads files, so each step is taken on a worker.
Task<> Session::connect(const std::string& url, const Budget& budget) {
  constexpr int kOldestServer = 130'000;
  // What stands before the URL is a default, and what stands after it overrides it.
  static constexpr std::array<const char*, 5> kNames = {"fallback_application_name", "keepalives_idle",
                                                        "dbname", "client_encoding", nullptr};
  const std::array<const char*, 5> values = {"csqld", "60", url.c_str(), "UTF8", nullptr};
  PostgresPollingStatusType status = PGRES_POLLING_WRITING;
  const std::function<void()> start = [&] {
    connection_.reset(PQconnectStartParams(kNames.data(), values.data(), 1));
    PQsetNoticeProcessor(connection_.get(), [](void*, const char*) {}, nullptr);
  };
  const std::function<void()> step = [&] { status = PQconnectPoll(connection_.get()); };
  co_await offload(start);
  while (status != PGRES_POLLING_OK) {
    require(status != PGRES_POLLING_FAILED && PQstatus(connection_.get()) != CONNECTION_BAD ? 1 : 0);
    const Wish wish = status == PGRES_POLLING_WRITING ? Wish::Write : Wish::Read;
    co_await wait_until_ready(PQsocket(connection_.get()), wish, budget);
    co_await offload(step);
  }
  const char* named = PQparameterStatus(connection_.get(), "server_encoding");
  const std::string encoding = named != nullptr ? named : "UTF8";
  if (PQserverVersion(connection_.get()) < kOldestServer) {
    throw Error(ErrorCode::BackendFailed, "csqld needs PostgreSQL 13 or later");
  }
  if (encoding != "UTF8" && encoding != "SQL_ASCII") {
    throw Error(ErrorCode::BackendFailed, "csqld needs a database in UTF8, and this one is in " + encoding);
  }
  require(PQsetnonblocking(connection_.get(), 1) == 0 ? PQenterPipelineMode(connection_.get()) : 0);
  const Statement settings{kSessionSettings};
  const Statement watch{kWatchForLeaving};
  co_await run(std::span(&settings, 1), budget);
  is_set_up_ = true;
  try {
    co_await run(std::span(&watch, 1), budget);
  } catch (const Refusal&) {
    co_return;
  }
}

bool Session::is_idle() const {
  return is_set_up_ && !is_busy_ && PQtransactionStatus(connection_.get()) == PQTRANS_IDLE;
}

bool Session::is_alive() {
  pollfd socket{.fd = PQsocket(connection_.get()), .events = POLLIN};
  // A server that shuts down says so first, and only the second read meets the end.
  return poll(&socket, 1, 0) == 0 ||
         (PQconsumeInput(connection_.get()) != 0 && PQconsumeInput(connection_.get()) != 0);
}

std::string Session::prepare(const Statement& statement, Awaited& awaited) {
  PGconn* connection = connection_.get();
  const std::vector<Oid> types = types_of(statement.parameters);
  std::string name;
  if (statement.is_prepared) {
    const std::string signature = fmt::format("{} {}", statement.sql, fmt::join(types, " "));
    // A name then means one statement on whichever connection a pooler sends it to.
    name = fmt::format("csqld_{:x}", hash_bytes(signature));
    if (prepared_.empty()) {
      require(PQsendQueryParams(connection, "DEALLOCATE ALL", 0, nullptr, nullptr, nullptr, nullptr, 0));
      awaited.push_back(nullptr);
    }
    if (!prepared_.insert(signature).second) {
      return name;
    }
  }
  require(PQsendPrepare(connection, name.c_str(), statement.sql.c_str(), static_cast<int>(types.size()),
                        types.data()));
  awaited.push_back(nullptr);
  return name;
}

void Session::enqueue(const Statement& statement, Awaited& awaited) {
  constexpr int kInBinary = 1;
  PGconn* connection = connection_.get();
  const std::string name = prepare(statement, awaited);
  awaited.push_back(&statement);
  if (statement.is_only_described) {
    require(PQsendDescribePrepared(connection, name.c_str()));
    return;
  }
  std::vector<const char*> values;
  std::vector<int> lengths;
  std::vector<int> formats;
  for (const Parameters::Parameter& parameter : statement.parameters.all()) {
    values.push_back(parameter.value.c_str());
    lengths.push_back(static_cast<int>(parameter.value.size()));
    formats.push_back(parameter.is_binary ? kInBinary : 0);
  }
  require(PQsendQueryPrepared(connection, name.c_str(), static_cast<int>(values.size()), values.data(),
                              lengths.data(), formats.data(), kInBinary));
}

Task<> Session::receive_more(const Budget& budget) {
  // What OpenSSL has read ahead does not make the socket ready.
  const auto* tls = static_cast<const SSL*>(PQsslStruct(connection_.get(), "OpenSSL"));
  if (tls == nullptr || SSL_pending(tls) == 0) {
    co_await wait_until_ready(PQsocket(connection_.get()), Wish::Read, budget);
  }
  require(PQconsumeInput(connection_.get()));
}

Task<> Session::run(std::span<const Statement> statements, const Budget& budget) {
  constexpr std::size_t kMostPrepared = 100;
  PGconn* connection = connection_.get();
  is_busy_ = true;
  // All go at once, so that no statement outlives the check of its table's shape that was prepared with it.
  if (prepared_.size() >= kMostPrepared) {
    prepared_.clear();
  }
  Awaited awaited;
  for (const Statement& statement : statements) {
    enqueue(statement, awaited);
  }
  require(PQpipelineSync(connection));
  // The server stops reading while it cannot write, as when a trigger raises notices.
  for (int unsent = PQflush(connection); unsent != 0; unsent = PQflush(connection)) {
    require(unsent < 0 ? 0 : 1);
    co_await wait_until_ready(PQsocket(connection), Wish::Either, budget);
    require(PQconsumeInput(connection));
  }
  std::optional<Refusal> refusal;
  PQsetSingleRowMode(connection);
  for (std::size_t at = 0; is_busy_;) {
    while (PQisBusy(connection) != 0) {
      co_await receive_more(budget);
    }
    const OwnedResult result(PQgetResult(connection), PQclear);
    if (!result) {
      require(PQstatus(connection) == CONNECTION_OK && ++at <= awaited.size() + 1 ? 1 : 0);
      PQsetSingleRowMode(connection);
    } else if (PQresultStatus(result.get()) == PGRES_PIPELINE_SYNC) {
      is_busy_ = false;
    } else if (PQresultStatus(result.get()) == PGRES_FATAL_ERROR) {
      refusal = refusal_in(*result);
    } else if (at < awaited.size() && awaited[at] != nullptr) {
      deliver(*result, *awaited[at]);
    }
  }
  if (refusal) {
    prepared_.clear();
    throw Refusal(*refusal);
  }
}

}  // namespace csqld::postgres
