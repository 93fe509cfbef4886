#pragma once

#include <chrono>
#include <map>
#include <mutex>
#include <string>

namespace csqld {

// Allows something once per period for each name. The caller supplies the time. Safe to share between
// threads.
class Throttle {
 public:
  using TimePoint = std::chrono::steady_clock::time_point;

  explicit Throttle(std::chrono::seconds period = std::chrono::seconds(60)) : period_(period) {}

  bool allows(const std::string& name, TimePoint now) {
    const std::scoped_lock lock(mutex_);
    const auto [last, first] = last_allowed_.try_emplace(name, now);
    if (!first && now - last->second < period_) {
      return false;
    }
    last->second = now;
    return true;
  }

 private:
  std::chrono::seconds period_;
  std::mutex mutex_;
  std::map<std::string, TimePoint> last_allowed_;
};

}  // namespace csqld
