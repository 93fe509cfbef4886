#pragma once

#include <map>
#include <mutex>

#include "router/upkeep/discovery.hpp"
#include "router/upkeep/throttle.hpp"
#include "router/writes/journal/journal.hpp"

namespace csqld {

// Keeps each table's stored state, and the catalog's view of it, in step. Safe to share between loops.
// Tables go by name; one that is not in the config has no state, and calls about it do nothing.
class StateManager {
 public:
  StateManager(Directory& directory, Discovery& discovery, Journal& journal)
      : directory_(directory), discovery_(discovery), journal_(journal) {}

  bool is_shared() const { return journal_.options().shared; }

  // Reads the state if it may have changed. The first time after the config has changed the layout, records
  // that change. Throws an Error if the store, or a backend, cannot be reached.
  Task<> sync(std::string table, Budget budget);
  // Does that for every table by the journal as it was last read, and extends the catalog's lease to match.
  // Throws the first failure, after it has done what it could.
  Task<> follow_journal(Budget budget);

  // Takes effect at once. Says whether it could be stored too.
  Task<bool> flag(std::string table, std::string reason);
  // For a table whose rows have all been found in place under this layout.
  Task<> clear_flag(std::string table, std::string layout);
  // At most once a minute for each table.
  void warn_if_flagged(const Table& table);

  // Looks for signs that a writable table's collections are not as its state knew them, and records those.
  Task<> audit(std::string table, Budget budget);
  // Forgets such a sign, if it is still this one.
  Task<> acknowledge(std::string table, std::string missing_rows);

  // Throws unless this daemon may place rows by its own rules. Waits until no other replica prunes by older
  // ones.
  Task<> prepare_to_place_rows(std::string table, bool repairs_state);

 private:
  struct Entry {
    TableState state;
    std::string version;
    std::string adopted_layout;  // the config's, when it was last compared with the stored one
    std::string problem;         // why the stored state is of no use, if it is not
    std::shared_ptr<const Layout> other_layout;
    Clock::time_point adopted_at;
    bool knows_of_damaged_journal = false;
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
  Task<> follow(std::string table, Budget budget, std::exception_ptr journal_failure);
  Task<> load(LockedEntry& locked);
  Task<bool> try_to_load(LockedEntry& locked);
  Task<bool> record_layout_change(LockedEntry& locked, TableState before);
  Task<> take_in(LockedEntry& locked, TableState state);
  Task<bool> save(LockedEntry& locked, TableState state);
  // Stores a change, unless the state is unusable or another layout's. False if it was not stored.
  Task<bool> update(LockedEntry& locked, const std::function<void(TableState&)>& change);
  Task<> repair(LockedEntry& locked);
  Task<> publish(const LockedEntry& locked);
  void note_problem(LockedEntry& locked, const std::string& problem);
  Budget store_budget() const;

  Directory& directory_;
  Discovery& discovery_;
  Journal& journal_;
  NamedGates entry_locks_;
  std::mutex mutex_;
  std::map<std::string, Entry> entries_;
  Throttle flag_warnings_;
};

}  // namespace csqld
