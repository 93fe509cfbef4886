#pragma once

#include <map>
#include <mutex>
#include <set>

#include "router/io/gate.hpp"
#include "router/upkeep/directory.hpp"

namespace csqld {

// Owns which statistics are in the catalog and in the state folder. Collections go by Collection::key().
// Safe to share between loops.
class StatisticsManager {
 public:
  using Keys = std::vector<std::string>;

  // The outcome of reading one collection, and its version() from before the reading.
  struct Reading {
    std::string key;
    std::uint64_t version = 0;
    std::shared_ptr<const Statistics> statistics;
  };

  explicit StatisticsManager(Directory& directory) : directory_(directory) {}

  // Changes whenever the collection's statistics are dropped.
  std::uint64_t version(const std::string& key);
  // Keeps the readings that no write overlapped.
  Task<> store(std::vector<Reading> readings);
  Task<> drop(const Keys& keys);

  // From begin to end the collections have no statistics, and can get none.
  Task<> begin_writing(const Keys& keys);
  void end_writing(const Keys& keys);

  // Loads the files that have not been tried yet, and drops statistics that no longer fit their collection.
  Task<> verify(const std::stop_token& stop);

 private:
  struct Entry {
    std::uint64_t version = 0;
    std::size_t writers = 0;
    bool file_tried = false;
  };

  std::optional<std::filesystem::path> file_of(const std::string& key) const;
  Task<std::shared_ptr<const Statistics>> load_once(const std::string& key);
  Task<> publish(std::vector<Reading> readings, bool save);

  Directory& directory_;
  Gate changing_;  // keeps the files and the catalog in step
  std::mutex mutex_;
  std::map<std::string, Entry> entries_;
};

StatisticsManager::Keys keys_of(const Table& table);

// Whether any table seals the collection.
bool is_sealed_anywhere(const Catalog& catalog, const Collection& collection);

}  // namespace csqld
