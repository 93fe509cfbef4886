#pragma once

#include "router/io/memory.hpp"
#include "router/upkeep/collection_handle.hpp"
#include "router/writes/journal/ports.hpp"

namespace csqld {

// The collections of a scope as one snapshot has them, for the write protocol to read and change.
class CollectionRows final : public RowStore {
 public:
  // Errors name the collections as `table` does, if there is one, and its rules spare lookups if `by_rules`.
  CollectionRows(SnapshotPtr snapshot, std::shared_ptr<const Table> table, const Places& scope, bool by_rules,
                 const Budget& budget);

  Places existing(const Places& places) const override;
  bool has_transactions(Place place) const override {
    return handles_.contains(place) && handles_.at(place).collection().info.has_transactions;
  }
  bool is_sealed(Place place) const override { return snapshot_->catalog->sealed_places().contains(place); }
  Task<Copies> find(const Places& places, const std::vector<std::string>& ids) override;
  Task<Copies> read(const Ids& ids, Fields fields) override;
  Task<> upsert(const Upserts& upserts, WriteGuard& guard) override;
  Task<> remove(const Ids& ids, WriteGuard& guard) override;
  Task<> wait_for_transactions(Place place) override { return handles_.at(place).wait_for_transactions(); }

  // Nothing if it is not the table's.
  std::optional<std::size_t> position_of(Place place) const;
  // A renamed collection keeps its id, so rows could go to one that is no longer the table's.
  Task<> confirm_unchanged(const Places& places) const;

 private:
  Task<> collect(Place place, Predicate ids, Fields fields, Copies& found);

  SnapshotPtr snapshot_;
  std::shared_ptr<const Table> table_;
  std::shared_ptr<const Table> others_;
  bool by_rules_;
  std::map<Place, CollectionHandle> handles_;
  MemoryCharge charge_;  // for the whole rows that were last read
};

}  // namespace csqld
