#include "config/statistics/summary_builder.hpp"

#include <algorithm>
#include <cmath>

namespace csqld {
namespace {

constexpr std::size_t kMostExactValues = 256;
constexpr std::size_t kLongestString = 256;
constexpr std::size_t kMostPending = 512;
constexpr std::size_t kRangesWhileReading = 256;
constexpr std::size_t kRangesKept = 64;
constexpr std::size_t kExtremes = 32;
constexpr std::size_t kSampleSize = 512;
constexpr std::size_t kQuantiles = 64;

bool is_long(const Value& value) {
  return value.is_string() && value.string().size() > kLongestString;
}

// Only the order of gaps of one kind matters. Strings are far apart when they differ early.
double gap_between(const Range& before, const Range& after) {
  if (!before.high || !after.low) {
    return 0;
  }
  if (before.kind == Kind::Number) {
    return after.low->value.number() - before.high->value.number();
  }
  const std::string& a = before.high->value.string();
  const std::string& b = after.low->value.string();
  const auto shared = static_cast<std::size_t>(std::ranges::mismatch(a, b).in1 - a.begin());
  const auto byte = [](const std::string& text, std::size_t at) {
    return at < text.size() ? static_cast<unsigned char>(text[at]) : 0;
  };
  double difference = 0;
  for (std::size_t at = shared; at < shared + 4; ++at) {
    difference = (difference * 256) + byte(b, at) - byte(a, at);
  }
  return std::log2(1 + difference) - (8 * static_cast<double>(shared));
}

// Closes all but the widest gaps of each kind.
ValueSet coarsened(const ValueSet& set, std::size_t most_ranges) {
  std::vector<ValueSet> parts = {set & ValueSet::of_kind(Kind::Boolean)};
  for (const Kind kind : {Kind::Number, Kind::String}) {
    const std::vector<Range> ranges = (set & ValueSet::of_kind(kind)).ranges();
    std::vector<std::pair<double, std::size_t>> gaps;
    for (std::size_t i = 1; i < ranges.size(); ++i) {
      gaps.emplace_back(-gap_between(ranges[i - 1], ranges[i]), i);
    }
    std::ranges::sort(gaps);
    gaps.resize(std::min(gaps.size(), most_ranges - 1));
    if (!ranges.empty()) {
      gaps.emplace_back(0, ranges.size());
    }
    std::ranges::sort(gaps, {}, &std::pair<double, std::size_t>::second);
    std::size_t first = 0;
    for (const auto& [width, end] : gaps) {
      parts.push_back(ValueSet::of_range({kind, ranges[first].low, ranges[end - 1].high}));
      first = end;
    }
  }
  return ValueSet::unite(parts);
}

}  // namespace

void SummaryBuilder::add(const Value& scalar) {
  if (counting_ && (is_long(scalar) || (counts_.size() == kMostExactValues && !counts_.contains(scalar)))) {
    stop_counting();
  }
  if (counting_) {
    ++counts_[scalar];
  } else {
    add_approximately(scalar);
  }
}

void SummaryBuilder::stop_counting() {
  counting_ = false;
  for (const auto& [value, count] : std::exchange(counts_, {})) {
    for (std::size_t i = 0; i < count; ++i) {
      add_approximately(value);
    }
  }
}

void SummaryBuilder::add_approximately(const Value& scalar) {
  if (filtering_) {
    hashes_.push_back(scalar.hash());
    if (hashes_.size() > (2 * distinct_hashes_) + kMostPending) {
      drop_repeated_hashes();
    }
  }

  clipped_ = clipped_ || is_long(scalar);
  const Value value = is_long(scalar) ? Value(scalar.string().substr(0, kLongestString)) : scalar;
  if (!coverage_.contains(scalar)) {
    pending_.push_back(is_long(scalar) ? ValueSet::with_prefix(value.string()) : ValueSet::of_one(value));
    if (pending_.size() == kMostPending) {
      absorb_pending();
    }
  }

  if (smallest_.size() < kExtremes) {
    smallest_.insert(value);
    largest_.insert(value);
  } else {
    if (value < *smallest_.rbegin()) {
      smallest_.erase(std::prev(smallest_.end()));
      smallest_.insert(value);
    }
    if (value > *largest_.begin()) {
      largest_.erase(largest_.begin());
      largest_.insert(value);
    }
  }

  // Reservoir sampling, with the count's hash for chance so that a repeated ANALYZE agrees with itself.
  ++total_;
  if (sample_.size() < kSampleSize) {
    sample_.push_back(value);
  } else if (const std::size_t slot = mix_hashes(0, total_) % total_; slot < kSampleSize) {
    sample_[slot] = value;
  }
}

void SummaryBuilder::absorb_pending() {
  pending_.push_back(coverage_);
  coverage_ = coarsened(ValueSet::unite(pending_), kRangesWhileReading);
  pending_.clear();
}

void SummaryBuilder::drop_repeated_hashes() {
  std::ranges::sort(hashes_);
  hashes_.erase(std::unique(hashes_.begin(), hashes_.end()), hashes_.end());
  distinct_hashes_ = hashes_.size();
}

void SummaryBuilder::give_up_filter() {
  filtering_ = false;
  hashes_ = std::vector<std::uint64_t>();
}

std::vector<WeightedValue> SummaryBuilder::approximate_histogram() {
  std::vector<WeightedValue> histogram;
  std::sort(sample_.begin(), sample_.end());
  if (total_ <= (2 * kExtremes) + kQuantiles) {
    for (const Value& value : sample_) {
      histogram.push_back({value, 1});
    }
    return histogram;
  }
  for (const Value& value : smallest_) {
    histogram.push_back({value, 1});
  }
  const double share = static_cast<double>(total_ - (2 * kExtremes)) / kQuantiles;
  for (std::size_t i = 0; i < kQuantiles; ++i) {
    const Value& quantile = sample_[((2 * i) + 1) * sample_.size() / (2 * kQuantiles)];
    histogram.push_back({std::clamp(quantile, *smallest_.rbegin(), *largest_.begin()), share});
  }
  for (const Value& value : largest_) {
    histogram.push_back({value, 1});
  }
  return histogram;
}

ValueSummary SummaryBuilder::finish() {
  ValueSummary summary;
  summary.exact = counting_;
  if (counting_) {
    std::vector<Value> values;
    for (const auto& [value, count] : counts_) {
      summary.histogram.push_back({value, static_cast<double>(count)});
      values.push_back(value);
    }
    summary.distinct = values.size();
    summary.coverage = ValueSet::of(std::move(values));
    return summary;
  }
  absorb_pending();
  summary.coverage = coarsened(coverage_, kRangesKept);
  summary.histogram = approximate_histogram();
  summary.clipped = clipped_;
  summary.distinct = total_;
  if (filtering_) {
    drop_repeated_hashes();
    summary.distinct = hashes_.size();
    summary.filter.emplace(hashes_);
  }
  return summary;
}

}  // namespace csqld
