#pragma once

#include <map>
#include <mutex>
#include <set>

#include "router/io/gate.hpp"
#include "router/upkeep/directory.hpp"
#include "router/upkeep/restore_watch.hpp"

namespace csqld {

// Owns which statistics are in the catalog and in the state folder. Collections go by Collection::key().
// Safe to share between loops.
class StatisticsManager {
 public:
  using Keys = std::vector<std::string>;

  // The outcome of reading one collection.
  struct Reading {
    std::string key;
    Place place = 0;
    std::uint64_t version = 0;  // changes whenever the collection's statistics are dropped
    JournalFeed::Position began = 0;
    std::shared_ptr<const Statistics> statistics;
  };

  StatisticsManager(Directory& directory, Journal& journal)
      : directory_(directory), journal_(journal), restores_(journal) {}

  Reading begin_reading(const Collection& collection);
  // Keeps the readings that no write overlapped.
  Task<> store(std::vector<Reading> readings);
  // Null stands for all.
  Task<> drop_at(const Places* places);

  // Loads the files that have not been tried yet, and drops statistics that no longer fit their collection.
  Task<> verify(const std::stop_token& stop);

 private:
  struct Entry {
    std::uint64_t version = 0;
    bool file_tried = false;
  };

  std::uint64_t version(const std::string& key);
  Task<> drop(const Keys& keys);
  std::optional<std::filesystem::path> file_of(const std::string& key) const;
  Task<std::shared_ptr<const Statistics>> load_once(const std::string& key);
  Task<> publish(std::vector<Reading> readings, bool save);

  Directory& directory_;
  Journal& journal_;
  RestoreWatch restores_;
  Gate changing_;  // keeps the files and the catalog in step
  std::mutex mutex_;
  std::map<std::string, Entry> entries_;
};

}  // namespace csqld
