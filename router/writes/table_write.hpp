#pragma once

#include "router/io/memory.hpp"
#include "router/upkeep/collection_handle.hpp"
#include "router/upkeep/state_manager.hpp"
#include "router/writes/write_plan.hpp"

namespace csqld {

// What readers must be told before a change begins.
struct WriteIntent {
  Activity activity = Activity::None;
  StatisticsManager::Keys collections;
  std::vector<std::string> moving_ids;  // of rows that a write takes out of a collection
};

// One request's rows on their way into a table. The caller holds the table's lock.
class TableWrite {
 public:
  TableWrite(StateManager& state, SnapshotPtr snapshot, const std::string& table,
             std::vector<NumberedRow>& rows, const Access& access, MemoryAccount* memory);

  const Table& table() const { return *table_; }
  // Checks and embeds the rows, and works out what each collection gets and loses. It changes none.
  Task<> prepare();
  WriteIntent intent() const;
  Task<> apply();

 private:
  Task<> embed_documents();
  Task<StoredRows> find_stored_rows();
  Activity activity() const;

  StateManager& state_;
  SnapshotPtr snapshot_;
  std::shared_ptr<const Table> table_;
  std::vector<NumberedRow>& rows_;
  std::optional<Predicate> token_filter_;
  MemoryCharge charge_;
  std::vector<std::pair<CollectionHandle, CollectionWrite>> writes_;
};

}  // namespace csqld
