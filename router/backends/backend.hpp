#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "config/catalog/catalog.hpp"
#include "router/backends/cost_meter.hpp"
#include "router/backends/cursor.hpp"
#include "router/backends/record_store.hpp"

namespace csqld {

// A row to store, and the one that it replaces, if any. In a transaction, one with no row is a removal.
struct RowChange {
  const Row* row = nullptr;
  const Row* stored = nullptr;

  const std::string& id() const { return (row != nullptr ? row : stored)->id; }
  std::vector<std::string> removed_keys() const;
  bool keeps_vector() const { return stored != nullptr && stored->embedding == row->embedding; }
};

// The collection's id is no longer known, or the collection is not as the catalog describes it.
class CollectionChanged : public Error {
 public:
  using Error::Error;
};

[[noreturn]] void throw_changed_meanwhile(std::string_view id);

// Changes to collections of one store, which makes all of them or none. Destroying it gives them up. Each
// call needs a guard, and the collections must outlive it.
class Transaction {
 public:
  virtual ~Transaction() = default;

  virtual Task<> remove(const CollectionInfo& collection, std::span<const RowChange> removals,
                        const Call& call) = 0;
  virtual Task<> upsert(const CollectionInfo& collection, std::span<const RowChange> changes,
                        const Call& call) = 0;
  // Makes the checks that the store would leave until the commit. Gives a receipt for was_committed().
  virtual Task<std::string> check(const Call& call) = 0;
  // Tells the guard if the fate of this is unknown.
  virtual Task<> commit(const Call& call) = 0;
};

// All of csqld's access to a store of collections. Safe to share between loops. Arguments must live until
// the task ends. Failures are thrown as Errors, which leave naming the collection to the caller.
class Backend {
 public:
  Backend() = default;
  Backend(const Backend&) = delete;
  Backend& operator=(const Backend&) = delete;
  virtual ~Backend() = default;

  // Whether it holds a copy of its rows, made when it was opened, and calls no server.
  virtual bool is_in_memory() const { return false; }

  virtual Task<Listing> list(const Call& call) = 0;
  // Throws if the settings name a part of the store that is not there, though it can be listed.
  virtual Task<> check_exists(const Listing& /*listing*/, const Call& /*call*/) { co_return; }
  // Why no collection can have this name, if none can.
  virtual std::optional<std::string> refusal_to_create(const std::string& name) const;
  // The collection that has this name now. Throws a CollectionChanged if none has.
  virtual Task<CollectionInfo> describe(const std::string& name, const Call& call) = 0;
  virtual Task<std::size_t> count_collections(const Call& call) = 0;

  virtual Task<std::size_t> count(const CollectionInfo& collection, const Call& call) = 0;
  // Its real space. Where the listing left that in doubt, this takes a search with a vector of `dimension`,
  // once; later listings then give it.
  virtual Task<Space> measure_space(const CollectionInfo& collection, std::size_t /*dimension*/,
                                    const Call& /*call*/) {
    co_return collection.space;
  }
  // `scan` is from the collection's own dialect. The collection must outlive the cursor.
  virtual std::unique_ptr<Cursor> open(const CollectionInfo& collection,
                                       const std::shared_ptr<const Prepared>& scan,
                                       const CursorOptions& options) = 0;

  // What create() needs to make a collection like this one: its index's settings, its embedding function and
  // its metadata. Empty if there is nothing to copy.
  virtual Task<std::string> blueprint_of(const CollectionInfo& /*collection*/, const Call& /*call*/) {
    co_return std::string();
  }

  // A read-only backend refuses these.
  virtual Task<> create(const std::string& name, Space space, const std::string& blueprint, const Call& call);
  // Frees the name of a collection that has never held a row. One that turns out to have is left as it is.
  virtual Task<> discard_unused(const CollectionInfo& collection, const Call& call);
  // These two are for collections without transactions, and the next three for those with them.
  virtual Task<> upsert(const CollectionInfo& collection, std::span<const RowChange> changes,
                        const Call& call);
  virtual Task<> remove(const CollectionInfo& collection, std::span<const std::string> ids, const Call& call);
  virtual Task<std::unique_ptr<Transaction>> begin(std::span<const CollectionInfo* const> collections,
                                                   const Call& call);
  // Until each transaction that any daemon has begun on it has been committed or given up.
  virtual Task<> wait_for_transactions(const CollectionInfo& /*collection*/, const Call& /*call*/) {
    co_return;
  }
  // Of a transaction that has ended. Nothing if the store cannot be sure.
  virtual Task<std::optional<bool>> was_committed(const std::string& /*receipt*/, const Call& /*call*/) {
    co_return std::nullopt;
  }
  virtual RecordStore& records();

  CallCounts& counts() { return counts_; }
  CostMeter& costs() { return costs_; }

 private:
  CallCounts counts_;
  CostMeter costs_;
};

// May read files, so it is not for an I/O thread.
std::shared_ptr<Backend> make_backend(const BackendSettings& settings);

}  // namespace csqld
