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

Error body_too_large(std::size_t limit, const Limits& limits) {
  return {ErrorCode::BodyTooLarge,
          fmt::format("the body is larger than {} bytes ({})", limit,
                      limit == limits.max_body_bytes ? "limits.max_body_bytes" : "this route takes none")};
}

Error refusal_for(MessageParser::Fault fault, const Limits& limits) {
  switch (fault) {
    case MessageParser::Fault::BodyTooLarge:
      return body_too_large(limits.max_body_bytes, limits);
    case MessageParser::Fault::HeadTooLarge:
      return {ErrorCode::InvalidRequest, "the request's headers are too large"};
    case MessageParser::Fault::UnknownCoding:
      return {ErrorCode::InvalidRequest,
              "the only Transfer-Encoding is chunked, in HTTP/1.1 and without a Content-Length"};
    default:
      return {ErrorCode::InvalidRequest, "the request is not valid HTTP/1.1"};
  }
}

// False if there is nothing to answer; throws if the request is to be refused. The time allowed grows with
// the bytes that have come, so a large body can take long but a trickle cannot.
Task<bool> read_request(Connection& connection, MessageParser& parser, const HttpHandler& handler,
                        const Limits& limits, bool one_too_many) {
  const Message& request = parser.message();
  std::optional<Clock::time_point> began;
  std::optional<std::size_t> body_limit;
  for (;;) {
    const bool progressed = co_await connection.read_into(parser);
    if (parser.fault() != MessageParser::Fault::None) {
      throw refusal_for(parser.fault(), limits);
    }
    if (one_too_many && parser.has_head()) {
      throw Error(ErrorCode::Unavailable, "there are too many connections (limits.max_connections)");
    }
    if (!progressed || parser.is_complete()) {
      co_return progressed;
    }
    if (parser.has_head() && !body_limit) {
      body_limit = handler.body_limit(request);
      if (equals_ignoring_case(request.header("expect").value_or(""), "100-continue")) {
        co_await connection.write("HTTP/1.1 100 Continue\r\n\r\n");
      }
    }
    if (body_limit && request.body.size() > *body_limit) {
      throw body_too_large(*body_limit, limits);
    }
    began = began.value_or(Clock::now());
    connection.close_at(*began + time_allowed(limits.request_timeout, request.body.size()));
  }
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
    std::optional<Error> refusal;
    try {
      const bool answerable = co_await read_request(connection, *parser, handler, limits, one_too_many);
      if (!answerable) {
        co_return;
      }
    } catch (const Error& error) {
      refusal = error;
    }
    connection.cancel_close();
    const HangUpWatch::Watched watched{&connection, &gone};
    const RunningRequest running(traffic, watch, watched);
    Exchange exchange(connection, parser->message(), limits.request_timeout,
                      !refusal && !traffic.draining && parser->allows_reuse(), gone.get_token());
    co_await handler.handle(exchange, std::move(refusal));
    again = exchange.allows_another() && !gone.stop_requested();
  }
  connection.close_at(Clock::now() + kLinger);
  co_await connection.finish();
}

}  // namespace csqld
