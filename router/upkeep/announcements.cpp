// How a daemon tells readers, here and in other replicas, that it is about to move rows or to write to a
// sealed collection. An announcement is renewed every lease, and counts as abandoned after five.
#include <spdlog/spdlog.h>

#include "router/io/files.hpp"
#include "router/io/signal.hpp"
#include "router/upkeep/state_manager.hpp"

namespace csqld {
namespace {

constexpr int kLeasesUntilAbandoned = 5;

[[noreturn]] void throw_conflict(const std::string& table, std::string_view cause) {
  throw Error(ErrorCode::Conflict, fmt::format("table {}: {}", table, cause));
}

}  // namespace

TableState StateManager::with_activity(TableState state, Activity activity) const {
  if (activity != state.activity && std::max(activity, state.activity) >= Activity::MovingWrite) {
    state.moves = unique_token();
  }
  state.activity = activity;
  state.heartbeat = instance_ + unique_token();
  return state;
}

Task<> StateManager::renew_or_expire_activity(LockedEntry& locked) {
  const Entry& entry = *locked.entry;
  if (!is_shared() || entry.state.activity == Activity::None || !entry.problem.empty()) {
    co_return;
  }
  const auto silence = Clock::now() - entry.heartbeat_seen_at;
  const bool mine = is_mine(entry.state);
  if (mine ? !entry.active : silence > kLeasesUntilAbandoned * lease()) {
    const StatisticsManager::Keys keys = keys_of(*locked.table);
    co_await statistics_.drop(keys);
    co_await save(locked, with_activity(entry.state, Activity::None));
  } else if (mine && silence > lease()) {
    co_await save(locked, with_activity(entry.state, entry.state.activity));
  }
}

// Waits until no other replica has an activity beyond `tolerated`. A rebuild is too long to wait for,
// once its heartbeat shows that it is alive.
Task<StateManager::LockedEntry> StateManager::wait_for_others(const std::string& table, Activity tolerated) {
  const Budget patience =
      Budget::of(std::max(store_budget().deadline - Clock::now(), 2 * kLeasesUntilAbandoned * lease()));
  std::optional<std::string> rebuild_heartbeat;
  for (;;) {
    LockedEntry locked = co_await lock_entry(table, store_budget());
    if (!locked.table) {
      throw_conflict(table, "it has left the config");
    }
    co_await load(locked);
    co_await renew_or_expire_activity(locked);
    co_await publish(locked);
    const TableState& state = locked.entry->state;
    if (state.activity <= tolerated || !is_shared() || !locked.entry->problem.empty()) {
      co_return locked;
    }
    if (state.activity == Activity::Rebuild &&
        rebuild_heartbeat.value_or(state.heartbeat) != state.heartbeat) {
      throw_conflict(table, "another replica is rebuilding it");
    }
    if (Clock::now() + lease() > patience.deadline) {
      throw_conflict(table, "other replicas keep moving its rows; try again");
    }
    rebuild_heartbeat = state.activity == Activity::Rebuild ? std::optional(state.heartbeat) : std::nullopt;
    locked.permit.reset();
    co_await sleep_for(lease() / 4, patience);
  }
}

Task<> StateManager::prepare_to_place_rows(std::string table, bool repairs_state) {
  LockedEntry locked = co_await wait_for_others(table, Activity::MovingWrite);
  Entry& entry = *locked.entry;
  if (!entry.problem.empty()) {
    if (!repairs_state) {
      throw Error(ErrorCode::Unavailable,
                  "the state of table " + table +
                      " is unusable (see the log); a complete ANALYZE or REBUILD writes it anew");
    }
    TableState state = entry.state;
    state.layout = locked.settings().layout.definition;
    state.repartition_reason = "its stored state was lost";
    co_await save(locked, std::move(state));
    entry.adopted_layout = entry.state.layout;
    entry.adopted_at = Clock::now();
    co_await publish(locked);
  }
  if (entry.other_layout) {
    throw_conflict(table, "another replica has recorded other routing rules; give this one the same config");
  }
  const auto wait = entry.adopted_at + lease() - Clock::now();
  locked.permit.reset();
  if (is_shared() && wait > Clock::duration::zero()) {
    const Budget unlimited;
    co_await sleep_for(wait, unlimited);
  }
}

Task<> StateManager::begin(std::string table, Activity activity, const std::vector<std::string>& moving_ids) {
  LockedEntry locked = co_await wait_for_others(table, Activity::None);
  locked.entry->active = true;
  TableState state = with_activity(locked.entry->state, activity);
  state.replaced_ids = with_replaced_ids(std::move(state.replaced_ids), moving_ids);
  if (!is_shared()) {
    locked.entry->state = std::move(state);
    co_await publish(locked);
    co_return;
  }
  co_await save(locked, std::move(state));
  co_await publish(locked);
  locked.permit.reset();
  const Budget unlimited;
  co_await sleep_for(lease(), unlimited);
  // Of two replicas that announced at once, only the later finds its own announcement here.
  co_await sync(table, store_budget());
  co_await confirm(table);
}

Task<> StateManager::confirm(std::string table) {
  if (!is_shared()) {
    co_return;
  }
  const LockedEntry locked = co_await lock_entry(table, store_budget());
  const Entry* entry = locked.entry;
  if (entry == nullptr || !is_mine(entry->state) || entry->state.activity == Activity::None ||
      entry->other_layout ||
      Clock::now() - entry->heartbeat_seen_at > (kLeasesUntilAbandoned - 1) * lease()) {
    throw_conflict(table,
                   "another replica has taken it over, or the shared state is out of reach; nothing is lost, "
                   "so try again");
  }
}

Task<> StateManager::end(std::string table) {
  const Budget unlimited;
  LockedEntry locked = co_await lock_entry(table, unlimited);
  if (!locked.table || !std::exchange(locked.entry->active, false)) {
    co_return;
  }
  locked.budget = store_budget();
  try {
    if (is_shared()) {
      co_await load(locked);
      co_await renew_or_expire_activity(locked);
    } else {
      locked.entry->state = with_activity(locked.entry->state, Activity::None);
    }
  } catch (const Error& error) {
    // The next sync ends it.
    spdlog::warn("cannot record the end of work on table {}: {}", table, error.what());
  }
  co_await publish(locked);
}

}  // namespace csqld
