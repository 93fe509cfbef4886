#pragma once

#include <memory>
#include <mutex>

#include "config/catalog/catalog.hpp"
#include "router/backends/backend.hpp"
#include "router/embedders/embedder.hpp"

namespace csqld {

struct Services {
  ByName<std::shared_ptr<Backend>> backends;
  ByName<std::shared_ptr<Embedder>> embedders;
  std::shared_ptr<RecordedEmbedders> recorded_embedders = std::make_shared<RecordedEmbedders>();
};

// The world as one request sees it. Whoever holds it keeps all that it points to alive.
struct Snapshot {
  std::shared_ptr<const Catalog> catalog;
  std::shared_ptr<const Services> services;
  // Until then, no other replica can have moved rows without the catalog showing it.
  Clock::time_point lease_end = Clock::time_point::max();

  const Settings& settings() const { return catalog->settings(); }
  Backend& backend(std::string_view name) const { return *services->backends.find(name)->second; }
  Backend& backend_of(const Collection& collection) const { return backend(collection.backend->name); }
  Task<std::shared_ptr<Embedder>> embedder(const EmbedderSettings& wanted, const Budget& budget) const;
  bool lease_holds() const { return lease_end == Clock::time_point::max() || Clock::now() < lease_end; }
  // Null unless the table is in the config.
  std::shared_ptr<const Table> configured_table(std::string_view name) const;
};

using SnapshotPtr = std::shared_ptr<const Snapshot>;

// Holds the current snapshot. Safe to share between loops.
class Directory {
 public:
  Directory(Catalog::Sources sources, Services services);

  SnapshotPtr current() const;

  // Publishes a catalog made from changed sources, unless `change` returns false. `change` runs on another
  // thread, one at a time.
  using Change = std::function<bool(Catalog::Sources&)>;
  Task<> update(const Change& change, std::shared_ptr<const Services> new_services = nullptr);
  void extend_lease(Clock::time_point end);

 private:
  std::mutex update_mutex_;
  mutable std::mutex mutex_;
  SnapshotPtr current_;
};

}  // namespace csqld
