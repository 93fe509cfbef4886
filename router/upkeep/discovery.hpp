#pragma once

#include <map>
#include <mutex>

#include "router/io/gate.hpp"
#include "router/upkeep/directory.hpp"

namespace csqld {

// Keeps the catalog's lists of collections true to the backends. Safe to share between loops.
class Discovery {
 public:
  // How a collection is to be made.
  struct Model {
    Space space = Space::Cosine;
    std::string blueprint;  // see Backend::blueprint_of
  };

  explicit Discovery(Directory& directory) : directory_(directory) {}

  // Lists the backend, and creates the collections that writable tables name and it lacks.
  // Callers that arrive together share one listing.
  Task<> refresh(std::string backend, Budget budget);

  // Refreshes if the backend has another number of collections than the catalog.
  Task<> refresh_if_count_differs(const std::string& backend, const Budget& budget);

  // Replaces a collection that has never held a row. The catalog shows that after the next refresh.
  Task<> make_again(const Snapshot& snapshot, const Collection& unused, const Model& model);

 private:
  Task<Listing> list_and_create(const Snapshot& snapshot, const std::string& backend, const Budget& budget);
  Task<> publish(const Snapshot& snapshot, const std::string& backend, Listing listing);

  Directory& directory_;
  NamedGates gates_;
  std::mutex mutex_;
  std::map<std::string, Clock::time_point> listed_since_;  // when the last good listing was asked for
};

}  // namespace csqld
