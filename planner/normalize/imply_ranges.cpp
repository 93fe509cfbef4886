#include "planner/normalize/imply_ranges.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

#include <array>
#include <numeric>
#include "parser/base/checkpoint.hpp"
#include "parser/functions/calendar.hpp"
#include "parser/functions/functions.hpp"

// A function is inverted by bisection, with the function itself. So a bound allows for each rounding that the
// function makes, and a new function needs only to say that it is monotone.
namespace csqld {
namespace {

// Below this, integers and floats are added and multiplied alike.
constexpr double kLargestOperand = 0x1p50;

// The arguments that are tried, numbered in their order.
struct Domain {
  std::int64_t first = 0;
  std::int64_t last = 0;
  Value (*at)(std::int64_t) = nullptr;
  std::int64_t slack_below = 0;
  std::int64_t slack_above = 0;  // if any, the bound there is exclusive
};

Value float_numbered(std::int64_t number) {
  const auto size = std::bit_cast<double>(std::abs(number));
  return number < 0 ? -size : size;
}

Value day_numbered(std::int64_t number) {
  return date_text(std::chrono::sys_days(std::chrono::days(number)));
}

Domain domain_of(const Function& function) {
  // Room for the function to move a date by centuries.
  constexpr std::int64_t kFirst =
      std::chrono::sys_days(std::chrono::year(1000) / 1 / 1).time_since_epoch().count();
  constexpr std::int64_t kLast =
      std::chrono::sys_days(std::chrono::year(9000) / 1 / 1).time_since_epoch().count();
  constexpr std::int64_t kSecondsInDay = 86'400;
  if (function.monotony != Monotony::InNumbers) {
    // With the zones and the ends of months, a day can overtake those just after it.
    const std::int64_t slack = function.monotony == Monotony::RoughlyInDays ? 3 : 0;
    return {kFirst, kLast, day_numbered, slack, slack + 1};
  }
  if (function.gives == ValueType::Time) {
    // A whole second sorts after its fractions, so the first that is too late may still have some that are
    // not.
    return {kFirst * kSecondsInDay, kLast * kSecondsInDay, [](std::int64_t second) { return Value(second); },
            0, 2};
  }
  const auto edge = std::bit_cast<std::int64_t>(4 * kLargestOperand);
  return {-edge, edge, float_numbered};
}

bool is_small(const Value& value) {
  return !value.is_number() || std::abs(value.number()) < kLargestOperand;
}

// The one argument that is no constant, if the call is monotone in it.
std::optional<std::size_t> monotone_argument(const Expression& call) {
  if (call.function == nullptr || call.function->monotony == Monotony::None) {
    return std::nullopt;
  }
  const Function& function = *call.function;
  const auto& arguments = call.arguments;
  const auto at =
      static_cast<std::size_t>(std::ranges::find(arguments, nullptr, &Column::constant) - arguments.begin());
  for (std::size_t other = 0; other < arguments.size(); ++other) {
    const Value* constant = arguments[other].constant();
    if (other != at && (constant == nullptr || !is_small(*constant))) {
      return std::nullopt;
    }
  }
  if (function.parameters != "sd") {
    return at == 0 || (function.is_operator() && function.name != "/") ? std::optional(at) : std::nullopt;
  }
  // Of the parts only the year never turns back, and what is cut to less than a day depends on more than the
  // date.
  const Value noon = "2001-02-03T12:34:56";
  const std::array sample = {arguments[0].constant(), &noon};
  const Value result = at == 1 && sample[0]->is_string() ? function.apply({sample, SIZE_MAX}) : Value();
  return result == Value(2001) || (result.is_string() && !result.string().ends_with('Z')) ? std::optional(at)
                                                                                          : std::nullopt;
}

class Inverter {
 public:
  Inverter(const Expression& call, std::size_t at)
      : function_(*call.function), domain_(domain_of(function_)), at_(at) {
    for (const Column& argument : call.arguments) {
      values_.push_back(argument.constant());
    }
  }

  // Holds each argument whose result is in the set.
  std::optional<ValueSet> arguments_giving(const ValueSet& results) {
    const Value first = apply(domain_.first);
    const Value last = apply(domain_.last);
    if (first.is_absent() || last.is_absent() || first == last) {
      return std::nullopt;
    }
    std::vector<ValueSet> parts;
    for (const Range& range : ranges_of(results & ValueSet::of_kind(first.kind()))) {
      const bool rises = first < last;
      if (!is_small(range.low.value_or(Bound()).value) || !is_small(range.high.value_or(Bound()).value)) {
        return std::nullopt;
      }
      parts.push_back(span_between(first_where(rises ? range.low : range.high, rises, true),
                                   first_where(rises ? range.high : range.low, rises, false)));
    }
    return ValueSet::unite(parts);
  }

 private:
  // Each takes some hundred calls, so many are taken as one.
  static std::vector<Range> ranges_of(const ValueSet& set) {
    constexpr std::size_t kMostRanges = 32;
    std::vector<Range> ranges = set.ranges();
    if (ranges.size() > kMostRanges) {
      return {{ranges.front().kind, ranges.front().low, ranges.back().high}};
    }
    return ranges;
  }

  Value apply(std::int64_t number) {
    const Value argument = domain_.at(number);
    values_[at_] = &argument;
    for (std::size_t i = 0; i < values_.size(); ++i) {
      if (!function_.accepts(i, *values_[i])) {
        return {};
      }
    }
    return function_.apply({values_, SIZE_MAX});
  }

  // The first argument whose result has reached the bound at which a range is entered, or passed that at
  // which it is left.
  std::int64_t first_where(const std::optional<Bound>& bound, bool rises, bool enters) {
    checkpoint();
    std::int64_t low = domain_.first;
    std::int64_t high = domain_.last + 1;
    if (!bound) {
      return enters ? low : high;
    }
    while (low < high) {
      const std::int64_t middle = std::midpoint(low, high);
      const auto order = rises ? apply(middle) <=> bound->value : bound->value <=> apply(middle);
      const bool is_there = std::is_gt(order) || (std::is_eq(order) && bound->inclusive == enters);
      (is_there ? high : low) = is_there ? middle : middle + 1;
    }
    return low;
  }

  // At the domain's edges nothing is known of what lies beyond, so there the span is open.
  ValueSet span_between(std::int64_t entered, std::int64_t left) const {
    Range range{domain_.at(domain_.first).kind(), {}, {}};
    if (entered > domain_.first) {
      range.low = Bound{domain_.at(entered - domain_.slack_below)};
    }
    if (left <= domain_.last) {
      range.high = Bound{domain_.at(left - 1 + domain_.slack_above), domain_.slack_above == 0};
    }
    return ValueSet::of_range(range);
  }

  const Function& function_;
  Domain domain_;
  std::size_t at_;
  std::vector<const Value*> values_;
};

struct Inverted {
  Column column;
  ValueSet values;
};

// substr(x, 1, 4) = '2025' holds only where x begins so.
std::optional<Inverted> invert_prefix(const Expression& call, const ValueSet& results) {
  constexpr std::size_t kMostPrefixes = 1'000;
  const auto is_constant = [&](std::size_t i, const Value& least) {
    const Value* value = i < call.arguments.size() ? call.arguments[i].constant() : nullptr;
    return value != nullptr && *value >= least;
  };
  const bool cuts_start = call.function == &function_named("left") ||
                          (call.function == &function_named("substr") && is_constant(2, 0) &&
                           call.arguments[1] == constant_column(1));
  if (!cuts_start || results.size() > kMostPrefixes || !results.is_finite()) {
    return std::nullopt;
  }
  std::vector<ValueSet> parts;
  for (const Value& start : (results & ValueSet::of_kind(Kind::String)).points()) {
    parts.push_back(ValueSet::with_prefix(start.string()));
  }
  return Inverted{call.arguments.front(), ValueSet::unite(parts)};
}

// One call deeper. An absent result can come from any argument.
std::optional<Inverted> invert(const Inverted& test) {
  if (!test.column.expression || test.values.has_absent()) {
    return std::nullopt;
  }
  const Expression& call = *test.column.expression;
  const auto at = monotone_argument(call);
  if (!at) {
    return invert_prefix(call, test.values);
  }
  auto values = Inverter(call, *at).arguments_giving(test.values);
  return values ? std::optional(Inverted{call.arguments[*at], std::move(*values)}) : std::nullopt;
}

}  // namespace

Predicate imply_ranges(const Predicate& predicate) {
  if (!predicate.has_expressions()) {
    return predicate;
  }
  return predicate.map_leaves([](const Predicate& term) {
    const Leaf& leaf = *term.leaf();
    std::optional<Inverted> test = invert({leaf.column, leaf.envelope()});
    while (test && test->column.expression) {
      test = invert(*test);
    }
    return test ? Predicate::among(test->column, test->values) && term : term;
  });
}

std::optional<ValueSet> threshold_of(const Predicate& term) {
  if (term.leaf() == nullptr || term.leaf()->values() == nullptr) {
    return std::nullopt;
  }
  const Leaf& leaf = *term.leaf();
  const ValueSet numbers = ValueSet::of_kind(Kind::Number);
  std::optional<Inverted> test = Inverted{leaf.column, leaf.envelope() & numbers};
  while (test && test->column.expression) {
    const Function* function = test->column.expression->function;
    const bool is_exact = function != nullptr && function->monotony == Monotony::InNumbers &&
                          function->gives == ValueType::Number;
    test = is_exact ? invert(*test) : std::nullopt;
  }
  if (!test || test->column.source != Column::Source::Distance) {
    return std::nullopt;
  }
  const auto ranges = test->values.ranges();
  return ranges.empty() || (ranges.size() == 1 && !ranges.front().low) ? std::optional(test->values)
                                                                       : std::nullopt;
}

}  // namespace csqld
