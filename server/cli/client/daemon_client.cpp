#include "server/cli/client/daemon_client.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <limits>

#include "parser/base/text.hpp"
#include "router/io/http/client.hpp"
#include "router/io/json_reader.hpp"
#include "server/cli/client/terminal.hpp"

namespace csqld::client {
namespace {

HttpClient http_client_for(const ConnectionOptions& options) {
  const std::string_view token = trim(options.token);
  if (escape_controls(token) != token) {
    throw Failure(ExitCode::Usage, "--token: a token may not hold control characters");
  }
  const bool has_scheme = options.url.find("://") != std::string::npos;
  try {
    Endpoint endpoint;
    endpoint.url = Url::parse(has_scheme ? options.url : "http://" + options.url);
    endpoint.ca_file = options.ca_file;
    return {endpoint, token.empty() ? "" : fmt::format("Authorization: Bearer {}\r\n", token),
            std::numeric_limits<std::size_t>::max()};
  } catch (const Error& error) {
    throw Failure(ExitCode::Usage, fmt::format("cannot use --url: {}", error.what()));
  }
}

Task<> receive_reply(const HttpClient& http, const Request& request, const Budget& budget, Message& reply) {
  reply = co_await http.send(request, budget);
}

ExitCode exit_code_for_status(unsigned status) {
  if (status == 401 || status == 403) {
    return ExitCode::Denied;
  }
  return status >= 500 || status == 409 ? ExitCode::Unavailable : ExitCode::Refused;
}

}  // namespace

struct DaemonClient::Transport {
  explicit Transport(const ConnectionOptions& options) : http(http_client_for(options)) {}

  // Turns the loop in short steps, and hangs up as soon as `gives_up` says so.
  Message exchange(const Request& request, const std::function<bool()>& gives_up) {
    constexpr std::chrono::milliseconds kStep{50};
    std::stop_source hang_up;
    const Budget budget{.stop = hang_up.get_token()};
    Message reply;
    std::optional<std::exception_ptr> outcome;
    spawn(loop.get_executor(), receive_reply(http, request, budget, reply),
          [&](const std::exception_ptr& thrown) { outcome = thrown; });
    loop.restart();
    while (!outcome) {
      loop.run_one_for(kStep);
      if (!outcome && gives_up()) {
        hang_up.request_stop();
      }
    }
    if (*outcome) {
      std::rethrow_exception(*outcome);
    }
    return reply;
  }

  HttpClient http;
  asio::io_context loop{1};
};

DaemonClient::DaemonClient(const ConnectionOptions& options)
    : transport_(std::make_unique<Transport>(options)) {}

DaemonClient::~DaemonClient() = default;

Message DaemonClient::send(Call call) {
  bool begun = false;
  Request request{.method = call.method, .path = call.path, .body = std::move(call.body)};
  request.on_progress = [&](Message& reply) {
    begun = true;
    if (call.on_body && succeeded(reply)) {
      call.on_body(reply.body);
      reply.body.clear();
    }
  };
  const auto latest = call.patience ? Clock::now() + *call.patience : Clock::time_point::max();
  const auto gives_up = [&] {
    if (!begun && call.while_waiting) {
      call.while_waiting();
    }
    return InterruptGuard::was_interrupted() || (!begun && Clock::now() >= latest);
  };
  try {
    return transport_->exchange(request, gives_up);
  } catch (const TransportError& error) {
    throw Failure(ExitCode::Unavailable,
                  fmt::format("{}{}", error.what(),
                              begun ? ""
                                    : "; is the daemon running there? See --url, or give --chroma or "
                                      "--postgres to do without one"));
  } catch (const Error&) {
    InterruptGuard::throw_if_interrupted();
    throw Failure(ExitCode::Unavailable, "the daemon did not answer in time");
  }
}

std::string DaemonClient::fetch(Call call) {
  Message reply = send(std::move(call));
  if (!succeeded(reply)) {
    throw failure_of(reply);
  }
  return std::move(reply.body);
}

Failure failure_of(const Message& reply) {
  try {
    const JsonDocument document(reply.body);
    const JsonElement error = member(document.root(), "error");
    std::string message(text_of(member(error, "message"), "message"));
    if (reply.status == 401) {
      message += "; give one with --token or CSQLD_TOKEN";
    }
    std::optional<Position> position;
    if (const auto line = find_member(error, "line")) {
      const auto column = find_member(error, "column");
      position =
          Position{.line = count_of(*line, "line"), .column = column ? count_of(*column, "column") : 1};
    }
    return {exit_code_for_status(reply.status), message, position};
  } catch (const MalformedJson&) {
    return {reply.status == 401 || reply.status == 403 ? ExitCode::Denied : ExitCode::Unavailable,
            fmt::format("the reply, {} {}, is not csqld's; see --url", reply.status,
                        reason_phrase(reply.status))};
  }
}

}  // namespace csqld::client
