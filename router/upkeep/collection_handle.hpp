#pragma once

#include "router/upkeep/directory.hpp"

namespace csqld {

// One collection, for work that has no deadline as a whole: each call has its own, and errors name the
// collection. The snapshot and the table must outlive it.
class CollectionHandle {
 public:
  CollectionHandle(const Snapshot& snapshot, const Table& table, std::size_t position,
                   std::stop_token stop = {})
      : snapshot_(&snapshot), table_(&table), position_(position), stop_(std::move(stop)) {}

  const Collection& collection() const { return table_->collections[position_]; }
  std::size_t position() const { return position_; }

  // Throws a StaleCatalog unless the name still stands for the collection that the catalog describes.
  Task<> confirm_unchanged() const;
  Task<std::size_t> count() const;
  Task<Space> space() const;
  Task<std::string> blueprint() const;
  // Gives `take` the rows that pass, a page at a time.
  using TakePage = std::function<Task<>(Rows&, Cursor&)>;
  Task<> scan(Predicate filter, Fields fields, const TakePage& take) const;
  // Those that exist, in any order.
  Task<Rows> rows_with_ids(std::span<const std::string> ids, Fields fields) const;
  Task<> upsert(std::span<const RowChange> changes, WriteGuard& guard) const;
  Task<> remove(std::span<const std::string> ids, WriteGuard& guard) const;
  Task<> wait_for_transactions() const;

  // For any other call. It gets more time for each of the `rows` that it writes.
  using Action = std::function<Task<>(Backend&, const CollectionInfo&, const Call&)>;
  Task<> perform(const Action& action, std::size_t rows = 0, WriteGuard* guard = nullptr) const;

 private:
  const Snapshot* snapshot_;
  const Table* table_;
  std::size_t position_;
  std::stop_token stop_;
};

}  // namespace csqld
