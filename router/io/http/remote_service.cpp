#include "router/io/http/remote_service.hpp"

#include <fmt/core.h>

#include <random>

#include "parser/base/text.hpp"
#include "router/io/json_reader.hpp"
#include "router/io/workers.hpp"

namespace csqld {
namespace {

double random_fraction() {
  thread_local std::minstd_rand source(std::random_device{}());
  return std::uniform_real_distribution<>()(source);
}

void note_doubt(const Call& call) {
  if (call.guard != nullptr) {
    call.guard->in_doubt = true;
  }
}

// Servers differ in where they put it.
std::string error_text(const std::string& body) {
  try {
    const JsonDocument document(body);
    for (const char* pointer : {"/message", "/error/message", "/error", "/detail"}) {
      if (std::string_view text; document.root().at_pointer(pointer).get(text) == simdjson::SUCCESS) {
        return std::string(text);
      }
    }
  } catch (const MalformedJson&) {
    return std::string(trim(body));
  }
  return body;
}

// A server may quote any one word of a value such as "Bearer abc" or "id=abc; theme=dark".
std::vector<std::string> secrets_of(const Endpoint& endpoint) {
  constexpr std::size_t kShortestSecret = 6;
  std::string words = endpoint.url.query + ' ' + percent_decode(endpoint.url.query);
  for (const auto& [name, value] : endpoint.headers) {
    words += ' ' + value;
  }
  std::ranges::replace_if(
      words, [](char c) { return std::string_view("?&=;,\"").find(c) != std::string_view::npos; }, ' ');
  std::vector<std::string> secrets = {endpoint.api_key};
  for (const std::string_view word : split(words, ' ')) {
    secrets.emplace_back(word);
  }
  if (endpoint.proxy) {
    const std::string& credentials = endpoint.proxy->credentials;
    secrets.push_back(to_base64(credentials));
    secrets.push_back(credentials.substr(credentials.find(':') + 1));
  }
  std::erase_if(secrets, [&](const std::string& secret) {
    return secret.size() < (secret == endpoint.api_key ? 1 : kShortestSecret);
  });
  return secrets;
}

}  // namespace

RemoteService::RemoteService(const Endpoint& endpoint, std::string_view key_header, std::size_t concurrency,
                             CallCounts* counts)
    : client_(endpoint,
              endpoint.api_key.empty() ? "" : fmt::format("{}{}\r\n", key_header, endpoint.api_key)),
      secrets_(secrets_of(endpoint)),
      gate_({concurrency, (concurrency + 1) / 2, SIZE_MAX}),
      counts_(counts) {}

RemoteService::Failure RemoteService::failure_from(const Message& response) const {
  // A refusal of a key tends to quote it, whole or in part.
  const bool about_key = response.status == 401 || response.status == 403;
  std::string text = about_key ? R"(check its "api_key" and "headers")" : error_text(response.body);
  if (response.status == 407) {
    text = "the proxy wants other credentials";
  }
  for (const std::string& secret : secrets_) {
    constexpr std::string_view kMask = "(secret)";
    for (std::size_t at = text.find(secret); at != std::string::npos;
         at = text.find(secret, at + kMask.size())) {
      text.replace(at, secret.size(), kMask);
    }
  }
  const auto retry_after = response.header("retry-after");
  return {response.status, fmt::format("it answered {}: {}", response.status, abbreviate(text, 300)),
          retry_after ? parse_retry_after(*retry_after, std::chrono::system_clock::now()) : std::nullopt};
}

Task<std::optional<RemoteService::Failure>> RemoteService::try_once(const Request& request,
                                                                    std::uint64_t subject, const Call& call,
                                                                    const Decode& decode) {
  constexpr std::size_t kLargeReply = std::size_t{256} * 1024;
  Gate::Permit permit = co_await gate_.enter(call.budget, subject);
  if (call.guard != nullptr) {
    call.guard->before_send();
  }
  count(&CallCounts::calls);
  if (call.requests != nullptr) {
    ++*call.requests;
  }
  if (request.on_send) {
    request.on_send();
  }
  Failure failure;
  try {
    MemoryCharge body(call.budget.memory, "a reply", MemoryCharge::Use::Buffer);
    Message response = co_await client_.send(request, call.budget, &body);
    permit.reset();
    if (response.status / 100 == 2) {
      const std::function<void()> read = [&] {
        // The parser's own copy and index, and what is made of them.
        constexpr std::size_t kCopies = 4;
        body.set(kCopies * response.body.size());
        decode(response.body);
      };
      co_await offload_if(response.body.size() > kLargeReply, read, call.budget);
      co_return std::nullopt;
    }
    failure = failure_from(response);
    count(&CallCounts::unanswered, failure.status >= 502);
  } catch (const TransportError& error) {
    failure.message = error.what();
    count(&CallCounts::unanswered);
  } catch (const MalformedJson& error) {
    failure.message = fmt::format("its reply makes no sense: {}", error.what());
  } catch (const Error& error) {
    count(&CallCounts::errors, error.code() == ErrorCode::DeadlineExceeded);
    note_doubt(call);
    throw;
  }
  // Only a refusal shows that a request is over. A gateway's failure says nothing of what is behind it.
  if (failure.status / 100 != 4 || failure.status == 408) {
    note_doubt(call);
  }
  count(&CallCounts::errors, failure.status != 404);
  co_return failure;
}

Task<> RemoteService::call(Request& request, std::uint64_t subject, const Call& call, const Decode& decode) {
  request.headers = call.trace_headers;
  request.before_resend = [this, &call] {
    count(&CallCounts::unanswered);
    note_doubt(call);
  };
  for (unsigned tries = 1;; ++tries) {
    const std::optional<Failure> failure = co_await try_once(request, subject, call, decode);
    if (!failure) {
      retries_.note_success(subject);
      co_return;
    }
    const auto time_left =
        std::chrono::duration_cast<RetryPolicy::Duration>(call.budget.deadline - Clock::now());
    const auto delay =
        !request.at_most_once && (failure->status == 0 || is_transient_status(failure->status))
            ? retries_.delay_after({subject, tries, failure->retry_after, time_left}, random_fraction())
            : std::nullopt;
    if (!delay) {
      throw RemoteFailure(failure->status, failure->message);
    }
    co_await sleep_for(*delay, call.budget);
  }
}

}  // namespace csqld
