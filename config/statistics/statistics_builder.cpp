#include "config/statistics/statistics_builder.hpp"

#include <algorithm>
#include <numeric>

namespace csqld {

void StatisticsBuilder::Key::add(const Value& value) {
  ++rows_by_kind.at(static_cast<std::size_t>(value.kind()));
  if (value.is_scalar()) {
    scalars.add(value);
  } else if (value.is_array()) {
    for (const Value& element : value.array()) {
      if (element.is_scalar()) {
        elements.add(element);
      }
    }
  }
}

KeyStatistics StatisticsBuilder::Key::finish(std::size_t rows) {
  KeyStatistics key{rows_by_kind, scalars.finish(), elements.finish(), {}};
  key.rows_by_kind.back() = rows - std::accumulate(rows_by_kind.begin(), rows_by_kind.end(), std::size_t{0});
  key.derive_possible();
  return key;
}

void StatisticsBuilder::add(const Rows& rows) {
  constexpr std::size_t kMostKeys = 512;
  for (const Row& row : rows) {
    ++rows_;
    if (const Value id = id_value(row.id); !id.is_absent()) {
      id_.add(id);
    }
    for (const auto& [name, value] : row.metadata.entries()) {
      if (keys_.size() < kMostKeys || keys_.contains(name)) {
        keys_[name].add(value);
      } else {
        all_keys_ = false;
      }
    }
  }
  keep_within_hash_budget();
}

void StatisticsBuilder::keep_within_hash_budget() {
  constexpr std::size_t kMostHashes = std::size_t{8} << 20U;
  std::size_t total = id_.scalars.hash_count();
  SummaryBuilder* largest = nullptr;
  for (auto& [name, key] : keys_) {
    for (SummaryBuilder* summary : {&key.scalars, &key.elements}) {
      total += summary->hash_count();
      if (summary->hash_count() > (largest == nullptr ? 0 : largest->hash_count())) {
        largest = summary;
      }
    }
  }
  if (total > kMostHashes) {
    // The filter of ids is the last to go.
    (largest == nullptr ? &id_.scalars : largest)->give_up_filter();
    keep_within_hash_budget();
  }
}

Statistics StatisticsBuilder::finish() {
  Statistics statistics;
  statistics.rows = rows_;
  statistics.id = id_.finish(rows_);
  for (auto& [name, key] : keys_) {
    statistics.keys.emplace(name, key.finish(rows_));
  }
  if (all_keys_) {
    statistics.note_all_keys_listed();
  }
  return statistics;
}

}  // namespace csqld
