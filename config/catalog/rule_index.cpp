#include "config/catalog/rule_index.hpp"

#include <algorithm>
#include <limits>

namespace csqld {

std::vector<RuleIndex::Span> RuleIndex::spans_of(const ValueSet& values) {
  constexpr double kInfinity = std::numeric_limits<double>::infinity();
  std::vector<Span> spans;
  if (values.is_finite()) {
    for (const Value& point : values.points()) {
      spans.push_back({point, point});
    }
    return spans;
  }
  for (const bool boolean : {false, true}) {
    if (values.contains(boolean)) {
      spans.push_back({boolean, boolean});
    }
  }
  for (Range& range : values.ranges()) {
    const bool numbers = range.kind == Kind::Number;
    Span& span = spans.emplace_back();
    span.low = numbers ? Value(-kInfinity) : Value("");
    span.high = numbers ? Value(kInfinity) : Value("\xFF");
    if (range.low) {
      span.low = std::move(range.low->value);
    }
    if (range.high) {
      span.high = std::move(range.high->value);
    }
  }
  return spans;
}

RuleIndex::RuleIndex(const RoutingRule& rule, const std::vector<std::string_view>& collections)
    : rule_(&rule),
      promises_(collections.size()),
      unconstrained_(collections.size()),
      by_bucket_(rule.bucket_count) {
  for (std::size_t collection = 0; collection < collections.size(); ++collection) {
    const auto found = rule.promises.find(collections[collection]);
    if (found == rule.promises.end()) {
      unconstrained_.set(collection);
      continue;
    }
    const Promise& promise = found->second;
    promises_[collection] = &promise;
    for (const std::uint32_t bucket : promise.buckets) {
      by_bucket_[bucket].push_back(collection);
    }
    for (Span& span :
         spans_of(rule.unknown_values_anywhere ? promise.values & rule.known_values : promise.values)) {
      span.collection = collection;
      spans_.push_back(std::move(span));
    }
  }
  std::sort(spans_.begin(), spans_.end(), [](const Span& a, const Span& b) { return a.low < b.low; });
  std::size_t highest = 0;
  for (std::size_t i = 0; i < spans_.size(); ++i) {
    highest = spans_[i].high >= spans_[highest].high ? i : highest;
    spans_[i].highest_so_far = highest;
  }
}

CollectionSet RuleIndex::holders_of_values(const ValueSet& values) const {
  CollectionSet holders = unconstrained_;
  if (values.has_absent() || (rule_->unknown_values_anywhere && !values.within(rule_->known_values))) {
    return holders.set();
  }
  // The wanted spans ascend, so a span passed over for one is too low for all that follow.
  auto done = spans_.begin();
  for (const Span& wanted : spans_of(values)) {
    const auto end =
        std::partition_point(done, spans_.end(), [&](const Span& span) { return span.low <= wanted.high; });
    for (auto span = end; span != done && spans_[std::prev(span)->highest_so_far].high >= wanted.low;) {
      if ((--span)->high >= wanted.low) {
        holders.set(span->collection);
      }
    }
    done = end;
  }
  return holders;
}

CollectionSet RuleIndex::holders_of_buckets(const std::vector<std::uint32_t>& buckets) const {
  CollectionSet holders = unconstrained_;
  for (const std::uint32_t bucket : buckets) {
    for (const std::size_t collection : by_bucket_[bucket]) {
      holders.set(collection);
    }
  }
  return holders;
}

}  // namespace csqld
