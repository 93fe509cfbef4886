#include "router/upkeep/restore_watch.hpp"

#include <spdlog/spdlog.h>

#include "router/upkeep/collection_handle.hpp"

namespace csqld {

Task<bool> RestoreWatch::has_lost_writes(const Snapshot& snapshot, const std::string& backend,
                                         std::stop_token stop) {
  const JournalFeed::Position began = journal_.feed().position();
  const auto view = journal_.view();
  const Fields fields{.document = true, .metadata = true};
  for (const JournalState::Witness& witness : view->state.witnesses) {
    const Places place({witness.place});
    const auto holder = snapshot.catalog->table_of(place);
    if (holder->collections.empty() || holder->collections.front().backend->name != backend) {
      continue;
    }
    const CollectionHandle handle(snapshot, *holder, 0, stop);
    const Rows rows = co_await handle.rows_with_ids(std::span(&witness.id, 1), fields);
    if (!rows.empty() && rows.front().fingerprint() == witness.fingerprint) {
      continue;
    }
    // Another replica may just have written it.
    const Budget budget{Clock::time_point::max(), stop};
    co_await journal_.sync(budget);
    if (!journal_.feed().is_written_since(began, place)) {
      spdlog::error(
          "collection {} no longer has a row as csqld last wrote it, as after a restore; later writes "
          "may be missing, and the backend's statistics are made anew",
          holder->collections.front().name);
      co_return true;
    }
  }
  co_return false;
}

Task<> RestoreWatch::forget_store(const Snapshot& snapshot, const std::string& backend, const Drop& drop) {
  const Catalog::Sources& sources = snapshot.catalog->sources();
  std::vector<Place> all;
  for (const auto& [name, info] : sources.listings.at(backend)->collections) {
    all.push_back(place_of(sources, snapshot.settings().backends.at(backend), info));
  }
  const Places places(std::move(all));
  co_await drop(places);
  const Journal::Transition forget = [&](JournalState& state) {
    return std::erase_if(state.witnesses,
                         [&](const auto& witness) { return places.contains(witness.place); }) > 0;
  };
  const Budget unlimited;
  co_await journal_.commit(forget, unlimited);
}

Task<std::set<std::string>> RestoreWatch::check(SnapshotPtr snapshot, std::stop_token stop,
                                                const Drop& drop) {
  constexpr std::chrono::seconds kBetweenLooks{30};
  const Budget budget{Clock::time_point::max(), stop};
  const Gate::Permit permit = co_await one_at_a_time_.enter(budget);
  std::set<std::string> unchecked;
  for (const auto& entry : snapshot->catalog->sources().listings) {
    const std::string& backend = entry.first;
    const Look look{Clock::now(), snapshot->backend(backend).counts().unanswered};
    const auto last = last_looks_.find(backend);
    const bool has_been_away = last == last_looks_.end() || last->second.unanswered != look.unanswered;
    if (!entry.second->failure.empty() ||
        (!has_been_away && look.began < last->second.began + kBetweenLooks)) {
      continue;
    }
    try {
      const bool restored = co_await has_lost_writes(*snapshot, backend, stop);
      if (restored) {
        co_await forget_store(*snapshot, backend, drop);
      }
      last_looks_[backend] = look;
    } catch (const Error& error) {
      spdlog::debug("cannot tell whether backend {} was restored: {}", backend, error.what());
      unchecked.insert(backend);
    }
  }
  co_return unchecked;
}

}  // namespace csqld
