#include "planner/pruning/hash_spread.hpp"

#include <algorithm>

namespace csqld {

HashSpread::HashSpread(const RoutingRule& rule, const Predicate& predicate) : rule_(&rule) {
  visit(predicate, std::vector<ValueSet>(rule.keys.size(), ValueSet::everything()));
}

void HashSpread::visit(const Predicate& predicate, const std::vector<ValueSet>& context) {
  const auto& keys = rule_->keys;
  if (const Leaf* leaf = predicate.leaf()) {
    const auto key = std::ranges::find(keys, leaf->column);
    if (key != keys.end() && leaf->values() != nullptr) {
      // A leaf that two branches share has two contexts, and neither holds for both.
      const bool shared = keys.size() > 1 && spreads_.contains(leaf);
      spreads_[leaf] = shared
                           ? std::nullopt
                           : spread(static_cast<std::size_t>(key - keys.begin()), *leaf->values(), context);
    }
    return;
  }
  std::vector<ValueSet> inner = context;
  for (std::size_t key = 0; key < keys.size() && keys.size() > 1 && predicate.is(Connective::And); ++key) {
    inner[key] = inner[key] & predicate.implied_values(keys[key]);
  }
  for (const Predicate& child : predicate.children()) {
    visit(child, inner);
  }
}

std::optional<HashSpread::Spread> HashSpread::spread(std::size_t key, const ValueSet& values,
                                                     const std::vector<ValueSet>& context) {
  const bool several = context.size() > 1;
  Spread result{!several && !values.is_finite(), {}};
  std::vector<std::vector<Value>> choices;
  std::size_t combinations = 1;
  for (std::size_t i = 0; i < context.size(); ++i) {
    const ValueSet own = result.excluded ? values.complement() : values;
    const ValueSet set = i == key ? own & context[i] : context[i];
    // A row that lacks one of several keys may be anywhere.
    if (several && (set.size() > combinations_left_ || set.has_absent() || !set.is_finite())) {
      return std::nullopt;
    }
    if (!several && !set.is_finite()) {
      return std::nullopt;
    }
    combinations *= choices.emplace_back(set.points()).size();
    if (several && combinations > combinations_left_) {
      combinations_left_ /= 2;
      return std::nullopt;
    }
  }
  combinations_left_ -= several ? combinations : 0;

  std::vector<Value> combination(choices.size());
  for (std::size_t number = 0; number < combinations; ++number) {
    for (std::size_t i = 0, rest = number; i < choices.size(); rest /= choices[i].size(), ++i) {
      combination[i] = choices[i][rest % choices[i].size()];
    }
    result.by_bucket.emplace_back(bucket_of(combination, rule_->bucket_count), combination[key]);
  }
  std::ranges::stable_sort(result.by_bucket, {}, &std::pair<std::uint32_t, Value>::first);
  return result;
}

const HashSpread::Spread* HashSpread::find(const Leaf& leaf) const {
  const auto found = spreads_.find(&leaf);
  return found != spreads_.end() && found->second ? &*found->second : nullptr;
}

std::optional<std::vector<std::uint32_t>> HashSpread::buckets_for(const Leaf& leaf) const {
  const Spread* spread = find(leaf);
  if (spread == nullptr || spread->excluded || leaf.values()->has_absent()) {
    return std::nullopt;
  }
  std::vector<std::uint32_t> buckets;
  for (const auto& [bucket, value] : spread->by_bucket) {
    if (buckets.empty() || buckets.back() != bucket) {
      buckets.push_back(bucket);
    }
  }
  return buckets;
}

Predicate HashSpread::restrict_leaf(const Predicate& leaf, const Promise& promise) const {
  const Spread* spread = find(*leaf.leaf());
  if (spread == nullptr) {
    return leaf;
  }
  const ValueSet& wanted = *leaf.leaf()->values();
  std::vector<Value> own;
  for (const std::uint32_t bucket : promise.buckets) {
    for (const auto& entry :
         std::ranges::equal_range(spread->by_bucket, bucket, {}, &std::pair<std::uint32_t, Value>::first)) {
      own.push_back(entry.second);
    }
  }
  if (own.size() == spread->by_bucket.size()) {
    return leaf;
  }
  if (wanted.has_absent() != spread->excluded) {
    own.emplace_back();
  }
  const ValueSet listed = ValueSet::of(std::move(own));
  return Predicate::among(leaf.leaf()->column, spread->excluded ? listed.complement() : listed);
}

}  // namespace csqld
