#include "router/upkeep/statistics_manager.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "router/io/concurrently.hpp"
#include "router/io/files.hpp"
#include "router/io/workers.hpp"
#include "router/upkeep/collection_handle.hpp"

namespace csqld {
namespace {

// Why the statistics no longer describe the collection, if they do not.
Task<std::string> staleness_of(const Catalog& catalog, const CollectionHandle& handle,
                               const Statistics& statistics) {
  const Collection& collection = handle.collection();
  if (statistics.collection_id != collection.info.id) {
    co_return "it was made again";
  }
  if (statistics.sealed && !catalog.sealed_places().contains(collection.place)) {
    co_return "it is no longer sealed";
  }
  const std::size_t rows = co_await handle.count();
  co_return rows == statistics.rows ? std::string()
                                    : fmt::format("it had {} rows and now has {}", statistics.rows, rows);
}

std::vector<std::pair<std::string, CollectionHandle>> collections_by_key(
    const Snapshot& snapshot, const std::set<std::string>& backends_left_out, const std::stop_token& stop) {
  std::map<std::string, CollectionHandle> by_key;
  for (const auto& [name, table] : snapshot.catalog->tended_tables()) {
    for (std::size_t at = 0; at < table->collections.size(); ++at) {
      const Collection& collection = table->collections[at];
      if (collection.exists() && !backends_left_out.contains(collection.backend->name)) {
        by_key.try_emplace(collection.key(), snapshot, *table, at, stop);
      }
    }
  }
  return {by_key.begin(), by_key.end()};
}

using Visitor = std::function<void(const BackendSettings&, const CollectionInfo&)>;

void for_each_listed(const Catalog::Sources& sources, const Visitor& visit) {
  for (const auto& [name, listing] : sources.listings) {
    const BackendSettings& backend = sources.settings->backends.at(name);
    for (const auto& [there, info] : listing->collections) {
      visit(backend, info);
    }
  }
}

std::string key_of(const BackendSettings& backend, const CollectionInfo& info) {
  return Collection{.backend = &backend, .info = {.name = info.name}}.key();
}

// The keys of the collections that the store may change when these are written.
std::vector<std::string> followers_of(const Catalog::Sources& sources, const Places& written) {
  std::vector<const CollectionInfo::Ties*> leaders;
  for_each_listed(sources, [&](const BackendSettings& backend, const CollectionInfo& info) {
    if (!info.ties.changed.empty() && written.contains(place_of(sources, backend, info))) {
      leaders.push_back(&info.ties);
    }
  });
  std::vector<std::string> keys;
  if (leaders.empty()) {
    return keys;
  }
  for_each_listed(sources, [&](const BackendSettings& backend, const CollectionInfo& info) {
    if (std::ranges::any_of(leaders, [&](const auto* leader) { return leader->reach(info.ties.number); })) {
      keys.push_back(key_of(backend, info));
    }
  });
  return keys;
}

std::size_t index_bytes_of(const Statistics& statistics) {
  return statistics.index ? statistics.index->bytes() : 0;
}

// Past this, a whole reading costs little more, and leaves a smaller index.
bool is_worth_mending(const StatisticsManager::Outdated& outdated) {
  constexpr std::size_t kAlwaysMended = 1'000;
  constexpr std::size_t kMostMended = 50'000;
  const Statistics& statistics = *outdated.statistics;
  return statistics.index->rows_patched + outdated.written_ids.size() <=
         std::clamp(statistics.rows / 4, kAlwaysMended, kMostMended);
}

void take_index_away(Statistics& statistics, std::size_t budget) {
  statistics.index.reset();
  statistics.why_unindexed = kOverIndexBudget;
  statistics.index_budget = budget;
}

}  // namespace

std::uint64_t StatisticsManager::version(const std::string& key) {
  const std::scoped_lock lock(mutex_);
  return entries_[key].version;
}

std::size_t StatisticsManager::room_for_index(const std::string& key) const {
  const SnapshotPtr snapshot = directory_.current();
  std::size_t room = snapshot->settings().limits.max_index_bytes;
  for (const auto& [other, statistics] : snapshot->catalog->sources().statistics) {
    room -= other == key ? 0 : std::min(room, index_bytes_of(*statistics));
  }
  return room;
}

StatisticsManager::Reading StatisticsManager::begin_reading(const Collection& collection) {
  const JournalFeed::Position began = journal_.feed().position();
  const std::scoped_lock lock(mutex_);
  const Entry& entry = entries_[collection.key()];
  return {collection.key(),
          collection.place,
          collection.info.ties.number,
          entry.version,
          began,
          entry.outdated,
          {}};
}

bool StatisticsManager::is_overtaken(const Reading& reading) {
  std::vector<Place> places = {reading.place};
  if (reading.number != 0) {
    const SnapshotPtr snapshot = directory_.current();
    const Catalog::Sources& sources = snapshot->catalog->sources();
    for_each_listed(sources, [&](const BackendSettings& backend, const CollectionInfo& info) {
      if (info.ties.reach(reading.number)) {
        places.push_back(place_of(sources, backend, info));
      }
    });
  }
  return version(reading.key) != reading.version ||
         journal_.feed().is_written_since(reading.began, Places(std::move(places)));
}

Task<> StatisticsManager::store(std::vector<Reading> readings) {
  // A replica hears of every write in time, but not so a process that only shares its folder.
  if (!readings.empty() && !journal_.options().shared) {
    const Budget budget = Budget::of(directory_.current()->settings().limits.timeout);
    try {
      co_await journal_.sync(budget);
    } catch (const Error& error) {
      spdlog::debug("cannot read the journal: {}", error.what());
    }
  }
  co_await publish(std::move(readings), true);
}

void StatisticsManager::fit_indexes(std::vector<Reading>& readings) const {
  const SnapshotPtr snapshot = directory_.current();
  const std::size_t budget = snapshot->settings().limits.max_index_bytes;
  auto others = snapshot->catalog->sources().statistics;
  for (const Reading& reading : readings) {
    others.erase(reading.key);
  }
  std::size_t used = 0;
  for (const auto& [key, statistics] : others) {
    used += index_bytes_of(*statistics);
  }
  for (Reading& reading : readings) {
    if (reading.statistics.index && used + index_bytes_of(reading.statistics) > budget) {
      take_index_away(reading.statistics, budget);
    }
    used += index_bytes_of(reading.statistics);
  }
}

Task<> StatisticsManager::publish(std::vector<Reading> readings, bool save) {
  const Budget unlimited;
  const Gate::Permit permit = co_await changing_.enter(unlimited);
  const SnapshotPtr snapshot = directory_.current();
  std::erase_if(readings, [&](const Reading& reading) {
    // What was loaded from a file is older than anything read since.
    return is_overtaken(reading) || (!save && snapshot->catalog->sources().statistics.contains(reading.key));
  });
  const Directory::Change change = [&](Catalog::Sources& sources) {
    for (Reading& reading : readings) {
      sources.statistics[reading.key] = std::make_shared<const Statistics>(std::move(reading.statistics));
    }
    return true;
  };
  const std::function<void()> prepare = [&] {
    fit_indexes(readings);
    for (Reading& reading : save ? std::span(readings) : std::span<Reading>()) {
      files_.save(reading.key, reading.statistics);
      const auto stamp = files_.stamp(reading.key);
      const std::scoped_lock lock(mutex_);
      entries_[reading.key].stamp = stamp;
      entries_[reading.key].outdated.reset();
    }
  };
  if (!readings.empty()) {
    co_await offload(prepare);
    co_await directory_.update(change);
    const std::scoped_lock lock(mutex_);
    folder_stamp_.reset();
  }
}

Task<> StatisticsManager::withdraw(const EntriesByKey& causes) {
  const Directory::Change change = [&](Catalog::Sources& sources) {
    bool changed = false;
    for (const auto& [key, entries] : causes) {
      const std::scoped_lock lock(mutex_);
      ++entries_[key].version;
      std::optional<Outdated>& outdated = entries_[key].outdated;
      if (const auto published = sources.statistics.extract(key)) {
        outdated = published.mapped()->index ? std::optional(Outdated{published.mapped()}) : std::nullopt;
        changed = true;
      }
      for (const EntryPtr& entry : outdated ? std::span(entries) : std::span<const EntryPtr>()) {
        std::ranges::transform(entry->pins(),
                               std::inserter(outdated->written_ids, outdated->written_ids.end()), &Pin::id);
      }
      if (outdated && (entries.empty() || !is_worth_mending(*outdated))) {
        outdated.reset();
      }
    }
    return changed;
  };
  co_await directory_.update(change);
}

Task<> StatisticsManager::drop(const EntriesByKey& causes) {
  const Budget unlimited;
  const Gate::Permit permit = co_await changing_.enter(unlimited);
  co_await withdraw(causes);
  const std::function<void()> remove_files = [&] {
    for (const auto& [key, entries] : causes) {
      files_.remove(key);
    }
  };
  try {
    co_await offload(remove_files);
  } catch (const std::system_error& error) {
    throw Error(ErrorCode::Unavailable, std::string("old statistics cannot be removed: ") + error.what());
  }
}

std::map<std::string, Place> StatisticsManager::keys_at(const Places* places) const {
  const SnapshotPtr snapshot = directory_.current();
  const Catalog::Sources& sources = snapshot->catalog->sources();
  std::map<std::string, Place> keys;
  for_each_listed(sources, [&](const BackendSettings& backend, const CollectionInfo& info) {
    if (const Place place = place_of(sources, backend, info); places == nullptr || places->contains(place)) {
      keys.emplace(key_of(backend, info), place);
    }
  });
  return keys;
}

Task<> StatisticsManager::note_writes(const Journal::Writes& writes) {
  if (writes.has_strangers) {
    const std::scoped_lock lock(mutex_);
    for (auto& [key, entry] : entries_) {
      ++entry.version;
      entry.outdated.reset();
    }
  }
  Places written;
  for (const EntryPtr& entry : writes.entries) {
    written = written | entry->written();
  }
  EntriesByKey causes;
  for (const auto& [key, place] : keys_at(writes.has_gap ? nullptr : &written)) {
    std::ranges::copy_if(
        writes.entries, std::back_inserter(causes[key]),
        [&, at = place](const EntryPtr& entry) { return !writes.has_gap && entry->written().contains(at); });
  }
  // There is no telling which rows of these have changed, so they cannot be mended.
  const SnapshotPtr snapshot = directory_.current();
  for (const std::string& key : followers_of(snapshot->catalog->sources(), written)) {
    causes[key].clear();
  }
  co_await drop(causes);
}

bool StatisticsManager::files_may_have_changed() const {
  if (directory_.current()->catalog->sealed_places().empty()) {
    return false;
  }
  const FileStamp stamp = files_.stamp_of_folder().value_or(FileStamp());
  const std::scoped_lock lock(mutex_);
  return stamp != folder_stamp_;
}

Task<> StatisticsManager::drop_those_whose_files_changed() {
  constexpr std::chrono::milliseconds kClockTick{20};
  // The gate may be held for as long as an index takes to write, so it is entered only if there is work.
  EntriesByKey changed;
  std::optional<FileStamp> folder;
  const std::function<void()> compare = [&] {
    changed.clear();
    folder = files_.stamp_of_folder().value_or(FileStamp());
    if (std::chrono::system_clock::now().time_since_epoch() < folder->modified + kClockTick) {
      folder.reset();
    }
    const SnapshotPtr snapshot = directory_.current();
    for (const auto& [key, statistics] : snapshot->catalog->sources().statistics) {
      const auto stamp = files_.stamp(key);
      if (const std::scoped_lock lock(mutex_); stamp != entries_[key].stamp) {
        changed[key];
      }
    }
  };
  co_await offload(compare);
  if (!changed.empty()) {
    const Budget unlimited;
    const Gate::Permit permit = co_await changing_.enter(unlimited);
    co_await offload(compare);
    co_await withdraw(changed);
  }
  const std::scoped_lock lock(mutex_);
  for (const auto& [key, none] : changed) {
    entries_[key].file_tried = false;
  }
  folder_stamp_ = folder;
}

Task<bool> StatisticsManager::load_once(Reading& reading) {
  std::optional<Statistics> statistics;
  if (const std::scoped_lock lock(mutex_); std::exchange(entries_[reading.key].file_tried, true)) {
    co_return false;
  }
  const std::function<void()> load = [&] {
    const auto stamp = files_.stamp(reading.key);
    statistics = files_.load(reading.key);
    const std::scoped_lock lock(mutex_);
    entries_[reading.key].stamp = stamp;
  };
  co_await offload(load);
  if (statistics) {
    reading.statistics = std::move(*statistics);
  }
  co_return statistics.has_value();
}

// Those whose files are damaged, which are then built again, and those that a smaller budget has no room for.
Task<> StatisticsManager::drop_unfit_indexes() {
  const Budget unlimited;
  const Gate::Permit permit = co_await changing_.enter(unlimited);
  const Directory::Change change = [&](Catalog::Sources& sources) {
    const std::size_t budget = sources.settings->limits.max_index_bytes;
    std::size_t used = 0;
    bool changed = false;
    for (auto& [key, statistics] : sources.statistics) {
      const bool is_damaged = statistics->index && !statistics->index->is_intact();
      if (is_damaged || used + index_bytes_of(*statistics) > budget) {
        Statistics kept = *statistics;
        take_index_away(kept, budget);
        kept.why_unindexed = is_damaged ? "" : kept.why_unindexed;
        statistics = std::make_shared<const Statistics>(std::move(kept));
        changed = true;
      }
      used += index_bytes_of(*statistics);
    }
    return changed;
  };
  co_await directory_.update(change);
}

// What is kept for mending would otherwise stay for good.
void StatisticsManager::forget_unsealed() {
  const SnapshotPtr snapshot = directory_.current();
  const auto sealed = keys_at(&snapshot->catalog->sealed_places());
  const std::scoped_lock lock(mutex_);
  for (auto& [key, entry] : entries_) {
    if (!sealed.contains(key)) {
      entry.outdated.reset();
    }
  }
}

Task<> StatisticsManager::verify(const std::stop_token& stop) {
  constexpr std::size_t kChecksAtOnce = 4;
  const RestoreWatch::Drop forget = [&](const Places& places) -> Task<> {
    EntriesByKey restored;
    for (const auto& [key, place] : keys_at(&places)) {
      restored[key];
    }
    co_await drop(restored);
  };
  const std::set<std::string> unchecked = co_await restores_.check(directory_.current(), stop, forget);
  const SnapshotPtr snapshot = directory_.current();
  const auto handles = collections_by_key(*snapshot, unchecked, stop);
  std::vector<Reading> loaded;
  EntriesByKey stale;
  const IndexedWork check = [&](std::size_t i) -> Task<> {
    const std::string& key = handles[i].first;
    Reading reading = begin_reading(handles[i].second.collection());
    const auto& published = snapshot->catalog->sources().statistics;
    if (!published.contains(key)) {
      const bool is_stored = co_await load_once(reading);
      if (!is_stored) {
        co_return;
      }
    }
    const Statistics& statistics = published.contains(key) ? *published.at(key) : reading.statistics;
    try {
      const std::string reason = co_await staleness_of(*snapshot->catalog, handles[i].second, statistics);
      if (!reason.empty() && version(key) == reading.version) {
        const Collection& collection = handles[i].second.collection();
        spdlog::log(collection.sealed ? spdlog::level::warn : spdlog::level::info,
                    "dropping the stale statistics of {}collection {}: {}",
                    collection.sealed ? "sealed " : "", collection.name, reason);
        stale[key];
      } else if (!published.contains(key)) {
        loaded.push_back(std::move(reading));
      }
    } catch (const Error& error) {
      spdlog::debug("cannot check statistics: {}", error.what());
      const std::scoped_lock lock(mutex_);
      entries_[key].file_tried = false;
    }
  };
  co_await for_each_concurrently(handles.size(), kChecksAtOnce, check);
  if (!loaded.empty()) {
    co_await publish(std::move(loaded), false);
  }
  if (!stale.empty()) {
    co_await drop(stale);
  }
  co_await drop_unfit_indexes();
  forget_unsealed();
}

}  // namespace csqld
