#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "config/catalog/catalog.hpp"
#include "planner/pushdown/pushdown.hpp"
#include "router/io/http/remote_service.hpp"

namespace csqld {

// A query's vector, serialised once however many collections it goes to.
struct QueryVector {
  explicit QueryVector(Vector elements);

  Vector numbers;
  std::string json;
};

struct Page {
  std::size_t offset = 0;
  std::size_t limit = 0;
};

// A row to store. Chroma merges metadata, so the keys that the stored row must lose are listed.
struct RowChange {
  const Row* row = nullptr;
  std::vector<std::string> removed_keys;
};

// The collection's id is no longer known, or the collection is not as the catalog describes it.
class CollectionChanged : public Error {
 public:
  using Error::Error;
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
  // The collection that has this name now. Throws a CollectionChanged if none has.
  virtual Task<CollectionInfo> describe(const std::string& name, const Call& call) = 0;
  virtual Task<std::size_t> count_collections(const Call& call) = 0;

  virtual Task<std::size_t> count(const CollectionInfo& collection, const Call& call) = 0;
  // In the order in which the rows were first stored.
  virtual Task<Rows> get(const CollectionInfo& collection, const Selection& selection, Fields fields,
                         Page page, const Call& call) = 0;
  // The `limit` nearest rows, nearest first.
  virtual Task<Rows> nearest(const CollectionInfo& collection, const Selection& selection,
                             const QueryVector& vector, Fields fields, std::size_t limit,
                             const Call& call) = 0;

  // A read-only backend refuses these.
  virtual Task<> create(const std::string& name, Space space, const Call& call);
  // A row's document stays as it is stored if the new row has none.
  virtual Task<> upsert(const CollectionInfo& collection, std::span<const RowChange> changes,
                        const Call& call);
  virtual Task<> remove(const CollectionInfo& collection, std::span<const std::string> ids, const Call& call);
  // A small record kept with the store, under a name. Nothing if it was never written.
  virtual Task<std::optional<TableState::Record>> read_record(const std::string& name, const Call& call);
  virtual Task<> write_record(const std::string& name, const TableState::Record& record, const Call& call);

  CallCounts& counts() { return counts_; }

 private:
  CallCounts counts_;
};

// May read files, so it is not for an I/O thread.
std::shared_ptr<Backend> make_backend(const BackendSettings& settings);

}  // namespace csqld
