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

}  // namespace

std::optional<std::filesystem::path> StatisticsManager::file_of(const std::string& key) const {
  const auto folder = state_folder(directory_.current()->settings().state);
  return folder ? std::optional(*folder / "statistics" / fmt::format("{:016x}.stats", hash_bytes(key)))
                : std::nullopt;
}

std::uint64_t StatisticsManager::version(const std::string& key) {
  const std::scoped_lock lock(mutex_);
  return entries_[key].version;
}

StatisticsManager::Reading StatisticsManager::begin_reading(const Collection& collection) {
  return {collection.key(), collection.place, version(collection.key()), journal_.feed().position(), nullptr};
}

Task<> StatisticsManager::store(std::vector<Reading> readings) {
  return publish(std::move(readings), true);
}

Task<> StatisticsManager::publish(std::vector<Reading> readings, bool save) {
  const Budget unlimited;
  const Gate::Permit permit = co_await changing_.enter(unlimited);
  std::erase_if(readings, [&](const Reading& reading) {
    return version(reading.key) != reading.version ||
           journal_.feed().is_written_since(reading.began, Places({reading.place}));
  });
  const std::function<void()> write_files = [&] {
    for (const Reading& reading : readings) {
      try {
        if (const auto file = file_of(reading.key)) {
          write_file_atomically(*file, encode_statistics(*reading.statistics));
        }
      } catch (const std::exception& error) {
        spdlog::error("statistics will not outlast this process: {}", error.what());
      }
    }
  };
  if (save) {
    co_await offload(write_files);
  }
  const Directory::Change change = [&](Catalog::Sources& sources) {
    for (const Reading& reading : readings) {
      // What was loaded from a file is older than anything read since.
      if (save || !sources.statistics.contains(reading.key)) {
        sources.statistics[reading.key] = reading.statistics;
      }
    }
    return !readings.empty();
  };
  co_await directory_.update(change);
}

Task<> StatisticsManager::drop(const Keys& keys) {
  const Budget unlimited;
  const Gate::Permit permit = co_await changing_.enter(unlimited);
  for (const std::string& key : keys) {
    const std::scoped_lock lock(mutex_);
    ++entries_[key].version;
  }
  const Directory::Change change = [&](Catalog::Sources& sources) {
    return std::ranges::count_if(
               keys, [&](const std::string& key) { return sources.statistics.erase(key) > 0; }) > 0;
  };
  co_await directory_.update(change);
  const std::function<void()> remove_files = [&] {
    for (const std::string& key : keys) {
      if (const auto file = file_of(key)) {
        remove_file_durably(*file);
      }
    }
  };
  co_await offload(remove_files);
}

Task<> StatisticsManager::drop_at(const Places* places) {
  const SnapshotPtr snapshot = directory_.current();
  const Catalog::Sources& sources = snapshot->catalog->sources();
  Keys keys;
  for (const auto& [name, listing] : sources.listings) {
    const BackendSettings& backend = snapshot->settings().backends.at(name);
    for (const auto& [there, info] : listing->collections) {
      if (places == nullptr || places->contains(place_of(sources, backend, info))) {
        keys.push_back(Collection{.backend = &backend, .info = info}.key());
      }
    }
  }
  try {
    co_await drop(keys);
  } catch (const std::system_error& error) {
    throw Error(ErrorCode::Unavailable, std::string("old statistics cannot be removed: ") + error.what());
  }
}

Task<std::shared_ptr<const Statistics>> StatisticsManager::load_once(const std::string& key) {
  std::shared_ptr<const Statistics> statistics;
  const auto file = file_of(key);
  if (const std::scoped_lock lock(mutex_); !file || std::exchange(entries_[key].file_tried, true)) {
    co_return statistics;
  }
  const std::function<void()> load = [&] {
    try {
      if (const auto bytes = read_file(*file)) {
        statistics = std::make_shared<const Statistics>(decode_statistics(*bytes));
      }
    } catch (const std::exception& error) {
      spdlog::warn("ignoring the statistics in {}: {}", file->string(), error.what());
    }
  };
  co_await offload(load);
  co_return statistics;
}

Task<> StatisticsManager::verify(const std::stop_token& stop) {
  constexpr std::size_t kChecksAtOnce = 4;
  const RestoreWatch::Drop forget = [&](const Places& places) { return drop_at(&places); };
  const std::set<std::string> unchecked = co_await restores_.check(directory_.current(), stop, forget);
  const SnapshotPtr snapshot = directory_.current();
  const auto handles = collections_by_key(*snapshot, unchecked, stop);
  std::vector<Reading> loaded;
  Keys stale;
  const IndexedWork check = [&](std::size_t i) -> Task<> {
    const std::string& key = handles[i].first;
    Reading reading = begin_reading(handles[i].second.collection());
    const auto& published = snapshot->catalog->sources().statistics;
    if (published.contains(key)) {
      reading.statistics = published.at(key);
    } else {
      reading.statistics = co_await load_once(key);
    }
    if (!reading.statistics) {
      co_return;
    }
    try {
      const std::string reason =
          co_await staleness_of(*snapshot->catalog, handles[i].second, *reading.statistics);
      if (!reason.empty() && version(key) == reading.version) {
        const Collection& collection = handles[i].second.collection();
        spdlog::log(collection.sealed ? spdlog::level::warn : spdlog::level::info,
                    "dropping the stale statistics of {}collection {}: {}",
                    collection.sealed ? "sealed " : "", collection.name, reason);
        stale.push_back(key);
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
}

}  // namespace csqld
