#include "server/routes/request_context.hpp"

#include <algorithm>

#include "server/output/logging.hpp"
#include "server/routes/errors.hpp"

namespace csqld {
namespace {

// W3C Trace Context. Only a well-formed one is passed on.
std::string trace_headers_of(const Message& request) {
  constexpr std::string_view kShape = "00-00000000000000000000000000000000-0000000000000000-00";
  constexpr std::size_t kLongestState = 512;
  const auto fits = [](char c, char shape) {
    return shape == '-' ? c == '-' : (c >= '0' && c <= '9') || (c >= 'a' && c <= 'f');
  };
  const std::string_view parent = request.header("traceparent").value_or("");
  if (!std::ranges::equal(parent, kShape, fits)) {
    return {};
  }
  std::string headers = "traceparent: " + std::string(parent) + "\r\n";
  if (const auto state = request.header("tracestate"); state && state->size() <= kLongestState) {
    headers.append("tracestate: ").append(*state).append("\r\n");
  }
  return headers;
}

}  // namespace

Task<> RequestContext::send_json(std::string body) const {
  Response response{200, "application/json", std::move(body)};
  response.body += '\n';
  co_await exchange.send(std::move(response));
}

void RequestContext::require_not_draining() const {
  if (daemon.traffic.draining) {
    throw Error(ErrorCode::Unavailable, "the daemon is stopping");
  }
}

Task<Gate::Permit> RequestContext::admit(Milliseconds patience) const {
  require_not_draining();
  const Budget budget{began + patience, exchange.client_gone()};
  try {
    co_return co_await daemon.admission.enter(budget);
  } catch (const Error& error) {
    if (error.code() != ErrorCode::DeadlineExceeded) {
      throw;
    }
  }
  throw Error(ErrorCode::Unavailable,
              "the request's time ran out while it waited behind others (limits.max_concurrent_queries)");
}

Task<QueryOutcome> RequestContext::run(QueryRequest& request, ResultSink& sink) const {
  const Settings& settings = snapshot.settings();
  const Milliseconds timeout = request.timeout.value_or(settings.limits.timeout);
  const auto log = [&](std::string_view outcome, std::string_view error, bool failed) {
    const double milliseconds = elapsed_ms();
    log_query({request_id, outcome, milliseconds, request.sql, error},
              milliseconds >= static_cast<double>(settings.log.slow_query.count()), failed);
    return milliseconds / 1000;
  };
  try {
    Gate::Permit permit = co_await admit(timeout);
    request.arrived = began;
    request.on_waiting_to_write = [&permit] { permit.reset(); };
    request.memory = &exchange.memory();
    request.on_deadline_known = [this](Clock::time_point deadline) { exchange.set_deadline(deadline); };
    request.stop = exchange.client_gone();
    request.trace_headers = trace_headers_of(exchange.request());
    QueryOutcome outcome = co_await daemon.engine.run(request, access, sink);
    exchange.set_deadline(Clock::time_point::max());
    daemon.metrics.note_answer(outcome, log(outcome.failed.empty() ? "ok" : "partial", "", false));
    co_return outcome;
  } catch (...) {
    const Error error = as_error(std::current_exception());
    const bool ours = status_of(error.code()) >= 500 && error.code() != ErrorCode::Unavailable;
    daemon.metrics.note_failure(error.code(), log(name_of(error.code()), error.what(), ours));
    throw Error(error);
  }
}

}  // namespace csqld
