#pragma once

#include "router/upkeep/duplicate_ids.hpp"
#include "router/upkeep/jobs.hpp"
#include "router/upkeep/refresher.hpp"
#include "router/upkeep/statistics_manager.hpp"

namespace csqld {

struct AnalysisReport {
  std::size_t collections = 0;
  std::size_t rows = 0;
  std::size_t misplaced = 0;
  std::string first_misplaced;
  std::vector<std::string> changed;  // collections that were written to while they were read
  DuplicateIds duplicates;           // in a writable table
  std::string missing_rows;          // see Integrity
};

// Reads tables to make their statistics and to check where their rows are. Safe to share between loops.
class Analyzer {
 public:
  Analyzer(Directory& directory, Refresher& refresher, StateManager& state, StatisticsManager& statistics,
           Journal& journal, Jobs& jobs)
      : directory_(directory),
        refresher_(refresher),
        state_(state),
        statistics_(statistics),
        journal_(journal),
        jobs_(jobs) {}

  // Reads every row of the table, keeps the statistics, and sets or clears its need for a repartition.
  Task<AnalysisReport> analyze(std::string table);
  // Analyses the sealed collections that have no statistics. A table's ANALYZE takes that work over.
  Task<> analyze_sealed(std::stop_token stop);

 private:
  Task<AnalysisReport> analyze_whole(const std::string& name, Jobs::Progress& progress);
  Task<bool> analyze_some_sealed(const std::string& name, std::string& last, const std::stop_token& stop);

  Directory& directory_;
  Refresher& refresher_;
  StateManager& state_;
  StatisticsManager& statistics_;
  Journal& journal_;
  Jobs& jobs_;
  NamedGates locks_;  // by table
};

// Adds the table's size to the job's totals, and returns its number of rows.
Task<std::size_t> measure_job(const Snapshot& snapshot, const Table& table, Jobs::Progress& progress);

}  // namespace csqld
