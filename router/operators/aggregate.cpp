#include "router/operators/aggregate.hpp"

#include <cmath>
#include <limits>

#include "router/operators/scan.hpp"

namespace csqld {

using syntax::Function;

void Accumulator::add_number(const Value& number) {
  ++count_;
  if (number.is_integer()) {
    integers_ += number.integer();
    return;
  }
  // Neumaier's compensated sum.
  const long double term = number.number();
  const long double sum = reals_ + term;
  lost_ += std::abs(reals_) >= std::abs(term) ? (reals_ - sum) + term : (term - sum) + reals_;
  reals_ = sum;
  has_reals_ = true;
}

std::size_t Accumulator::add(const Aggregate& aggregate, const Value& value) {
  constexpr std::size_t kBytesPerEntry = 32;
  if (value.is_absent()) {
    return 0;
  }
  if (aggregate.function == Function::Min || aggregate.function == Function::Max) {
    const std::size_t before = extreme_.bytes();
    if (extreme_.is_absent() || (aggregate.function == Function::Min ? value < extreme_ : value > extreme_)) {
      extreme_ = value;
    }
    return std::max(before, extreme_.bytes()) - before;
  }
  if (aggregate.distinct) {
    if (!seen_) {
      seen_ = std::make_unique<std::unordered_set<Value, ValueHash>>();
    }
    if (!seen_->insert(value).second) {
      return 0;
    }
  }
  if (aggregate.function == Function::Count) {
    ++count_;
  } else if (value.is_number()) {
    add_number(value);
  }
  return aggregate.distinct ? value.bytes() + kBytesPerEntry : 0;
}

std::size_t Accumulator::add_share(const Aggregate& aggregate, const Value& share) {
  if (aggregate.function == Function::Count && !aggregate.distinct) {
    count_ += static_cast<std::size_t>(share.integer());
    return 0;
  }
  return add(aggregate, share);
}

Value Accumulator::result(const Aggregate& aggregate) const {
  if (aggregate.function == Function::Count) {
    return count_;
  }
  if (count_ == 0) {
    return extreme_;
  }
  const long double total = static_cast<long double>(integers_) + reals_ + lost_;
  if (aggregate.function == Function::Avg) {
    return static_cast<double>(total / static_cast<long double>(count_));
  }
  if (has_reals_ && std::abs(total) <= std::numeric_limits<double>::max()) {
    return static_cast<double>(total);
  }
  if (!has_reals_ && integers_ == static_cast<std::int64_t>(integers_)) {
    return static_cast<std::int64_t>(integers_);
  }
  throw Error(ErrorCode::InvalidQuery, "the SUM of " + aggregate.argument.value_or(Column()).to_sql() +
                                           " overflows " +
                                           (has_reals_ ? "a 64-bit float" : "a 64-bit integer"));
}

std::size_t Aggregator::KeysHash::operator()(const std::vector<Value>& keys) const {
  std::uint64_t hash = 0;
  for (const Value& key : keys) {
    hash = mix_hashes(hash, key.hash());
  }
  return hash;
}

Aggregator::Aggregator(Execution& execution, const Grouping& grouping)
    : grouping_(grouping), charge_(execution, "its groups") {
  if (grouping.keys.empty()) {
    group_of({});
  }
}

Aggregator::Group& Aggregator::group_of(const std::vector<Value>& keys) {
  const auto [entry, first] = groups_.try_emplace(keys);
  if (first) {
    entry->second.accumulators.resize(grouping_.aggregates.size());
    charge_.add(sizeof(Row) + (grouping_.aggregates.size() * sizeof(Accumulator)));
    for (const Value& key : keys) {
      charge_.add(key.bytes());
    }
  }
  return entry->second;
}

void Aggregator::add(const Rows& rows) {
  const Value any_row = true;
  std::vector<Value> keys(grouping_.keys.size());
  Value scratch;
  for (const Row& row : rows) {
    for (std::size_t i = 0; i < keys.size(); ++i) {
      keys[i] = row.at(grouping_.keys[i], scratch);
    }
    Group& group = group_of(keys);
    group.distance = std::min(group.distance, row.distance);
    for (std::size_t i = 0; i < group.accumulators.size(); ++i) {
      const Aggregate& aggregate = grouping_.aggregates[i];
      charge_.add(group.accumulators[i].add(
          aggregate, aggregate.argument ? row.at(*aggregate.argument, scratch) : any_row));
    }
  }
}

void Aggregator::add(const std::vector<PartialGroup>& groups) {
  for (const PartialGroup& partial : groups) {
    Group& group = group_of(partial.keys);
    for (std::size_t i = 0; i < group.accumulators.size(); ++i) {
      charge_.add(group.accumulators[i].add_share(grouping_.aggregates[i], partial.shares[i]));
    }
  }
}

Rows Aggregator::finish() {
  Rows rows;
  while (!groups_.empty()) {
    auto group = groups_.extract(groups_.begin());
    Row row;
    row.distance = std::move(group.mapped().distance);
    row.computed = std::move(group.key());
    for (std::size_t i = 0; i < grouping_.aggregates.size(); ++i) {
      row.computed.push_back(group.mapped().accumulators[i].result(grouping_.aggregates[i]));
    }
    if (grouping_.having.accepts(row)) {
      rows.push_back(std::move(row));
    }
  }
  return rows;
}

Task<Rows> read_groups(Reader& reader) {
  const Grouping& grouping = reader.query().groupings.front();
  Aggregator aggregator(reader.execution(), grouping);
  std::vector<const Target*> to_count;
  std::vector<Target> to_scan;
  for (const Target& target : reader.route().targets) {
    if (const auto known = groups_from_statistics(reader.route(), target, grouping)) {
      aggregator.add(*known);
    } else if (needs_only_count(reader.route(), target, grouping)) {
      to_count.push_back(&target);
    } else {
      to_scan.push_back(target);
    }
  }
  const IndexedWork count = [&](std::size_t i) -> Task<> {
    const std::size_t rows = co_await reader.count(*to_count[i]);
    aggregator.add(groups_from_count(*to_count[i], grouping, rows));
  };
  co_await reader.execution().for_each(to_count.size(), count);
  const RowSink sink = [&](Rows& rows) -> Task<bool> {
    aggregator.add(rows);
    co_return true;
  };
  co_await scan_concurrently(reader, to_scan, reader.query().fields(), sink);
  co_return aggregator.finish();
}

}  // namespace csqld
