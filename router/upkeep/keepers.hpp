#pragma once

#include "router/upkeep/jobs.hpp"
#include "router/upkeep/state_manager.hpp"

namespace csqld {

// All that outlives a request and changes the catalog.
struct Keepers {
  Keepers(Catalog::Sources sources, Services services) : directory(std::move(sources), std::move(services)) {}

  // Lists the backends that the table uses or could use, and syncs its state. Throws the first failure,
  // after it has done what it could.
  Task<> refresh_table(std::string table, Budget budget);

  // The table as it is now, after a refresh. Throws if it is not in the config or cannot be resolved.
  Task<SnapshotPtr> fresh_snapshot_with(std::string table);

  // Runs `work` with the activity announced, and with no statistics for these collections.
  struct Intent {
    Activity activity = Activity::None;
    StatisticsManager::Keys collections;
    std::vector<std::string> moving_ids;  // of rows that a write takes out of a collection
  };
  Task<> while_writing(const std::string& table, const Intent& intent, Task<> work);

  // Throws if the table is being rebuilt here.
  void require_no_rebuild(const std::string& table) const;

  Directory directory;
  Discovery discovery{directory};
  StatisticsManager statistics{directory};
  StateManager state{directory, discovery, statistics};
  Jobs jobs;
  NamedGates writers;    // by table: a write, a rebuild, or a reload that changes it
  NamedGates analysers;  // by table
};

}  // namespace csqld
