#pragma once

#include <map>
#include <mutex>

#include "router/upkeep/discovery.hpp"
#include "router/upkeep/statistics_manager.hpp"
#include "router/upkeep/throttle.hpp"

namespace csqld {

// Keeps each table's stored state, and the catalog's view of it, in step. Safe to share between loops.
// Tables go by name; one that is not in the config has no state, and calls about it do nothing.
class StateManager {
 public:
  StateManager(Directory& directory, Discovery& discovery, StatisticsManager& statistics);

  bool is_shared() const;

  // Reads the state if it may have changed. The first time after the config has changed the layout, records
  // that change. Throws an Error if the store, or a backend, cannot be reached.
  Task<> sync(std::string table, Budget budget);

  // Takes effect at once. Says whether it could be stored too.
  Task<bool> flag(std::string table, std::string reason);
  // For a table whose rows have all been found in place under this layout.
  Task<> clear_flag(std::string table, std::string layout);
  // At most once a minute for each table.
  void warn_if_flagged(const Table& table);

  // Throws unless this daemon may place rows by its own rules. Waits until no other replica prunes by older
  // ones.
  Task<> prepare_to_place_rows(std::string table, bool repairs_state);

  // Announces an activity, and waits until every replica must have seen it. Throws if another is in the way.
  Task<> begin(std::string table, Activity activity, const std::vector<std::string>& moving_ids);
  // Throws if the announcement has lapsed, so that readers may no longer allow for it.
  Task<> confirm(std::string table);
  Task<> end(std::string table);

 private:
  struct Entry {
    TableState state;
    std::string adopted_layout;  // the config's, when it was last compared with the stored one
    std::string problem;         // why the stored state is of no use, if it is not
    std::shared_ptr<const Layout> other_layout;
    Clock::time_point adopted_at;
    Clock::time_point heartbeat_seen_at;
    bool active = false;  // this daemon's activity is under way
  };

  // The right to look at and change one table's entry.
  struct LockedEntry {
    Gate::Permit permit;
    SnapshotPtr snapshot;
    std::shared_ptr<const Table> table;
    Entry* entry = nullptr;
    Budget budget;

    const TableSettings& settings() const { return *table->settings; }
  };

  Task<LockedEntry> lock_entry(const std::string& table, Budget budget);
  Task<> load(LockedEntry& locked);
  Task<> adopt_layout(LockedEntry& locked, std::optional<TableState> stored);
  Task<> take_in(LockedEntry& locked, TableState state);
  Task<> save(LockedEntry& locked, TableState state);
  Task<> publish(const LockedEntry& locked);
  void note_problem(LockedEntry& locked, const std::string& problem);

  Task<> renew_or_expire_activity(LockedEntry& locked);
  Task<LockedEntry> wait_for_others(const std::string& table, Activity tolerated);
  TableState with_activity(TableState state, Activity activity) const;
  bool is_mine(const TableState& state) const { return state.heartbeat.starts_with(instance_); }
  Clock::duration lease() const;
  Budget store_budget() const;

  Directory& directory_;
  Discovery& discovery_;
  StatisticsManager& statistics_;
  std::string instance_;
  NamedGates entry_locks_;
  std::mutex mutex_;
  std::map<std::string, Entry> entries_;
  Throttle flag_warnings_;
};

}  // namespace csqld
