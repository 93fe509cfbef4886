#pragma once

#include "router/upkeep/discovery.hpp"
#include "router/upkeep/state_manager.hpp"

namespace csqld {

struct FreshTable {
  SnapshotPtr snapshot;
  std::shared_ptr<const Table> table;
};

// Brings what the catalog says of one table up to date, on demand. Safe to share between loops.
class Refresher {
 public:
  enum class Check : std::uint8_t {
    Listing,
    Count,  // list a backend only if it has another number of collections than the catalog
  };

  Refresher(Directory& directory, Discovery& discovery, StateManager& state)
      : directory_(directory), discovery_(discovery), state_(state) {}

  // Looks at the backends that the table uses or could use, and syncs its state. Throws the first failure,
  // after it has done what it could.
  Task<> refresh(std::string table, Budget budget, Check check = Check::Listing);
  // The table after a refresh. Throws if that fails, or the table cannot be resolved.
  Task<FreshTable> require(std::string table, Check check = Check::Listing);
  // The table that a statement names, after a refresh if its backends answer.
  Task<FreshTable> find(const syntax::Placed<std::string>& name, const Access& access, const Budget& budget);

 private:
  Directory& directory_;
  Discovery& discovery_;
  StateManager& state_;
};

// A share of the time left, for a look at the backends that must leave time for the statement itself.
Budget budget_for_refresh(const Budget& budget);

}  // namespace csqld
