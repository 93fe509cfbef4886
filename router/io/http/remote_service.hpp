#pragma once

#include <atomic>
#include <string>

#include "parser/base/error.hpp"
#include "router/io/call.hpp"
#include "router/io/gate.hpp"
#include "router/io/http/client.hpp"
#include "router/io/http/retry_policy.hpp"

namespace csqld {

// A call that failed for good. The status is 0 if no reply came.
class RemoteFailure : public Error {
 public:
  RemoteFailure(unsigned status, const std::string& message)
      : Error(ErrorCode::BackendFailed, message), status_(status) {}
  unsigned status() const { return status_; }

 private:
  unsigned status_;
};

// A JSON API, called with bounded concurrency and with retries. A request must be safe to repeat, or say that
// it is not.
class RemoteService {
 public:
  using Decode = std::function<void(const std::string& body)>;  // throws MalformedJson

  RemoteService(const Endpoint& endpoint, std::string_view key_header, std::size_t concurrency,
                CallCounts* counts = nullptr);

  void set_concurrency(std::size_t in_all, std::size_t per_subject) {
    gate_.set_limits({in_all, per_subject});
  }

  // `subject` is what the request is about. No one subject may take all the places or all the retries.
  Task<> call(Request& request, std::uint64_t subject, const Call& call, const Decode& decode);

 private:
  struct Failure {
    unsigned status = 0;
    std::string message;
    std::optional<RetryPolicy::Duration> retry_after;
  };

  Task<std::optional<Failure>> try_once(const Request& request, std::uint64_t subject, const Call& call,
                                        const Decode& decode);
  void count(std::atomic<std::uint64_t> CallCounts::* counter, bool happened = true) {
    if (counts_ != nullptr && happened) {
      ++(counts_->*counter);
    }
  }
  Failure failure_from(const Message& response) const;

  HttpClient client_;
  std::vector<std::string> secrets_;
  Gate gate_;
  RetryPolicy retries_;
  CallCounts* counts_;
};

}  // namespace csqld
