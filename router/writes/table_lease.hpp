#pragma once

#include "router/upkeep/refresher.hpp"
#include "router/writes/collection_rows.hpp"
#include "router/writes/journal/lease.hpp"
#include "router/writes/premise.hpp"

namespace csqld {

// The lease on one table's collections, with a catalog that is no older than the lease. It is for one task.
class TableLease {
 public:
  struct Terms {
    std::string table;
    Budget budget;  // its deadline is only for the wait
    bool rebuilds = false;
    // Stored vectors will change collection, so every collection's space must be known.
    bool moves_vectors = false;
    // Where the rows come from. The table's collections are made like it, if they have nothing else to go by.
    const CollectionHandle* source = nullptr;
    Clock::time_point end_of_work = Clock::time_point::max();
  };

  // What a store with transactions checks as it makes a change. A row that moves must be wholly as it was
  // read.
  struct Conditions {
    Premise premise;
    std::optional<Predicate>
        token_filter;      // the rows must pass it, and the rules, as the store would keep them
    bool deletes = false;  // otherwise a row that leaves its collection lives on elsewhere
  };

  TableLease(Directory& directory, Discovery& discovery, Refresher& refresher, StateManager& state,
             Journal& journal, Terms terms)
      : directory_(directory),
        discovery_(discovery),
        refresher_(refresher),
        state_(state),
        terms_(std::move(terms)),
        lease_(journal) {}

  // Waits for the lease, unless it is held already, and takes a fresh look at the table.
  Task<> renew(Refresher::Check check);
  // What is read from here on decides what is written, so a renewal must fail rather than let others go
  // first.
  void hold_without_a_break() { is_unbroken_ = true; }
  // Never throws an Error.
  Task<> release();

  // Whether a collection has got its first row, and so its dimension, since the last renewal.
  bool is_stale() const { return is_stale_; }
  // These change with each renewal.
  const FreshTable& fresh() const { return fresh_; }
  const Table& table() const { return *fresh_.table; }
  // Null if it is not the table's.
  const Collection* collection_at(Place place) const;
  std::optional<std::size_t> position_of(Place place) const { return rows_->position_of(place); }
  // For work that can be given up at any moment, as embedding can.
  Budget patience() const { return {terms_.end_of_work, terms_.budget.stop}; }
  MemoryAccount* memory() const { return terms_.budget.memory; }

  Task<Changeset> look_up(const std::vector<std::string>& ids, std::optional<Places> where) {
    return lease_.look_up(*rows_, ids, std::move(where));
  }
  std::vector<std::string> pinned_ids() const { return lease_.pinned_ids(); }
  // Throws a StaleCatalog unless the collections that get rows, and those with transactions that lose any,
  // are still as the catalog has them.
  Task<> confirm_collections(const Changeset& batch);
  // See Lease::apply. Gives the ids of the rows that it was to delete, and that had gone by then.
  Task<std::vector<std::string>> apply(Changeset batch, const Conditions& conditions, bool last);

 private:
  Task<> wait_for_lease();
  void check_stored(const CollectionInfo& home, Row row, const std::optional<Predicate>& token_filter) const;
  std::set<const Row*> rows_that_move(const Changeset& batch) const;
  bool reorders(const Changeset& batch) const;
  Task<bool> measure_spaces();
  Task<bool> remake_plain_collections();

  Directory& directory_;
  Discovery& discovery_;
  Refresher& refresher_;
  StateManager& state_;
  Terms terms_;
  Lease lease_;
  FreshTable fresh_;
  std::optional<CollectionRows> rows_;
  std::set<std::string> remade_;
  bool is_stale_ = false;
  bool is_unbroken_ = false;
  bool filled_a_collection_ = false;
};

// Throws unless the table is writable, and each of its collections is surely not another of them.
void require_writable(const Table& table);

}  // namespace csqld
