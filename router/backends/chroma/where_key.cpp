// Tests of a metadata key, in Chroma's language. Chroma compares numbers loosely in three ways:
//  - against stored integers it cuts a fractional operand toward zero, so `= 1.5` passes 1;
//  - against stored floats it rounds an integer operand, so `= 2^53 + 1` passes 2^53;
//  - it may misread the last digit of a long fraction.
// The first is corrected. For the others it is sent a wider filter, and the router tests the rows.
#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "router/backends/chroma/where.hpp"

namespace csqld::chroma {
namespace {

Value truncated(const Value& fraction) {
  return static_cast<std::int64_t>(fraction.number());
}

Where where_bound(const std::string& key, const Bound& bound, bool lower) {
  const Value value = bound.value.canonical();
  if (!is_read_exactly(value)) {
    return widened_bound(key, value.number(), lower);
  }
  const std::string op = std::string(lower ? "$gt" : "$lt") + (bound.inclusive ? "e" : "");
  Where where = Where::comparison(key, op, value);
  if (value.is_integer()) {
    return where;
  }
  const bool truncated_passes = lower == (truncated(value) > value);
  if (truncated_passes == bound.inclusive) {
    return where;
  }
  return Where::join(
      truncated_passes ? Connective::Or : Connective::And,
      {std::move(where), Where::comparison(key, truncated_passes ? "$eq" : "$ne", truncated(value))});
}

Where where_range(const std::string& key, const Range& range) {
  if (!range.low && !range.high) {
    return Where::join(Connective::Or, {Where::comparison(key, "$lt", 0), Where::comparison(key, "$gte", 0)});
  }
  return Where::join(Connective::And, {range.low ? where_bound(key, *range.low, true) : Where(),
                                       range.high ? where_bound(key, *range.high, false) : Where()});
}

// A list must hold one type.
struct TypedLists {
  std::vector<Value> booleans, integers, fractions, strings;
  std::vector<Value> huge_integers, doubtful_floats;

  explicit TypedLists(const std::vector<Value>& points) {
    for (const Value& point : points) {
      list_for(point.canonical()).push_back(point.canonical());
    }
  }

  std::vector<Value>& list_for(const Value& value) {
    if (!value.is_number()) {
      return value.is_string() ? strings : booleans;
    }
    if (is_read_exactly(value)) {
      return value.is_integer() ? integers : fractions;
    }
    return value.is_integer() ? huge_integers : doubtful_floats;
  }
};

// To be joined with OR, or if negated with AND.
std::vector<Where> where_points(const std::string& key, const std::vector<Value>& points, bool negated) {
  const TypedLists lists(points);
  std::vector<Where> parts;
  for (const auto* list : {&lists.booleans, &lists.integers, &lists.strings}) {
    if (!list->empty()) {
      parts.push_back(Where::listing(key, *list, negated));
    }
  }
  if (!lists.fractions.empty()) {
    std::vector<Value> mistaken;
    std::ranges::transform(lists.fractions, std::back_inserter(mistaken), truncated);
    mistaken.erase(std::unique(mistaken.begin(), mistaken.end()), mistaken.end());
    parts.push_back(Where::join(
        negated ? Connective::Or : Connective::And,
        {Where::listing(key, lists.fractions, negated), Where::listing(key, mistaken, !negated)}));
  }
  if (!lists.huge_integers.empty()) {
    parts.push_back(negated ? Where::unfiltered()
                            : Where::listing(key, lists.huge_integers, false).inexact());
  }
  for (const Value& value : lists.doubtful_floats) {
    parts.push_back(negated ? Where::unfiltered()
                            : where_range(key, {Kind::Number, Bound{value}, Bound{value}}));
  }
  return parts;
}

}  // namespace

bool is_read_exactly(const Value& number) {
  constexpr double kTwoTo53 = 9007199254740992.0;
  constexpr double kSmallest = 1e-7;
  constexpr std::ptrdiff_t kMostDigits = 15;
  const double size = std::abs(number.number());
  if (size >= kTwoTo53 || size == std::trunc(size)) {
    return size < kTwoTo53;
  }
  std::array<char, 32> text{};
  std::to_chars(text.begin(), text.end(), size, std::chars_format::scientific);
  return size >= kSmallest && std::ranges::find(text, 'e') - text.begin() <= kMostDigits + 1;
}

// An inclusive bound never loses a row to truncation.
Where widened_bound(const std::string& key, double value, bool lower) {
  const double margin = (std::abs(value) * 1e-12) + 1e-300;
  const double wider = lower ? value - margin : value + margin;
  return std::abs(wider) < 1e308 ? Where::comparison(key, lower ? "$gte" : "$lte", wider).inexact()
                                 : Where::unfiltered();
}

Where where_key_in(const std::string& key, const ValueSet& values) {
  std::vector<Range> ranges = values.is_finite() ? std::vector<Range>() : values.ranges();
  std::erase_if(ranges, [](const Range& range) { return range.is_point(); });
  const bool has_string_range = !ranges.empty() && ranges.back().kind == Kind::String;
  if (values.has_absent() || values.has_arrays() || has_string_range) {
    // Only a negation passes these, and Chroma negates only lists.
    const ValueSet refused = values.complement();
    if (!refused.is_finite()) {
      return Where::unfiltered();
    }
    Where where = Where::join(Connective::And, where_points(key, refused.points(), true));
    where.exact = where.exact && !refused.has_absent();
    return where;
  }
  std::vector<Where> parts = where_points(key, values.points(), false);
  for (const Range& range : ranges) {
    parts.push_back(where_range(key, range));
  }
  return Where::join(Connective::Or, std::move(parts));
}

Where where_key_matches(const std::string& key, const Match& match) {
  const Value element = match.pattern.operand().canonical();
  if (match.pattern.tests_strings() || (element.is_number() && !is_read_exactly(element))) {
    return Where::unfiltered();
  }
  const std::string_view op = match.negated ? "$not_contains" : "$contains";
  std::vector<Where> parts = {Where::comparison(key, op, element)};
  // Within arrays, Chroma holds 2 and 2.0 to differ.
  if (element.is_integer()) {
    parts.push_back(Where::comparison(key, op, element.number()));
  }
  return Where::join(match.negated ? Connective::And : Connective::Or, std::move(parts));
}

}  // namespace csqld::chroma
