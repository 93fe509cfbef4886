#pragma once

#include <boost/dynamic_bitset.hpp>
#include <string_view>
#include <vector>

#include "config/catalog/layout.hpp"

namespace csqld {

// One bit for each collection of a table.
using CollectionSet = boost::dynamic_bitset<std::uint64_t>;

// A routing rule laid over a table's collections, which finds those that may hold a value without
// visiting the rest. The rule must outlive it.
class RuleIndex {
 public:
  RuleIndex(const RoutingRule& rule, const std::vector<std::string_view>& collections);

  const RoutingRule& rule() const { return *rule_; }
  // Null if the rule does not name the collection.
  const Promise* promise(std::size_t collection) const { return promises_[collection]; }

  // Each of these includes the collections that the rule does not name.
  const CollectionSet& unconstrained() const { return unconstrained_; }
  CollectionSet holders_of_values(const ValueSet& values) const;  // may hold a few too many
  CollectionSet holders_of_buckets(const std::vector<std::uint32_t>& buckets) const;

 private:
  // A closed span of values that a collection may hold.
  struct Span {
    Value low;
    Value high;
    std::size_t collection = 0;
    std::size_t highest_so_far = 0;  // the span, up to this one, that ends last
  };

  static std::vector<Span> spans_of(const ValueSet& values);

  const RoutingRule* rule_;
  std::vector<const Promise*> promises_;
  CollectionSet unconstrained_;
  std::vector<Span> spans_;  // by `low`
  std::vector<std::vector<std::size_t>> by_bucket_;
};

}  // namespace csqld
