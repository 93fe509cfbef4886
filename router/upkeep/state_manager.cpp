#include "router/upkeep/state_manager.hpp"

#include <spdlog/spdlog.h>

#include "planner/pruning/route.hpp"
#include "router/io/files.hpp"
#include "router/upkeep/layout_change.hpp"
#include "router/upkeep/state_store.hpp"

namespace csqld {

StateManager::StateManager(Directory& directory, Discovery& discovery, StatisticsManager& statistics)
    : directory_(directory), discovery_(discovery), statistics_(statistics), instance_(unique_token()) {}

bool StateManager::is_shared() const {
  return directory_.current()->settings().state.type == StateSettings::Type::Backend;
}

Clock::duration StateManager::lease() const {
  return directory_.current()->settings().state.lease;
}

Budget StateManager::store_budget() const {
  return Budget::of(directory_.current()->settings().limits.timeout);
}

Task<StateManager::LockedEntry> StateManager::lock_entry(const std::string& table, Budget budget) {
  LockedEntry locked;
  locked.permit = co_await entry_locks_.enter(table, budget);
  locked.budget = std::move(budget);
  locked.snapshot = directory_.current();
  locked.table = locked.snapshot->configured_table(table);
  if (locked.table) {
    const std::scoped_lock lock(mutex_);
    locked.entry = &entries_[table];
  }
  co_return locked;
}

void StateManager::note_problem(LockedEntry& locked, const std::string& problem) {
  if (std::exchange(locked.entry->problem, problem) != problem) {
    spdlog::error("STATE UNUSABLE: table {} will not be pruned or written to: {}", locked.settings().name,
                  problem);
  }
}

Task<> StateManager::publish(const LockedEntry& locked) {
  const Entry& entry = *locked.entry;
  const std::string& name = locked.settings().name;
  Integrity integrity{false,
                      entry.state.repartition_reason,
                      entry.state.activity,
                      entry.state.moves,
                      entry.state.replaced_ids,
                      entry.other_layout,
                      entry.state.retired};
  if (!entry.problem.empty()) {
    integrity.repartition_reason = "its state cannot be read or stored; see the log";
  } else if (entry.other_layout) {
    integrity.repartition_reason = "another replica has recorded other routing rules than this one's";
  }
  const Directory::Change change = [&](Catalog::Sources& sources) {
    // A reload in the meantime leaves the table pending, for the next sync to settle.
    const auto table = sources.settings->tables.find(name);
    if (table == sources.settings->tables.end() ||
        table->second.layout.definition != locked.settings().layout.definition) {
      return false;
    }
    return std::exchange(sources.integrity[name], integrity) != integrity;
  };
  co_await directory_.update(change);
  if (const auto table = directory_.current()->configured_table(name)) {
    warn_if_flagged(*table);
  }
}

// Makes a state that was read or written the one in force here.
Task<> StateManager::take_in(LockedEntry& locked, TableState state) {
  Entry& entry = *locked.entry;
  if (is_shared() && (state.layout != entry.state.layout || state.retired != entry.state.retired)) {
    // Whoever recorded it may have made collections that are not in this catalog yet.
    for (const std::string& backend : locked.table->backends) {
      co_await discovery_.refresh(backend, locked.budget);
    }
  }
  if (state.heartbeat != entry.state.heartbeat) {
    if (is_shared() && !is_mine(state)) {
      const StatisticsManager::Keys keys = keys_of(*locked.table);
      co_await statistics_.drop(keys);
    }
    entry.heartbeat_seen_at = Clock::now();
  }
  if (state.layout == locked.settings().layout.definition) {
    entry.other_layout = nullptr;
  } else if (!entry.other_layout || state.layout != entry.state.layout) {
    entry.other_layout = std::make_shared<const Layout>(parse_layout(state.layout));
  }
  entry.state = std::move(state);
  entry.problem.clear();
}

Task<> StateManager::save(LockedEntry& locked, TableState state) {
  try {
    co_await write_state(*locked.snapshot, locked.settings(), state, locked.budget);
  } catch (const std::system_error& error) {
    throw Error(ErrorCode::Unavailable,
                "the state of table " + locked.settings().name + " cannot be stored: " + error.what());
  }
  co_await take_in(locked, std::move(state));
}

Task<> StateManager::adopt_layout(LockedEntry& locked, std::optional<TableState> stored) {
  const TableSettings& table = locked.settings();
  // With nothing stored, what this daemon knew before still counts; if it knew nothing, the rules are
  // trusted.
  TableState state = stored.value_or(locked.entry->state);
  if (state.layout.empty()) {
    state.layout = table.layout.definition;
  }
  if (!is_shared() && !locked.entry->active) {
    state.activity = Activity::None;
  }
  const bool changes =
      state.layout != table.layout.definition && locked.entry->adopted_layout != table.layout.definition;
  if (changes) {
    state = co_await state_after_layout_change(*locked.snapshot, table, std::move(state), locked.budget);
  }
  if (changes || !stored) {
    try {
      co_await write_state(*locked.snapshot, table, state, locked.budget);
    } catch (const std::system_error&) {
      // A table without rules has little to remember, and should work where nothing can be stored.
      if (changes || !table.layout.rules.empty()) {
        locked.entry->state.retired = state.retired;
        throw;
      }
    }
  }
  co_await take_in(locked, std::move(state));
  locked.entry->adopted_layout = table.layout.definition;
  locked.entry->adopted_at = changes ? Clock::now() : locked.entry->adopted_at;
}

Task<> StateManager::load(LockedEntry& locked) {
  const Entry& entry = *locked.entry;
  if (!is_shared() && entry.adopted_layout == locked.settings().layout.definition && entry.problem.empty()) {
    co_return;
  }
  try {
    std::optional<TableState> stored =
        co_await read_state(*locked.snapshot, locked.settings(), locked.budget);
    if (stored && !is_shared() && entry.state.needs_repartition()) {
      stored->repartition_reason = entry.state.repartition_reason;
    }
    co_await adopt_layout(locked, std::move(stored));
  } catch (const Error& error) {
    if (error.code() != ErrorCode::InvalidConfig) {
      throw;
    }
    note_problem(locked, std::string("its stored layout is damaged: ") + error.what());
  } catch (const std::exception& error) {
    note_problem(locked, error.what());
  }
}

Task<> StateManager::sync(std::string table, Budget budget) {
  LockedEntry locked = co_await lock_entry(table, std::move(budget));
  if (!locked.table) {
    co_return;
  }
  std::exception_ptr failure;
  try {
    co_await load(locked);
    co_await renew_or_expire_activity(locked);
  } catch (const Error& error) {
    // Once a state has been read, the lease covers for a store that is away. Before that, nothing does.
    const bool never_read =
        is_shared() && locked.entry->adopted_layout != locked.settings().layout.definition;
    if (!never_read || error.code() == ErrorCode::Cancelled) {
      throw;
    }
    note_problem(locked, error.what());
    failure = std::current_exception();
  }
  co_await publish(locked);
  if (failure) {
    std::rethrow_exception(failure);
  }
}

Task<bool> StateManager::flag(std::string table, std::string reason) {
  LockedEntry locked = co_await lock_entry(table, store_budget());
  if (!locked.table) {
    co_return false;
  }
  bool stored = false;
  const auto flagged = [&] {
    TableState state = locked.entry->state;
    state.repartition_reason = state.needs_repartition() ? state.repartition_reason : reason;
    return state;
  };
  try {
    co_await load(locked);
    if (locked.entry->problem.empty() && !locked.entry->other_layout) {
      co_await save(locked, flagged());
      stored = true;
    }
  } catch (const Error& error) {
    spdlog::error("cannot record that table {} needs a repartition: {}", table, error.what());
    locked.entry->state = flagged();
  }
  co_await publish(locked);
  co_return stored;
}

Task<> StateManager::clear_flag(std::string table, std::string layout) {
  LockedEntry locked = co_await lock_entry(table, store_budget());
  if (!locked.table || locked.settings().layout.definition != layout) {
    co_return;
  }
  co_await load(locked);
  const Entry& entry = *locked.entry;
  if (!entry.other_layout && (entry.state.needs_repartition() || !entry.problem.empty())) {
    TableState state = entry.state;
    state.layout = layout;
    state.retired.clear();
    state.repartition_reason.clear();
    co_await save(locked, std::move(state));
    locked.entry->adopted_layout = layout;
    spdlog::info("table {} has every row in place, and its routing rules prune again", table);
  }
  co_await publish(locked);
}

void StateManager::warn_if_flagged(const Table& table) {
  if (table.integrity.needs_repartition() && flag_warnings_.allows(table.name(), Clock::now())) {
    spdlog::warn("{} (needs_repartition: {})", repartition_advice(table), table.integrity.repartition_reason);
  }
}

}  // namespace csqld
