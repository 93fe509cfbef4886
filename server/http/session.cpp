#include "server/http/session.hpp"

#include <fmt/core.h>
#include <algorithm>

#include "parser/base/text.hpp"
#include "router/io/signal.hpp"

namespace csqld {
namespace {

// Counts a request as running, and has its client watched.
class RunningRequest {
 public:
  RunningRequest(Traffic& traffic, RequestWatch& watch, RequestWatch::Look watched)
      : traffic_(traffic),
        watch_(watch),
        place_(watch.watched().insert(watch.watched().end(), std::move(watched))) {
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
  RequestWatch& watch_;
  std::list<RequestWatch::Look>::iterator place_;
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

// The body, a parser's copies of it, and a value for each item of its lists.
std::size_t bytes_once_parsed(std::string_view body) {
  constexpr std::size_t kCopies = 3;
  constexpr std::size_t kBytesPerItem = 64;
  return (kCopies * body.size()) + (kBytesPerItem * static_cast<std::size_t>(std::ranges::count(body, ',')));
}

// False if there is nothing to answer; throws if the request is to be refused. The time allowed grows with
// the bytes that have come, so a large body can take long but a trickle cannot.
Task<bool> read_request(Connection& connection, MessageParser& parser, const HttpHandler& handler,
                        const Limits& limits, bool one_too_many, MemoryCharge& charge) {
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
    charge.set(parser.is_complete() ? bytes_once_parsed(request.body) : request.body.size());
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

Task<> answer_request(Connection& connection, HttpHandler& handler, Exchange& exchange,
                      std::optional<Error> refusal, Traffic& traffic, RequestWatch& watch,
                      std::stop_source& gone) {
  // Work that is late nearly always stops by itself within this time, and can then say more of why.
  constexpr std::chrono::milliseconds kGrace{250};
  const Executor executor = co_await asio::this_coro::executor;
  std::optional<Exchange> stand_in;
  std::optional<Signal> stand_in_done;
  const RunningRequest running(traffic, watch, [&] {
    if (connection.peer_has_closed()) {
      gone.request_stop();
    } else if (exchange.is_overdue(Clock::now() - kGrace)) {
      exchange.take_away();
      stand_in.emplace(connection, exchange.request(), exchange.memory(), handler.limits().request_timeout,
                       false, gone.get_token());
      spawn(executor, handler.handle(*stand_in, Error(ErrorCode::DeadlineExceeded, "the deadline passed")),
            [done = stand_in_done.emplace(executor)](const std::exception_ptr&) { done.fire(); });
    }
  });
  std::exception_ptr failure;
  try {
    co_await handler.handle(exchange, std::move(refusal));
  } catch (...) {
    failure = std::current_exception();
  }
  if (stand_in_done) {
    co_await stand_in_done->wait();
  } else if (failure) {
    std::rethrow_exception(failure);
  }
}

}  // namespace

Task<> RequestWatch::run() {
  const Budget unlimited;
  for (;;) {
    co_await sleep_for(std::chrono::milliseconds(100), unlimited);
    for (const Look& look : watched_) {
      look();
    }
  }
}

Task<> serve_connection(Connection& connection, HttpHandler& handler, Traffic& traffic, RequestWatch& watch,
                        bool one_too_many) {
  constexpr std::chrono::seconds kLinger{2};
  std::stop_source gone;
  for (bool again = true; again;) {
    const Limits limits = handler.limits();
    const auto parser = MessageParser::for_request(limits.max_body_bytes);
    connection.close_at(Clock::now() + (one_too_many ? kLinger : limits.idle_timeout));
    MemoryAccount memory{handler.memory(), limits.max_query_bytes};
    MemoryCharge body(&memory, "its body", MemoryCharge::Use::Buffer);
    std::optional<Error> refusal;
    try {
      const bool answerable = co_await read_request(connection, *parser, handler, limits, one_too_many, body);
      if (!answerable) {
        co_return;
      }
    } catch (const Error& error) {
      refusal = error;
      std::string().swap(parser->message().body);
      body.set(0);
    }
    connection.cancel_close();
    Exchange exchange(connection, parser->message(), memory, limits.request_timeout,
                      !refusal && !traffic.draining && parser->allows_reuse(), gone.get_token());
    co_await answer_request(connection, handler, exchange, std::move(refusal), traffic, watch, gone);
    again = exchange.allows_another() && !gone.stop_requested();
  }
  connection.close_at(Clock::now() + kLinger);
  co_await connection.finish();
}

}  // namespace csqld
