#include "server/http/session.hpp"

#include <fmt/core.h>

#include "parser/base/text.hpp"
#include "router/io/signal.hpp"

namespace csqld {
namespace {

// Counts a request as running, and has its client watched.
class RunningRequest {
 public:
  RunningRequest(Traffic& traffic, HangUpWatch& watch, HangUpWatch::Watched watched)
      : traffic_(traffic), watch_(watch), place_(watch.watched().insert(watch.watched().end(), watched)) {
    ++traffic_.requests;
  }
  RunningRequest(const RunningRequest&) = delete;
  RunningRequest& operator=(const RunningRequest&) = delete;
  ~RunningRequest() {
    watch_.watched().erase(place_);
    --traffic_.requests;
  }

 private:
  Traffic& traffic_;
  HangUpWatch& watch_;
  std::list<HangUpWatch::Watched>::iterator place_;
};

std::optional<Error> refusal_for(MessageParser::Fault fault, const Limits& limits, bool one_too_many) {
  switch (fault) {
    case MessageParser::Fault::BodyTooLarge:
      return Error(
          ErrorCode::BodyTooLarge,
          fmt::format("the body is larger than {} bytes (limits.max_body_bytes)", limits.max_body_bytes));
    case MessageParser::Fault::HeadTooLarge:
      return Error(ErrorCode::InvalidRequest, "the request's headers are too large");
    case MessageParser::Fault::Malformed:
      return Error(ErrorCode::InvalidRequest, "the request is not valid HTTP/1.1");
    case MessageParser::Fault::None:
      break;
  }
  return one_too_many ? std::optional(Error(ErrorCode::Unavailable,
                                            "there are too many connections (limits.max_connections)"))
                      : std::nullopt;
}

// False if there is nothing to answer. The time allowed grows with the bytes that have come, so a large
// body can take long but a trickle cannot.
Task<bool> read_request(Connection& connection, MessageParser& parser, const Limits& limits, bool head_only) {
  std::optional<Clock::time_point> began;
  bool invited = false;
  while (!parser.is_complete() && !(head_only && parser.has_head())) {
    if (parser.has_head() && !std::exchange(invited, true) &&
        equals_ignoring_case(parser.message().header("expect").value_or(""), "100-continue")) {
      co_await connection.write("HTTP/1.1 100 Continue\r\n\r\n");
    }
    const bool progressed = co_await connection.read_into(parser);
    if (!progressed) {
      co_return parser.fault() != MessageParser::Fault::None;
    }
    if (!parser.is_complete()) {
      began = began.value_or(Clock::now());
      connection.close_at(*began + time_allowed(limits.request_timeout, parser.message().body.size()));
    }
  }
  co_return true;
}

}  // namespace

Task<> HangUpWatch::run() {
  const Budget unlimited;
  for (;;) {
    co_await sleep_for(std::chrono::milliseconds(100), unlimited);
    for (const Watched& client : watched_) {
      if (client.connection->peer_has_closed()) {
        client.gone->request_stop();
      }
    }
  }
}

Task<> serve_connection(Connection& connection, HttpHandler& handler, Traffic& traffic, HangUpWatch& watch,
                        bool one_too_many) {
  constexpr std::chrono::seconds kLinger{2};
  std::stop_source gone;
  for (bool again = true; again;) {
    const Limits limits = handler.limits();
    const auto parser = MessageParser::for_request(limits.max_body_bytes);
    connection.close_at(Clock::now() + (one_too_many ? kLinger : limits.idle_timeout));
    const bool answerable = co_await read_request(connection, *parser, limits, one_too_many);
    if (!answerable) {
      co_return;
    }
    connection.cancel_close();
    const HangUpWatch::Watched watched{&connection, &gone};
    const RunningRequest running(traffic, watch, watched);
    std::optional<Error> refusal = refusal_for(parser->fault(), limits, one_too_many);
    Exchange exchange(connection, parser->message(), limits.request_timeout,
                      !refusal && !traffic.draining && parser->allows_reuse(), gone.get_token());
    co_await handler.handle(exchange, std::move(refusal));
    again = exchange.allows_another() && !gone.stop_requested();
  }
  connection.close_at(Clock::now() + kLinger);
  co_await connection.finish();
}

}  // namespace csqld
