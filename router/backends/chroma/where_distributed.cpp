// Tests of a metadata key for distributed Chroma, where a row is filtered by one set of rules before it is
// compacted and by another after. A filter must pass it under both, and so is never exact.
//  - Lists are indexed by element, so `$eq` passes a list with that element. Hence `$ne` loses that list, and
//    no negation is safe.
//  - An integer operand is sure to find only integers, and a float only floats.
//  - Compacted integers are wrapped to 32 bits without a sign, and floats are rounded to 32 bits.
//  - Before that, -0.0 is less than 0.0.

#include <algorithm>
#include <cmath>

#include "router/backends/chroma/where.hpp"

namespace csqld::chroma {
namespace {

// Within a block of 2^32 integers, wrapping keeps their order.
constexpr std::int64_t kPlaceInBlock = 0xFFFF'FFFF;

std::int64_t integer_beyond(const Value& number, bool lower) {
  const Value whole =
      number.is_integer()
          ? number
          : Value(lower ? std::floor(number.number()) : std::ceil(number.number())).canonical();
  if (whole.is_integer()) {
    return whole.integer();
  }
  return whole.number() < 0 ? INT64_MIN : INT64_MAX;
}

Where integers_between(const std::string& key, std::int64_t low, std::int64_t high) {
  return Where::join(Connective::And,
                     {Where::comparison(key, "$gte", low), Where::comparison(key, "$lte", high)});
}

Where integers_in(const std::string& key, const Range& range) {
  const std::int64_t low = range.low ? integer_beyond(range.low->value, true) : INT64_MIN;
  const std::int64_t high = range.high ? integer_beyond(range.high->value, false) : INT64_MAX;
  const std::int64_t low_block_end = low | kPlaceInBlock;
  if (high <= low_block_end) {
    return integers_between(key, low, high);
  }
  if ((high & ~kPlaceInBlock) == low_block_end + 1) {
    return Where::join(Connective::Or, {integers_between(key, low, low_block_end),
                                        integers_between(key, low_block_end + 1, high)});
  }
  // Any wrapped value may be one of these. A bound at the edge of a block passes them all.
  return range.low ? Where::comparison(key, "$gte", low & ~kPlaceInBlock)
                   : Where::comparison(key, "$lte", high | kPlaceInBlock);
}

bool is_plain_float(const Value& number) {
  return number != Value(0) && is_read_exactly(number);
}

// Rounding keeps the order, so an inclusive bound loses nothing.
Where floats_in(const std::string& key, const Range& range) {
  const auto bound = [&](const std::optional<Bound>& end, bool lower) {
    if (!end) {
      return Where();
    }
    return is_plain_float(end->value) ? Where::comparison(key, lower ? "$gte" : "$lte", end->value.number())
                                      : widened_bound(key, end->value.number(), lower);
  };
  return Where::join(Connective::And, {bound(range.low, true), bound(range.high, false)});
}

Where elements_in(const std::string& key, const ValueSet& values) {
  std::vector<Value> booleans;
  std::vector<Value> integers;
  std::vector<Value> floats;
  std::vector<Value> strings;
  std::vector<Where> parts;
  for (const Value& point : values.points()) {
    if (!point.is_number()) {
      (point.is_string() ? strings : booleans).push_back(point);
      continue;
    }
    if (point.canonical().is_integer()) {
      integers.push_back(point.canonical());
    }
    if (is_plain_float(point)) {
      floats.emplace_back(point.number());
    } else {
      parts.push_back(floats_in(key, {Kind::Number, Bound{point}, Bound{point}}));
    }
  }
  for (const auto* list : {&booleans, &integers, &floats, &strings}) {
    if (!list->empty()) {
      parts.push_back(Where::listing(key, *list, false));
    }
  }
  for (const Range& range : values.is_finite() ? std::vector<Range>() : values.ranges()) {
    if (range.is_point()) {
      continue;
    }
    if (range.kind == Kind::String) {
      return Where::unfiltered();
    }
    parts.push_back(integers_in(key, range));
    parts.push_back(floats_in(key, range));
  }
  return Where::join(Connective::Or, std::move(parts)).inexact();
}

}  // namespace

Where where_key_distributed(const Leaf& leaf) {
  const std::string& key = leaf.column.name;
  if (const ValueSet* values = leaf.values()) {
    return values->has_absent() || values->has_arrays() ? Where::unfiltered() : elements_in(key, *values);
  }
  // `$contains` is `$eq` there. Its integer and its float each find their own, but for -0.0.
  const auto& [pattern, negated] = *leaf.match();
  return negated || pattern.operand() == Value(0) ? Where::unfiltered()
                                                  : where_key_matches(key, *leaf.match()).inexact();
}

}  // namespace csqld::chroma
