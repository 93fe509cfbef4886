#pragma once

#include <optional>
#include <unordered_map>
#include <vector>

#include "config/catalog/layout.hpp"
#include "parser/values/predicate.hpp"

namespace csqld {

// Where a hash rule sends the values that a predicate lists. Each value is hashed once, however many
// collections there are. With several keys, a leaf takes the other keys' values from the ANDs above it.
// The predicate must outlive this.
class HashSpread {
 public:
  HashSpread(const RoutingRule& rule, const Predicate& predicate);

  // The buckets in which the leaf can be true, or nothing if it can be in any.
  std::optional<std::vector<std::uint32_t>> buckets_for(const Leaf& leaf) const;
  // The leaf with only the values that belong in the collection.
  Predicate restrict_leaf(const Predicate& leaf, const Promise& promise) const;

 private:
  struct Spread {
    bool excluded = false;  // the values are those that the leaf refuses
    std::vector<std::pair<std::uint32_t, Value>> by_bucket;
  };

  void visit(const Predicate& predicate, const std::vector<ValueSet>& context);
  std::optional<Spread> spread(std::size_t key, const ValueSet& values, const std::vector<ValueSet>& context);
  const Spread* find(const Leaf& leaf) const;

  const RoutingRule* rule_;
  std::unordered_map<const Leaf*, std::optional<Spread>> spreads_;
  std::size_t combinations_left_ = 200'000;
};

}  // namespace csqld
