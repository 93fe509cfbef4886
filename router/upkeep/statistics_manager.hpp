#pragma once

#include <map>
#include <mutex>
#include <set>

#include "router/io/gate.hpp"
#include "router/upkeep/directory.hpp"
#include "router/upkeep/restore_watch.hpp"
#include "router/upkeep/statistics_files.hpp"

namespace csqld {

// Owns which statistics, with their indexes, are in the catalog and in the state folder. Collections go by
// Collection::key(). Safe to share between loops.
class StatisticsManager {
 public:
  // What a write took out of the catalog. It still holds for all rows but these.
  struct Outdated {
    std::shared_ptr<const Statistics> statistics;
    std::set<std::string, std::less<>> written_ids;
  };

  // The outcome of reading one collection.
  struct Reading {
    std::string key;
    Place place = 0;
    std::int64_t number = 0;    // as in its ties
    std::uint64_t version = 0;  // changes whenever the collection's statistics are dropped
    JournalFeed::Position began = 0;
    std::optional<Outdated> outdated;
    Statistics statistics;
  };

  StatisticsManager(Directory& directory, Journal& journal)
      : directory_(directory),
        journal_(journal),
        restores_(journal),
        files_(directory.current()->settings().state) {}

  const StatisticsFiles& files() const { return files_; }
  // What the other collections' indexes leave of limits.max_index_bytes.
  std::size_t room_for_index(const std::string& key) const;

  Reading begin_reading(const Collection& collection);
  // Whether a write has overlapped it.
  bool is_overtaken(const Reading& reading);
  // Keeps those that none has.
  Task<> store(std::vector<Reading> readings);
  Task<> note_writes(const Journal::Writes& writes);

  // Loads the files that have not been tried yet, and drops statistics that no longer fit their collection.
  Task<> verify(const std::stop_token& stop);
  // Another process with this state folder, such as `csqld load`, removes a collection's file before it
  // writes.
  bool files_may_have_changed() const;
  Task<> drop_those_whose_files_changed();

 private:
  struct Entry {
    std::uint64_t version = 0;
    bool file_tried = false;
    std::optional<FileStamp> stamp;  // of the file that is in the catalog
    std::optional<Outdated> outdated;
  };
  using EntriesByKey = std::map<std::string, std::vector<EntryPtr>>;

  std::uint64_t version(const std::string& key);
  // Null stands for all.
  std::map<std::string, Place> keys_at(const Places* places) const;
  // Without entries, nothing is kept to be mended.
  Task<> drop(const EntriesByKey& causes);
  Task<> withdraw(const EntriesByKey& causes);
  Task<bool> load_once(Reading& reading);
  Task<> publish(std::vector<Reading> readings, bool save);
  void fit_indexes(std::vector<Reading>& readings) const;
  Task<> drop_unfit_indexes();
  void forget_unsealed();

  Directory& directory_;
  Journal& journal_;
  RestoreWatch restores_;
  StatisticsFiles files_;
  Gate changing_;  // keeps the files and the catalog in step
  mutable std::mutex mutex_;
  std::map<std::string, Entry> entries_;
  std::optional<FileStamp> folder_stamp_;  // when the files were last compared
};

}  // namespace csqld
