#pragma once

#include <mutex>

#include "planner/cost/lru_map.hpp"
#include "router/io/task.hpp"

namespace csqld {

// Learns what one backend spends on rows, on searches, and on each filter. A single-node Chroma applies a
// filter to all its collections, whichever is asked, so the cost is the filter's own. Safe to share between
// loops.
class CostMeter {
 public:
  using Seconds = std::chrono::duration<double>;

  // Times one request. While several are under way, each is charged its share of the time.
  class Timer {
   public:
    explicit Timer(CostMeter& meter) : meter_(meter), began_(meter.advance(1)) {}
    Timer(const Timer&) = delete;
    Timer& operator=(const Timer&) = delete;
    ~Timer() { meter_.advance(-1); }

    Seconds share() const { return meter_.advance(0) - began_; }

   private:
    CostMeter& meter_;
    Seconds began_;
  };

  struct Request {
    std::optional<std::uint64_t> filter;  // its hash
    bool searches = false;
    bool has_fields = false;
    std::size_t rows = 0;
  };

  void note(const Request& request, Seconds share);
  // How many rows could be read for what it costs to send the filter once. Nothing unless it is known to be
  // dear.
  std::optional<std::size_t> price_in_rows(std::uint64_t filter, bool searches);

 private:
  struct Filter {
    std::optional<Seconds> cost;
    std::size_t times_measured = 0;
    std::size_t most_rows = 0;  // in one reply
    std::size_t uses_since_measured = 0;
  };

  Seconds advance(int more_requests);

  std::mutex mutex_;
  int under_way_ = 0;
  Clock::time_point last_change_;
  Seconds shared_clock_{};
  Seconds row_{35e-6};  // as for a row's metadata on a fast machine
  std::optional<Seconds> search_;
  LruMap<std::uint64_t, Filter> filters_{512};
};

}  // namespace csqld
