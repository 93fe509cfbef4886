#include "config/statistics/statistics.hpp"

#include <algorithm>

namespace csqld {

bool ValueSummary::may_contain(const Value& value) const {
  return coverage.contains(value) && (!filter || filter->may_contain(value.hash()));
}

double ValueSummary::estimate_rows(const ValueSet& wanted) const {
  double all = 0;
  double inside = 0;
  for (const auto& [value, rows] : histogram) {
    all += rows;
    inside += wanted.contains(value) ? rows : 0;
  }
  if (exact) {
    return inside;
  }
  // Quantiles step over most single values, so each run of wanted values counts for an average one.
  const double per_value = all / static_cast<double>(std::max<std::size_t>(1, distinct));
  return std::min(all, std::max(inside, per_value * static_cast<double>(wanted.size())));
}

void KeyStatistics::derive_possible() {
  possible = scalars.coverage;
  if (composite_rows() > 0) {
    possible = possible | ValueSet::of_kind(Kind::Array);
  }
  if (rows_of(Kind::Absent) > 0) {
    possible = possible | ValueSet::of_kind(Kind::Absent);
  }
}

const KeyStatistics* Statistics::of(const Column& column) const {
  if (column.source == Column::Source::Id) {
    return &id;
  }
  if (column.source != Column::Source::Key) {
    return nullptr;
  }
  if (const auto found = keys.find(column.name); found != keys.end()) {
    return &found->second;
  }
  return unlisted ? &*unlisted : nullptr;
}

void Statistics::note_all_keys_listed() {
  KeyStatistics& absent = unlisted.emplace();
  absent.rows_by_kind.back() = rows;
  absent.derive_possible();
}

}  // namespace csqld
