#include "router/io/http/retry_policy.hpp"

#include <algorithm>
#include <charconv>
#include <ctime>
#include <string>

namespace csqld {
namespace {

constexpr unsigned kMostTries = 4;
constexpr int kSuccessesPerRetry = 2;
constexpr int kMostDebt = 30 * kSuccessesPerRetry;
constexpr double kFirstDelayMs = 40;

}  // namespace

bool is_transient_status(unsigned status) {
  return status == 408 || status == 429 || status == 500 || (status >= 502 && status <= 504);
}

std::optional<std::chrono::milliseconds> parse_retry_after(std::string_view header,
                                                           std::chrono::system_clock::time_point now) {
  using std::chrono::milliseconds;
  if (std::uint32_t seconds = 0; std::from_chars(header.begin(), header.end(), seconds).ec == std::errc()) {
    return std::chrono::seconds(seconds);
  }
  std::tm date{};
  if (strptime(std::string(header).c_str(), "%a, %d %b %Y %H:%M:%S GMT", &date) == nullptr) {
    return std::nullopt;
  }
  const auto since_epoch = std::chrono::duration_cast<milliseconds>(now.time_since_epoch());
  return std::max(milliseconds(0), std::chrono::seconds(timegm(&date)) - since_epoch);
}

std::optional<RetryPolicy::Duration> RetryPolicy::delay_after(const Failure& failure, double jitter) {
  if (failure.tries >= kMostTries) {
    return std::nullopt;
  }
  const double backoff = kFirstDelayMs * (1U << (2 * (failure.tries - 1))) * (1 + jitter) / 2;
  const Duration delay =
      std::max(Duration(static_cast<Duration::rep>(backoff)), failure.retry_after.value_or(Duration(0)));
  std::atomic<int>& debt = debt_of(failure.key);
  if (delay >= failure.time_left || debt >= kMostDebt) {
    return std::nullopt;
  }
  debt += kSuccessesPerRetry;
  return delay;
}

void RetryPolicy::note_success(std::uint64_t key) {
  if (std::atomic<int>& debt = debt_of(key); debt > 0) {
    --debt;
  }
}

}  // namespace csqld
