#pragma once

#include <atomic>

#include "router/upkeep/analyze.hpp"

namespace csqld {

// The daemon's background work: listing backends, keeping up with the journal and replaying it, checking and
// gathering statistics.
class Upkeep {
 public:
  Upkeep(Directory& directory, Discovery& discovery, StateManager& state, StatisticsManager& statistics,
         Analyzer& analyzer, Journal& journal)
      : directory_(directory),
        discovery_(discovery),
        state_(state),
        statistics_(statistics),
        analyzer_(analyzer),
        journal_(journal) {}

  // Runs until a stop is requested, which must be done on this task's loop.
  Task<> run(std::stop_token stop);

  // Looks once at every backend, table and statistic. Failures are logged.
  Task<> refresh_everything(std::stop_token stop);

  // Why queries cannot all be answered yet, if they cannot.
  std::optional<std::string> why_not_ready() const;
  // Whether it has tried once to list the backends and read the state.
  bool has_looked() const { return has_looked_; }
  // Whether it has then done what it could, for now, about writes that were interrupted.
  bool has_replayed() const;

 private:
  Task<> list_backends(const Budget& budget);
  Task<> follow_journal(const Budget& budget);
  Task<> look_for_doubles(const Budget& budget);
  Task<> audit_tables(const Budget& budget);
  Task<> check_state_folder();
  Task<> keep_refreshing(const Budget& budget);
  Task<> keep_journal(const Budget& budget);
  Task<> keep_following(const Budget& budget);
  Task<> keep_replaying(const Budget& budget);
  Task<> keep_analysing(const Budget& budget);
  void log_failure(const std::string& subject, const std::exception& error);

  Directory& directory_;
  Discovery& discovery_;
  StateManager& state_;
  StatisticsManager& statistics_;
  Analyzer& analyzer_;
  Journal& journal_;
  Throttle failure_logs_;
  std::atomic<bool> has_looked_ = false;
  std::atomic<bool> has_replayed_ = false;
  std::atomic<bool> cannot_write_ = false;  // since the start
};

}  // namespace csqld
