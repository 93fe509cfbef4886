#pragma once

#include "router/upkeep/duplicate_ids.hpp"
#include "router/upkeep/jobs.hpp"
#include "router/writes/table_lease.hpp"

namespace csqld {

inline constexpr std::size_t kDefaultRebuildBatch = 500;

struct RebuildReport {
  std::size_t rows_checked = 0;
  std::size_t rows_moved = 0;
  std::size_t rows_left = 0;          // out of place, and not movable
  std::vector<std::string> problems;  // about the first few of those
  DuplicateIds duplicates;
};

// Moves each misplaced row to a collection that its table's rules allow, a batch at a time. So it can stop
// anywhere and be run again.
Task<> move_misplaced_rows(TableLease& lease, StateManager& state, std::size_t batch_size,
                           Jobs::Progress& progress, RebuildReport& report);

}  // namespace csqld
