#include "router/maintenance/state_keeper.hpp"

#include <spdlog/spdlog.h>

#include "planner/route.hpp"
#include "router/maintenance/files.hpp"
#include "router/maintenance/layout_change.hpp"
#include "router/maintenance/state_store.hpp"

namespace csqld {

StateKeeper::StateKeeper(Directory& directory, Discovery& discovery, StatisticsKeeper& statistics)
    : directory_(directory), discovery_(discovery), statistics_(statistics), instance_(unique_token()) {}

bool StateKeeper::is_shared() const {
  return directory_.current()->settings().state.type == StateSettings::Type::Backend;
}

Clock::duration StateKeeper::lease() const {
  return directory_.current()->settings().state.lease;
}

Budget StateKeeper::store_budget() const {
  return Budget::of(directory_.current()->settings().limits.timeout);
}

Task<StateKeeper::Turn> StateKeeper::take_turn(const std::string& table, Budget budget) {
  Turn turn;
  turn.permit = co_await turns_.enter(table, budget);
  turn.budget = std::move(budget);
  turn.snapshot = directory_.current();
  turn.table = turn.snapshot->configured_table(table);
  if (turn.table) {
    const std::scoped_lock lock(mutex_);
    turn.entry = &entries_[table];
  }
  co_return turn;
}

void StateKeeper::note_problem(Turn& turn, const std::string& problem) {
  if (std::exchange(turn.entry->problem, problem) != problem) {
    spdlog::error("STATE UNUSABLE: table {} will not be pruned or written to: {}", turn.settings().name,
                  problem);
  }
}

Task<> StateKeeper::publish(const Turn& turn) {
  const Entry& entry = *turn.entry;
  const std::string& name = turn.settings().name;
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
    // A reload in the meantime leaves the table pending, for the next turn to settle.
    const auto table = sources.settings->tables.find(name);
    if (table == sources.settings->tables.end() ||
        table->second.layout.definition != turn.settings().layout.definition) {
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
Task<> StateKeeper::take_in(Turn& turn, TableState state) {
  Entry& entry = *turn.entry;
  if (is_shared() && (state.layout != entry.state.layout || state.retired != entry.state.retired)) {
    // Whoever recorded it may have made collections that are not in this catalog yet.
    for (const std::string& backend : turn.table->backends) {
      co_await discovery_.refresh(backend, turn.budget);
    }
  }
  if (state.heartbeat != entry.state.heartbeat) {
    if (is_shared() && !is_mine(state)) {
      const StatisticsKeeper::Keys keys = keys_of(*turn.table);
      co_await statistics_.drop(keys);
    }
    entry.heartbeat_seen_at = Clock::now();
  }
  if (state.layout == turn.settings().layout.definition) {
    entry.other_layout = nullptr;
  } else if (!entry.other_layout || state.layout != entry.state.layout) {
    entry.other_layout = std::make_shared<const Layout>(parse_layout(state.layout));
  }
  entry.state = std::move(state);
  entry.problem.clear();
}

Task<> StateKeeper::save(Turn& turn, TableState state) {
  try {
    co_await write_state(*turn.snapshot, turn.settings(), state, turn.budget);
  } catch (const std::system_error& error) {
    throw Error(ErrorCode::Unavailable,
                "the state of table " + turn.settings().name + " cannot be stored: " + error.what());
  }
  co_await take_in(turn, std::move(state));
}

Task<> StateKeeper::adopt_layout(Turn& turn, std::optional<TableState> stored) {
  const TableSettings& table = turn.settings();
  // With nothing stored, what this daemon knew before still counts; if it knew nothing, the rules are
  // trusted.
  TableState state = stored.value_or(turn.entry->state);
  if (state.layout.empty()) {
    state.layout = table.layout.definition;
  }
  if (!is_shared() && !turn.entry->active) {
    state.activity = Activity::None;
  }
  const bool changes =
      state.layout != table.layout.definition && turn.entry->adopted_layout != table.layout.definition;
  if (changes) {
    state = co_await state_after_layout_change(*turn.snapshot, table, std::move(state), turn.budget);
  }
  if (changes || !stored) {
    try {
      co_await write_state(*turn.snapshot, table, state, turn.budget);
    } catch (const std::system_error&) {
      // A table without rules has little to remember, and should work where nothing can be stored.
      if (changes || !table.layout.rules.empty()) {
        turn.entry->state.retired = state.retired;
        throw;
      }
    }
  }
  co_await take_in(turn, std::move(state));
  turn.entry->adopted_layout = table.layout.definition;
  turn.entry->adopted_at = changes ? Clock::now() : turn.entry->adopted_at;
}

Task<> StateKeeper::load(Turn& turn) {
  const Entry& entry = *turn.entry;
  if (!is_shared() && entry.adopted_layout == turn.settings().layout.definition && entry.problem.empty()) {
    co_return;
  }
  try {
    std::optional<TableState> stored = co_await read_state(*turn.snapshot, turn.settings(), turn.budget);
    if (stored && !is_shared() && entry.state.needs_repartition()) {
      stored->repartition_reason = entry.state.repartition_reason;
    }
    co_await adopt_layout(turn, std::move(stored));
  } catch (const Error& error) {
    if (error.code() != ErrorCode::InvalidConfig) {
      throw;
    }
    note_problem(turn, std::string("its stored layout is damaged: ") + error.what());
  } catch (const std::exception& error) {
    note_problem(turn, error.what());
  }
}

Task<> StateKeeper::sync(std::string table, Budget budget) {
  Turn turn = co_await take_turn(table, std::move(budget));
  if (!turn.table) {
    co_return;
  }
  std::exception_ptr failure;
  try {
    co_await load(turn);
    co_await tend_activity(turn);
  } catch (const Error& error) {
    // Once a state has been read, the lease covers for a store that is away. Before that, nothing does.
    const bool never_read = is_shared() && turn.entry->adopted_layout != turn.settings().layout.definition;
    if (!never_read || error.code() == ErrorCode::Cancelled) {
      throw;
    }
    note_problem(turn, error.what());
    failure = std::current_exception();
  }
  co_await publish(turn);
  if (failure) {
    std::rethrow_exception(failure);
  }
}

Task<bool> StateKeeper::flag(std::string table, std::string reason) {
  Turn turn = co_await take_turn(table, store_budget());
  if (!turn.table) {
    co_return false;
  }
  bool stored = false;
  const auto flagged = [&] {
    TableState state = turn.entry->state;
    state.repartition_reason = state.needs_repartition() ? state.repartition_reason : reason;
    return state;
  };
  try {
    co_await load(turn);
    if (turn.entry->problem.empty() && !turn.entry->other_layout) {
      co_await save(turn, flagged());
      stored = true;
    }
  } catch (const Error& error) {
    spdlog::error("cannot record that table {} needs a repartition: {}", table, error.what());
    turn.entry->state = flagged();
  }
  co_await publish(turn);
  co_return stored;
}

Task<> StateKeeper::clear_flag(std::string table, std::string layout) {
  Turn turn = co_await take_turn(table, store_budget());
  if (!turn.table || turn.settings().layout.definition != layout) {
    co_return;
  }
  co_await load(turn);
  const Entry& entry = *turn.entry;
  if (!entry.other_layout && (entry.state.needs_repartition() || !entry.problem.empty())) {
    TableState state = entry.state;
    state.layout = layout;
    state.retired.clear();
    state.repartition_reason.clear();
    co_await save(turn, std::move(state));
    turn.entry->adopted_layout = layout;
    spdlog::info("table {} has every row in place, and its routing rules prune again", table);
  }
  co_await publish(turn);
}

void StateKeeper::warn_if_flagged(const Table& table) {
  if (table.integrity.needs_repartition() && flag_warnings_.allows(table.name(), Clock::now())) {
    spdlog::warn("{} (needs_repartition: {})", repartition_advice(table), table.integrity.repartition_reason);
  }
}

}  // namespace csqld
