#pragma once

#include <optional>
#include <string>
#include <vector>

#include "config/catalog/catalog.hpp"
#include "planner/pruning/hash_spread.hpp"

namespace csqld {

// What may be believed about where a table's rows are.
struct Knowledge {
  bool rules = true;
  bool statistics = true;
  // Whether a rule may also drop a test that it says is always true. Rows must then be tested again,
  // in case the promise was broken.
  bool rules_may_widen = true;
};

// A predicate as it applies to one collection.
struct Residual {
  Predicate predicate;  // FALSE if no row there can pass
  bool widened_by_rule = false;
};

// Puts what is known of each collection into a predicate. The table must outlive it.
class Pruner {
 public:
  Pruner(const Table& table, Predicate predicate, Knowledge knowledge);

  // Every collection whose residual is not FALSE, and perhaps others; found through the rules' indexes.
  CollectionSet candidates() const { return candidates_for(predicate_); }

  // `reasons`, if given, gets a sentence for each verdict that changed the predicate.
  Residual residual(std::size_t collection, std::vector<std::string>* reasons = nullptr) const;

 private:
  class Refiner;

  CollectionSet candidates_for(const Predicate& predicate) const;
  CollectionSet candidates_by_rule(std::size_t rule, const Leaf& leaf) const;

  const Table& table_;
  Predicate predicate_;
  Knowledge knowledge_;
  std::vector<std::optional<HashSpread>> spreads_;  // for each rule in use
};

}  // namespace csqld
