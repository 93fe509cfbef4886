#pragma once

#include "router/io/memory.hpp"
#include "router/upkeep/collection_handle.hpp"
#include "router/writes/journal/ports.hpp"

namespace csqld {

// By the hash of its identity, as the journal knows it. Null if the settings lack it.
const BackendSettings* backend_with_hash(std::uint64_t identity, const Settings& settings);

// The collections of a scope as one snapshot has them, for the write protocol to read and change.
class CollectionRows final : public RowStore {
 public:
  // Errors name the collections as `table` does, if there is one, and its rules spare lookups if `by_rules`.
  CollectionRows(SnapshotPtr snapshot, std::shared_ptr<const Table> table, const Places& scope, bool by_rules,
                 const Budget& budget);

  Places existing(const Places& places) const override;
  std::string transactional_store(Place place) const override;
  bool is_sealed(Place place) const override { return snapshot_->catalog->sealed_places().contains(place); }
  JournalState::Origins origins_of(const Places& places) const override;
  bool has_backend_of(const JournalState::Origin& origin) const override {
    return backend_with_hash(origin.backend, snapshot_->settings()) != nullptr;
  }
  std::optional<Place> successor_of(Place place, const JournalState::Origin& origin,
                                    const Places& written) const override;
  std::optional<std::string> refusal_to_store(Place place, const Row& row) const override;
  bool cascades(Place place) const override;
  Task<Copies> find(const Places& places, const std::vector<std::string>& ids) override;
  Task<Copies> read(const Ids& ids, Fields fields) override;
  Task<> upsert(const Changes& upserts, WriteGuard& guard) override;
  Task<> remove(const Ids& ids, WriteGuard& guard) override;
  Task<Pending> prepare(const Changes& changes, WriteGuard& guard) override;
  Task<> wait_for_transactions(Place place) override { return handles_.at(place).wait_for_transactions(); }
  Task<std::optional<bool>> was_committed(const std::string& store, const std::string& receipt) override;

  // Nothing if it is not the table's.
  std::optional<std::size_t> position_of(Place place) const;
  // A renamed collection keeps its id, so rows could go to one that is no longer the table's.
  Task<> confirm_unchanged(const Places& places) const;

 private:
  Task<> collect(Place place, Predicate ids, Fields fields, Copies& found);
  Task<> send(Transaction& transaction, const Changes& changes, bool removals, WriteGuard& guard) const;

  SnapshotPtr snapshot_;
  std::shared_ptr<const Table> table_;
  std::shared_ptr<const Table> others_;
  bool by_rules_;
  std::stop_token stop_;
  std::map<Place, CollectionHandle> handles_;
  JournalState::Stores stores_;
  MemoryCharge charge_;  // for the whole rows that were last read
};

}  // namespace csqld
