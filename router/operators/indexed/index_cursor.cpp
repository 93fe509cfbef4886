#include "router/operators/indexed/index_cursor.hpp"

#include "parser/base/checkpoint.hpp"
#include "router/operators/accumulator.hpp"

namespace csqld {
namespace {

// Rows are grouped by their keys' codes, so that a value is decoded only for an aggregate.
Rows shares_of_groups(const Segment& segment, const RowNumbers& rows, const Grouping& grouping) {
  constexpr unsigned kCodeBits = 16;
  const auto column_of_key = [&](const std::optional<Column>& column) {
    return column && column->source == Column::Source::Key ? segment.keys().find(column->name) : nullptr;
  };
  std::vector<const KeyColumn*> keys;
  std::ranges::transform(grouping.keys, std::back_inserter(keys), column_of_key);
  std::unordered_map<std::uint64_t, std::size_t> numbers;
  std::vector<std::size_t> group_of_row;
  Rows groups;
  for (const std::uint32_t row : rows) {
    std::uint64_t codes = 0;
    for (const KeyColumn* key : keys) {
      codes = (codes << kCodeBits) | (key != nullptr ? key->codes[row] : 0U);
    }
    const auto [entry, is_new] = numbers.try_emplace(codes, groups.size());
    group_of_row.push_back(entry->second);
    if (is_new) {
      std::ranges::transform(
          keys, std::back_inserter(groups.emplace_back().computed),
          [&](const KeyColumn* key) { return key != nullptr ? key->value_in(row) : Value(); });
    }
  }
  for (const Aggregate& aggregate : grouping.aggregates) {
    checkpoint();
    const KeyColumn* argument = column_of_key(aggregate.argument);
    const Value fixed = aggregate.argument ? Value() : Value(true);
    std::vector<Accumulator> shares(groups.size());
    for (std::size_t at = 0; at < rows.size(); ++at) {
      shares[group_of_row[at]].add(aggregate, argument != nullptr ? argument->value_in(rows[at]) : fixed);
    }
    for (std::size_t group = 0; group < groups.size(); ++group) {
      groups[group].computed.push_back(shares[group].result(aggregate));
    }
  }
  return groups;
}

class IndexCursor final : public Cursor {
 public:
  IndexCursor(const plan::Scan& scan, const Execution& execution)
      : use_(scan.indexed.value()),
        grouping_(scan.prepared->grouping),
        collection_(scan.target.collection->name),
        execution_(execution) {}

  bool done() const override { return next_part_ == use_.index->parts.size() && waiting_.empty(); }

  Task<Rows> next(std::size_t wanted, const Call& call) override {
    constexpr std::size_t kMostRows = 2'000;
    constexpr std::size_t kMostShares = 50'000;
    if (waiting_.empty()) {
      const CollectionIndex::Part& part = use_.index->parts[next_part_++];
      segment_ = part.segment.get();
      const std::function<void()> filter = [&] { passing_ = part.rows_that_pass(use_.filter, collection_); };
      co_await execution_.compute(time_to_filter(use_.filter, *segment_), filter);
      waiting_ = passing_;
    }
    Rows rows;
    std::size_t count = std::min({waiting_.size(), std::max<std::size_t>(1, wanted), kMostRows});
    std::size_t values = use_.keys ? use_.keys->size() : segment_->keys().all().size();
    if (grouping_ != nullptr) {
      values = 1 + grouping_->aggregates.size();
      count = std::min(waiting_.size(), 1 + (kMostShares / values));
    }
    const std::function<void()> make = [&] {
      rows = grouping_ != nullptr ? take_groups(count) : take_rows(count, call.page_bytes);
    };
    co_await execution_.compute(std::chrono::nanoseconds(50 * count * (1 + values)), make);
    co_return rows;
  }

 private:
  Rows take_groups(std::size_t count) {
    const RowNumbers taken(waiting_.begin(), waiting_.begin() + static_cast<std::ptrdiff_t>(count));
    waiting_ = waiting_.subspan(count);
    return shares_of_groups(*segment_, taken, *grouping_);
  }

  Rows take_rows(std::size_t count, std::size_t page_bytes) {
    const KeyNames none(std::in_place);
    Rows rows;
    rows.reserve(count);
    for (std::size_t bytes = 0; rows.size() < count && bytes <= page_bytes; waiting_ = waiting_.subspan(1)) {
      bytes +=
          rows.emplace_back(segment_->row(waiting_.front(), use_.fetches ? none : use_.keys, collection_))
              .bytes();
    }
    return rows;
  }

  const IndexUse& use_;
  const Grouping* grouping_;
  std::string_view collection_;
  const Execution& execution_;
  std::size_t next_part_ = 0;
  const Segment* segment_ = nullptr;
  RowNumbers passing_;
  std::span<const std::uint32_t> waiting_;  // of those
};

}  // namespace

std::unique_ptr<Cursor> open_index_cursor(const plan::Scan& scan, const Execution& execution) {
  return std::make_unique<IndexCursor>(scan, execution);
}

std::chrono::nanoseconds time_to_filter(const Predicate& filter, const Segment& segment) {
  constexpr std::size_t kBytesPerRow = 200;
  return filter.pattern_weight() > 0
             ? filter.time_to_test(segment.size(), segment.size() * kBytesPerRow)
             : std::chrono::nanoseconds(segment.size() * (2 + (100 * filter.leaf_count())));
}

}  // namespace csqld
