#pragma once

#include "router/upkeep/directory.hpp"
#include "router/writes/journal/journal.hpp"

namespace csqld {

// Notices that a store has been restored to before csqld's last writes to its sealed collections, which their
// ids and counts need not show. A restore takes a restart, so it looks at start-up and after requests have
// gone unanswered. It also looks now and then, as a gateway or a long rest can hide a restart. Safe to share
// between loops.
class RestoreWatch {
 public:
  using Drop = std::function<Task<>(const Places&)>;

  explicit RestoreWatch(Journal& journal) : journal_(journal) {}

  // Has the statistics of such a store dropped. Gives the backends that were due for a look and did not
  // answer.
  Task<std::set<std::string>> check(SnapshotPtr snapshot, std::stop_token stop, const Drop& drop);

 private:
  struct Look {
    Clock::time_point began;
    std::uint64_t unanswered = 0;
  };

  Task<bool> has_lost_writes(const Snapshot& snapshot, const std::string& backend, std::stop_token stop);
  Task<> forget_store(const Snapshot& snapshot, const std::string& backend, const Drop& drop);

  Journal& journal_;
  Gate one_at_a_time_;
  std::map<std::string, Look> last_looks_;  // by backend
};

}  // namespace csqld
