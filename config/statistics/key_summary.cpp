#include "config/statistics/key_summary.hpp"

#include <algorithm>
#include <set>

namespace csqld {
namespace {

class KeyMerger {
 public:
  void add(const KeyStatistics& key) {
    for (std::size_t kind = 0; kind < kKindCount; ++kind) {
      rows_by_kind_.at(kind) += key.rows_by_kind.at(kind);
    }
    for (const ValueSummary* summary : {&key.scalars, &key.elements}) {
      most_distinct_ = std::max(most_distinct_, summary->distinct);
      add_histogram(*summary);
    }
  }

  KeySummary finish(const Column& column) const {
    constexpr std::size_t kCommonShown = 5;
    KeySummary summary{column.to_sql(), {}, 0, std::max(most_distinct_, frequencies_.size()), {}, {}, {}};
    for (std::size_t kind = 0; kind < kKindCount; ++kind) {
      if (rows_by_kind_.at(kind) > 0) {
        summary.kinds.emplace_back(name_of(static_cast<Kind>(kind)));
      }
      summary.rows += static_cast<Kind>(kind) == Kind::Absent ? 0 : rows_by_kind_.at(kind);
    }
    if (!frequencies_.empty()) {
      summary.min = frequencies_.begin()->first;
      summary.max = frequencies_.rbegin()->first;
    }
    std::vector<std::pair<Value, double>> by_frequency(frequencies_.begin(), frequencies_.end());
    std::ranges::stable_sort(by_frequency, std::greater(), &std::pair<Value, double>::second);
    for (const auto& [value, rows] :
         std::span(by_frequency).first(std::min(kCommonShown, by_frequency.size()))) {
      if (rows > 1) {
        summary.common.push_back(value);
      }
    }
    if (column == Column::id()) {
      summary.distinct = summary.rows;
    }
    return summary;
  }

 private:
  // A quantile stands for many rows, but only one that repeats shows that its own value is common.
  void add_histogram(const ValueSummary& summary) {
    const Value* previous = nullptr;
    for (const auto& [value, rows] : summary.histogram) {
      frequencies_[value] += summary.exact || (previous != nullptr && *previous == value) ? rows : 0;
      previous = &value;
    }
  }

  std::array<std::size_t, kKindCount> rows_by_kind_{};
  std::size_t most_distinct_ = 0;
  std::map<Value, double> frequencies_;
};

}  // namespace

std::vector<KeySummary> summarize_keys(const std::vector<std::shared_ptr<const Statistics>>& collections) {
  std::set<std::string> names;
  for (const auto& statistics : collections) {
    for (const auto& [name, key] : statistics->keys) {
      names.insert(name);
    }
  }
  std::vector<Column> columns = {Column::id()};
  std::ranges::transform(names, std::back_inserter(columns), Column::key);
  std::vector<KeySummary> summaries;
  for (const Column& column : columns) {
    KeyMerger merger;
    for (const auto& statistics : collections) {
      if (const KeyStatistics* key = statistics->of(column)) {
        merger.add(*key);
      }
    }
    summaries.push_back(merger.finish(column));
  }
  return summaries;
}

}  // namespace csqld
