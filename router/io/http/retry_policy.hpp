#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <optional>
#include <string_view>

namespace csqld {

bool is_transient_status(unsigned status);

// A Retry-After header, given as seconds or as a date.
std::optional<std::chrono::milliseconds> parse_retry_after(std::string_view header,
                                                           std::chrono::system_clock::time_point now);

// Decides whether and when to try a failed call again. Retries draw on an allowance that successes refill,
// so a server that is down gets little more than the first tries. The allowance is per key: one sick
// collection does not use up its neighbours'. Safe to share between threads.
class RetryPolicy {
 public:
  using Duration = std::chrono::milliseconds;

  struct Failure {
    std::uint64_t key = 0;
    unsigned tries = 1;
    std::optional<Duration> retry_after;
    Duration time_left = Duration::max();
  };

  // `jitter` is from 0 to 1. Nothing means give up.
  std::optional<Duration> delay_after(const Failure& failure, double jitter);
  void note_success(std::uint64_t key);

 private:
  std::atomic<int>& debt_of(std::uint64_t key) { return debts_.at(key % debts_.size()); }

  std::array<std::atomic<int>, 1024> debts_{};
};

}  // namespace csqld
