#pragma once

#include "planner/pruning/route.hpp"

namespace csqld {

// How a scan goes by its collection's index.
struct IndexUse {
  const CollectionIndex* index = nullptr;
  Predicate filter;      // that the index tests
  KeyNames keys;         // that the rows need
  bool fetches = false;  // they need more than the index holds, so those that pass are then read by id
};

// What the operators above a scan do with its rows.
struct RowDemand {
  enum class Purpose : std::uint8_t { Any, InStoredOrder, Nearest, Keywords };

  Purpose purpose = Purpose::Any;
  bool only_orders = false;  // a Fetch will read the rest
};

struct IndexChoice {
  std::optional<IndexUse> use;
  std::string why_not;  // empty for a collection that is not meant to have an index
};

// Null unless the collection has one that holds just now.
const CollectionIndex* index_of(const Collection& collection);

// `filter` is what the rows must be tested for, and `names_ids` whether the store could go straight to them.
IndexChoice choose_index(const Query& query, const Collection& collection, const Predicate& filter,
                         bool names_ids, RowDemand demand);

// Whether the index can give each group's share, and so spare making a row of each.
bool index_can_group(const CollectionIndex& index, const Grouping& grouping);
inline constexpr std::size_t kMostKeysGroupedInIndex = 4;

}  // namespace csqld
