#pragma once

#include "router/upkeep/jobs.hpp"
#include "router/upkeep/refresher.hpp"
#include "router/writes/rebuild.hpp"
#include "router/writes/table_write.hpp"

namespace csqld {

// Everything that changes rows goes through this, one change of a table at a time. Safe to share between
// loops.
class Writer {
 public:
  Writer(Directory& directory, Refresher& refresher, StateManager& state, StatisticsManager& statistics,
         Jobs& jobs)
      : directory_(directory), refresher_(refresher), state_(state), statistics_(statistics), jobs_(jobs) {}

  // Stores JSON Lines of rows, each in the place of the table's row of that id, and returns how many there
  // were. Every row is checked before any is written. A request that fails midway is safe to repeat.
  Task<std::size_t> write(const std::string& table, std::string_view lines, const Access& access,
                          MemoryAccount* memory);
  Task<RebuildReport> rebuild(std::string table, std::size_t batch_size);
  // Keeps writes to the table out while the permit is held. Throws if the table is being rebuilt.
  Task<Gate::Permit> lock(const std::string& table, const Budget& budget);

 private:
  // Runs `work` with the intent announced, and with no statistics for its collections.
  Task<> announced(const std::string& table, const WriteIntent& intent, Task<> work);

  Directory& directory_;
  Refresher& refresher_;
  StateManager& state_;
  StatisticsManager& statistics_;
  Jobs& jobs_;
  NamedGates locks_;
};

// Throws unless the table is writable, and each of its collections is surely not another of them.
void require_writable(const Table& table);

}  // namespace csqld
