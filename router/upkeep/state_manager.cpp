#include "router/upkeep/state_manager.hpp"

#include <spdlog/spdlog.h>

#include "planner/pruning/route.hpp"
#include "router/io/concurrently.hpp"
#include "router/upkeep/audit.hpp"
#include "router/upkeep/layout_change.hpp"
#include "router/upkeep/state_store.hpp"

namespace csqld {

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
  Integrity integrity{false, entry.state.repartition_reason, entry.state.missing_rows, entry.other_layout,
                      entry.state.retired};
  if (!entry.problem.empty()) {
    integrity.repartition_reason = "its state cannot be read or stored; see the log";
    integrity.missing_rows = lost_state_warning(*locked.snapshot->catalog, *locked.table, "cannot be read");
    if (!entry.state.layout.empty() && entry.state.layout != locked.settings().layout.definition) {
      integrity.other_layout = std::make_shared<const Layout>(parse_layout(entry.state.layout));
    }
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
  if (const auto now = directory_.current()->configured_table(name); now && now->integrity != integrity) {
    co_await directory_.update(change);
  }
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
  if (state.layout == locked.settings().layout.definition) {
    entry.other_layout = nullptr;
  } else if (!entry.other_layout || state.layout != entry.state.layout) {
    entry.other_layout = std::make_shared<const Layout>(parse_layout(state.layout));
  }
  entry.state = std::move(state);
  entry.problem.clear();
}

// False if another replica has changed the state since it was read.
Task<bool> StateManager::save(LockedEntry& locked, TableState state) {
  const auto version = co_await write_state(*locked.snapshot, journal_, locked.settings(), state,
                                            locked.entry->version, locked.budget);
  if (version) {
    co_await take_in(locked, std::move(state));
    locked.entry->version = *version;
  }
  co_return version.has_value();
}

// Until the new rules are recorded, other replicas may write by the old ones. So first every collection is
// taken to hold rows, and only then are they counted.
Task<bool> StateManager::record_layout_change(LockedEntry& locked, TableState before) {
  if (is_shared()) {
    const std::function<bool(Place)> any = [](Place /*place*/) { return true; };
    TableState cautious =
        co_await state_after_layout_change(*locked.snapshot, locked.settings(), before, any, locked.budget);
    const bool saved = co_await save(locked, std::move(cautious));
    if (!saved) {
      co_return false;
    }
  }
  const auto view = journal_.view();
  const std::function<bool(Place)> is_being_written = [&](Place place) {
    const Places one({place});
    return view->state.is_claimed(one) || !view->entries_over(one).empty();
  };
  TableState exact = co_await state_after_layout_change(*locked.snapshot, locked.settings(), before,
                                                        is_being_written, locked.budget);
  if (is_shared() && exact == locked.entry->state) {
    co_return true;
  }
  try {
    co_return co_await save(locked, exact);
  } catch (const std::system_error&) {
    locked.entry->state.retired = exact.retired;
    throw;
  }
}

// False if another replica changed the state meanwhile.
Task<bool> StateManager::try_to_load(LockedEntry& locked) {
  Entry& entry = *locked.entry;
  const Layout& layout = locked.settings().layout;
  const auto view = journal_.view();
  const std::string version = state_version(*view, locked.settings());
  if (entry.adopted_layout == layout.definition && entry.problem.empty() && entry.version == version) {
    co_return true;
  }
  // Nothing but a repair may replace a record that turns out to be unusable.
  entry.version = version;
  const auto record = co_await read_state(*locked.snapshot, *view, locked.settings(), locked.budget);
  // With nothing stored, what this daemon knew before still counts; if it knew nothing, the rules are
  // trusted.
  TableState state = record ? TableState::from_record(*record) : entry.state;
  state.layout = state.layout.empty() ? layout.definition : state.layout;
  if (!is_shared() && entry.state.needs_repartition()) {
    state.repartition_reason = entry.state.repartition_reason;
  }
  const bool is_new_here = entry.adopted_layout != layout.definition;
  bool done = true;
  if (is_new_here && state.layout != layout.definition) {
    done = co_await record_layout_change(locked, state);
  } else if (!record || !TableState::is_of_current_format(*record)) {
    bool stored = true;
    try {
      done = co_await save(locked, state);
    } catch (const std::system_error&) {
      // A table without rules has little to remember, and should be readable where nothing can be stored.
      if (!record && !layout.rules.empty()) {
        throw;
      }
      stored = false;
    }
    if (!stored) {
      co_await take_in(locked, state);
    }
  } else {
    co_await take_in(locked, state);
  }
  if (done) {
    entry.adopted_layout = layout.definition;
    entry.adopted_at = is_new_here && record ? Clock::now() : entry.adopted_at;
  }
  co_return done;
}

Task<> StateManager::load(LockedEntry& locked) {
  const std::string version = locked.entry->version;
  try {
    for (bool loaded = false; !loaded;) {
      loaded = co_await try_to_load(locked);
    }
  } catch (const Error& error) {
    if (error.code() != ErrorCode::InvalidConfig) {
      locked.entry->version = version;
      throw;
    }
    note_problem(locked, std::string("its stored layout is damaged: ") + error.what());
  } catch (const std::exception& error) {
    note_problem(locked, error.what());
  }
}

Task<> StateManager::follow(std::string table, Budget budget, std::exception_ptr journal_failure) {
  LockedEntry locked = co_await lock_entry(table, std::move(budget));
  if (!locked.table) {
    co_return;
  }
  if (!journal_failure) {
    // If a backend cannot tell what a change of layout leaves behind, the table stays pending.
    co_await load(locked);
    co_await publish(locked);
    co_return;
  }
  // Once a state has been read, the lease covers for a store that is away. Before that, nothing does.
  if (locked.entry->adopted_layout != locked.settings().layout.definition) {
    note_problem(locked, "the journal cannot be read");
    co_await publish(locked);
  }
  std::rethrow_exception(journal_failure);
}

Task<> StateManager::sync(std::string table, Budget budget) {
  std::exception_ptr failure;
  try {
    if (directory_.current()->configured_table(table)) {
      co_await journal_.sync(budget);
    }
  } catch (const Error& error) {
    if (error.code() == ErrorCode::Cancelled) {
      throw;
    }
    failure = std::current_exception();
  }
  co_await follow(table, budget, failure);
}

Task<> StateManager::follow_journal(Budget budget) {
  constexpr std::size_t kTablesAtOnce = 8;
  const auto read_at = journal_.view()->read_at;
  const SnapshotPtr snapshot = directory_.current();
  std::exception_ptr unread;
  if (read_at == Clock::time_point::min()) {
    unread = std::make_exception_ptr(Error(ErrorCode::Unavailable, "the journal cannot be read"));
  }
  std::exception_ptr failure;
  auto next = snapshot->settings().tables.begin();
  const IndexedWork follow_next = [&](std::size_t /*index*/) -> Task<> {
    const std::string& table = (next++)->first;
    try {
      co_await follow(table, budget.at_most(snapshot->settings().limits.timeout), unread);
    } catch (const Error& error) {
      failure = std::make_exception_ptr(Error(error.code(), "table " + table + ": " + error.what()));
    }
  };
  co_await for_each_concurrently(snapshot->settings().tables.size(), kTablesAtOnce, follow_next);
  if (failure) {
    std::rethrow_exception(failure);
  }
  directory_.extend_lease(read_at + journal_.options().lease);
}

Task<bool> StateManager::update(LockedEntry& locked, const std::function<void(TableState&)>& change) {
  const Entry& entry = *locked.entry;
  for (bool saved = false; !saved;) {
    co_await load(locked);
    if (!entry.problem.empty() || entry.other_layout) {
      co_return false;
    }
    TableState state = entry.state;
    change(state);
    try {
      saved = state == entry.state;
      if (!saved) {
        saved = co_await save(locked, state);
      }
    } catch (const std::system_error& error) {
      throw Error(ErrorCode::Unavailable,
                  "the state of table " + locked.settings().name + " cannot be stored: " + error.what());
    }
  }
  co_return true;
}

Task<> StateManager::repair(LockedEntry& locked) {
  Entry& entry = *locked.entry;
  co_await load(locked);
  if (entry.problem.empty()) {
    co_return;
  }
  TableState state = entry.state;
  state.layout = locked.settings().layout.definition;
  for (const Collection& collection : locked.table->collections) {
    if (collection.retired && std::ranges::count(state.retired, collection.name) == 0) {
      state.retired.push_back(collection.name);
    }
  }
  state.repartition_reason = "its stored state was lost";
  state.missing_rows = lost_state_warning(*locked.snapshot->catalog, *locked.table, "was lost");
  try {
    co_await save(locked, state);
  } catch (const std::system_error& error) {
    throw Error(ErrorCode::Unavailable,
                "the state of table " + locked.settings().name + " cannot be stored: " + error.what());
  }
  entry.adopted_layout = state.layout;
  entry.adopted_at = Clock::now();
  co_await load(locked);
}

Task<bool> StateManager::flag(std::string table, std::string reason) {
  LockedEntry locked = co_await lock_entry(table, store_budget());
  if (!locked.table) {
    co_return false;
  }
  const std::function<void(TableState&)> set = [&](TableState& state) {
    state.repartition_reason = state.needs_repartition() ? state.repartition_reason : reason;
  };
  bool stored = false;
  try {
    stored = co_await update(locked, set);
  } catch (const Error& error) {
    spdlog::error("cannot record that table {} needs a repartition: {}", table, error.what());
    set(locked.entry->state);
  }
  co_await publish(locked);
  co_return stored;
}

Task<> StateManager::clear_flag(std::string table, std::string layout) {
  LockedEntry locked = co_await lock_entry(table, store_budget());
  if (!locked.table || locked.settings().layout.definition != layout) {
    co_return;
  }
  const bool was_flagged = locked.entry->state.needs_repartition();
  const std::function<void(TableState&)> clear = [&](TableState& state) {
    state.emptied.insert(state.emptied.end(), state.retired.begin(), state.retired.end());
    state.retired.clear();
    state.repartition_reason.clear();
  };
  const bool cleared = co_await update(locked, clear);
  if (cleared && was_flagged) {
    spdlog::info("table {} has every row in place, and its routing rules prune again", table);
  }
  co_await publish(locked);
}

Task<> StateManager::audit(std::string table, Budget budget) {
  LockedEntry locked = co_await lock_entry(table, std::move(budget));
  if (!locked.table || !locked.settings().writable || !locked.table->failure.empty()) {
    co_return;
  }
  Entry& entry = *locked.entry;
  Findings findings =
      co_await audit_collections(directory_, discovery_, journal_, table, entry.state, locked.budget);
  findings.journal_is_damaged = journal_.was_damaged() && !entry.knows_of_damaged_journal;
  const std::string known = entry.state.missing_rows;
  const std::function<void(TableState&)> record = [&](TableState& state) { findings.record_in(state); };
  const bool recorded = co_await update(locked, record);
  entry.knows_of_damaged_journal =
      entry.knows_of_damaged_journal || (recorded && findings.journal_is_damaged);
  if (entry.state.missing_rows != known && !entry.state.missing_rows.empty()) {
    spdlog::error("{}", entry.state.missing_rows);
  }
  co_await publish(locked);
}

Task<> StateManager::acknowledge(std::string table, std::string missing_rows) {
  LockedEntry locked = co_await lock_entry(table, store_budget());
  if (locked.table) {
    const std::function<void(TableState&)> forget = [&](TableState& state) {
      state.missing_rows = state.missing_rows == missing_rows ? "" : state.missing_rows;
    };
    co_await update(locked, forget);
    co_await publish(locked);
  }
}

Task<> StateManager::prepare_to_place_rows(std::string table, bool repairs_state) {
  LockedEntry locked = co_await lock_entry(table, store_budget());
  if (!locked.table && locked.snapshot->catalog->find(table)) {
    // Exposed collections have no rules, and so no state.
    co_return;
  }
  if (!locked.table) {
    throw Error(ErrorCode::Conflict, "table " + table + " has left the config");
  }
  if (repairs_state) {
    co_await repair(locked);
    co_await publish(locked);
  }
  const Entry& entry = *locked.entry;
  if (!entry.problem.empty()) {
    throw Error(ErrorCode::Unavailable,
                "the state of table " + table +
                    " is unusable (see the log); a complete ANALYZE or REBUILD writes it anew");
  }
  if (entry.other_layout) {
    throw Error(ErrorCode::Conflict,
                "table " + table +
                    ": another replica has recorded other routing rules; give this one the same config");
  }
  const auto wait = entry.adopted_at + journal_.options().lease - Clock::now();
  locked.permit.reset();
  if (is_shared() && wait > Clock::duration::zero()) {
    const Budget unlimited;
    co_await sleep_for(wait, unlimited);
  }
}

void StateManager::warn_if_flagged(const Table& table) {
  if (table.integrity.needs_repartition() && flag_warnings_.allows(table.name(), Clock::now())) {
    spdlog::warn("{} (needs_repartition: {})", repartition_advice(table), table.integrity.repartition_reason);
  }
}

}  // namespace csqld
