#pragma once

#include <map>
#include <mutex>
#include <optional>
#include <string>

#include "planner/cost/lru_map.hpp"
#include "planner/pruning/route.hpp"

namespace csqld {

// Of the rows near a query's vector, how many were tested and how many passed.
struct Tally {
  double tested = 0;
  double passed = 0;

  void add(const Tally& other) {
    tested += other.tested;
    passed += other.passed;
  }
  // Nothing until there are enough rows to go by.
  std::optional<double> rate() const;
};

// So few rows are cheaper to read with their vectors than to search for and then make sure of.
inline constexpr std::size_t kFewRows = 32;

struct Observation {
  Tally overall;
  std::map<std::size_t, Tally> by_collection;  // by position in the table
  std::map<std::size_t, bool> has_few;         // whether at most kFewRows passed, where that was seen
};

// How often recent filters passed rows. Bounded, and safe to share between threads.
class PassRates {
 public:
  // What was seen of this very filter. The first time, what was seen of others like it but for their values.
  Observation peek(const Route& route) const;
  // The same, and counts as a use. After many uses with nothing new seen, a filter is forgotten.
  Observation use(const Route& route);
  void record(const Route& route, const Observation& seen);

 private:
  struct Entry {
    Observation seen;
    std::size_t uses_since_seen = 0;
  };

  mutable std::mutex mutex_;
  LruMap<std::uint64_t, Entry> filters_{512};
  LruMap<std::uint64_t, Entry> shapes_{512};
};

}  // namespace csqld
