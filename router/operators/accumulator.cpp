#include "router/operators/accumulator.hpp"

#include <cmath>

#include "parser/base/error.hpp"
#include "parser/functions/calendar.hpp"

namespace csqld {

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
  if (aggregate.is_extreme()) {
    const std::size_t before = extreme_.bytes();
    const auto order =
        compare_as(aggregate.argument ? aggregate.argument->type : ValueType::Any, value, extreme_);
    if (extreme_.is_absent() ||
        (aggregate.function == AggregateFunction::Min ? std::is_lt(order) : std::is_gt(order))) {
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
  if (aggregate.function == AggregateFunction::Count) {
    ++count_;
  } else if (value.is_number()) {
    add_number(value);
  }
  return aggregate.distinct ? value.bytes() + kBytesPerEntry : 0;
}

std::size_t Accumulator::add_share(const Aggregate& aggregate, const Value& share) {
  if (aggregate.function == AggregateFunction::Count && !aggregate.distinct) {
    count_ += static_cast<std::size_t>(share.integer());
    return 0;
  }
  if (aggregate.function == AggregateFunction::Avg && !aggregate.distinct && share.is_array()) {
    add_number(share.array().front());
    count_ += static_cast<std::size_t>(share.array().back().integer() - 1);
    return 0;
  }
  return add(aggregate, share);
}

Value Accumulator::result(const Aggregate& aggregate) const {
  if (aggregate.function == AggregateFunction::Count) {
    return count_;
  }
  if (count_ == 0) {
    return extreme_;
  }
  const long double total = static_cast<long double>(integers_) + reals_ + lost_;
  if (aggregate.function == AggregateFunction::Avg) {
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

}  // namespace csqld
