#pragma once

#include "router/upkeep/keepers.hpp"

namespace csqld {

struct AnalysisReport {
  std::size_t collections = 0;
  std::size_t rows = 0;
  std::size_t misplaced = 0;
  std::string first_misplaced;
  std::vector<std::string> changed;  // collections that were written to while they were read
};

// Reads every row of the table, keeps the statistics, and sets or clears its need for a repartition.
Task<AnalysisReport> analyze_table(Keepers& keepers, std::string table);

// Analyses the sealed collections that have no statistics. A table's ANALYZE takes that work over.
Task<> analyze_sealed(Keepers& keepers, std::stop_token stop);

// Adds the table's size to the job's totals, and returns its number of rows.
Task<std::size_t> measure_job(const Snapshot& snapshot, const Table& table, Jobs::Progress& progress);

}  // namespace csqld
