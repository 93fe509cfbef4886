// Membership in a set of values, in forms that a column's index can serve.

#include <fmt/format.h>

#include <cmath>
#include <numeric>

#include "parser/values/value_text.hpp"
#include "router/backends/postgres/where.hpp"

namespace csqld::postgres {
namespace {

constexpr std::int64_t kSecond = 1'000'000;

// Values that can be counted off in our order.
struct Scale {
  std::int64_t first = 0;
  std::int64_t last = 0;
  Value (*value_at)(std::int64_t) = nullptr;

  // The first place whose value is past the bound, or at it if `or_at`.
  std::optional<std::int64_t> first_past(const Value& bound, bool or_at) const {
    const auto is_past = [&](std::int64_t at) {
      return or_at ? value_at(at) >= bound : value_at(at) > bound;
    };
    std::int64_t low = first;
    for (std::int64_t high = last; low < high;) {
      const std::int64_t middle = std::midpoint(low, high);
      low = is_past(middle) ? low : middle + 1;
      high = low > middle ? high : middle;
    }
    return is_past(low) ? std::optional(low) : std::nullopt;
  }
};

Scale scale_of(const Operand& operand) {
  if (operand.type == Operand::Type::Date) {
    return {kFirstDayRead - 1, kFirstDayUnread, date_value};
  }
  if (operand.type == Operand::Type::Timestamp) {
    // By bytes 10:30:15Z comes after 10:30:15.999999Z, so a whole second has the place of the next.
    return {kFirstDayRead * kMicrosecondsPerDay, (kFirstDayUnread * kMicrosecondsPerDay) + 1,
            [](std::int64_t at) { return time_value(at % kSecond == 0 ? at - kSecond : at); }};
  }
  const std::int64_t last =
      operand.cast == "int2" ? INT16_MAX : (operand.cast == "int4" ? INT32_MAX : INT64_MAX);
  return {-last - 1, last, [](std::int64_t at) { return Value(at); }};
}

std::string_view comparison_for(const Bound& bound, bool is_low) {
  if (is_low) {
    return bound.inclusive ? ">=" : ">";
  }
  return bound.inclusive ? "<=" : "<";
}

class ValuesTest {
 public:
  ValuesTest(Operand operand, Parameters& parameters)
      : operand_(std::move(operand)), parameters_(parameters) {}

  // Of a set that lacks absence.
  Condition of(const ValueSet& values) {
    using enum Operand::Type;
    switch (operand_.type) {
      case Boolean:
        return listed((values & ValueSet::of_kind(Kind::Boolean)).points());
      case Integer:
      case Float:
      case Decimal:
        return of_kind(values, Kind::Number);
      case Json:
        return of_json(values);
      default:
        return of_kind(values, Kind::String);
    }
  }

 private:
  bool is_rounded() const {
    return operand_.type == Operand::Type::Float || operand_.type == Operand::Type::Decimal;
  }

  std::string any_of(const std::string& sql, const std::vector<std::string>& values, std::string_view cast,
                     std::string_view equals = "=") {
    if (values.size() < 2) {
      return values.empty() ? "FALSE"
                            : fmt::format("{} {} {}", sql, equals, parameters_.add(values.front(), cast));
    }
    return fmt::format("{} {} ANY({})", sql, equals, parameters_.list(values, cast));
  }

  // For an index of a column that is not read as it is stored. It holds for all that is read as within the
  // bound.
  std::string indexable_bound(double number, bool is_low) {
    constexpr double kLargestReal = std::numeric_limits<float>::max();
    const bool is_real = operand_.cast == "float4";
    if (operand_.as_read() == operand_.sql ||
        std::abs(number) >= (is_real ? kLargestReal / 2 : kLargestSafeNumber)) {
      return "TRUE";
    }
    const std::string beyond =
        is_real ? fmt::to_string(std::nextafter(static_cast<float>(number), is_low ? -HUGE_VALF : HUGE_VALF))
                : fmt::to_string(std::nextafter(number, is_low ? -HUGE_VAL : HUGE_VAL));
    return fmt::format("{} {} {}", operand_.sql,
                       is_low ? ">=" : "<=", parameters_.add(beyond, operand_.cast));
  }

  Condition indexable_points(const std::vector<Value>& points) {
    constexpr std::size_t kMostApart = 16;
    const std::size_t together = points.size() > kMostApart ? points.size() : 1;
    std::vector<Condition> ways;
    for (std::size_t at = 0; at < points.size(); at += together) {
      const Condition from{indexable_bound(points[at].number(), true)};
      ways.push_back(from && indexable_bound(points[at + together - 1].number(), false));
    }
    return Condition::joined(Connective::Or, ways);
  }

  Condition listed(std::vector<Value> points) {
    std::vector<Condition> ways;
    std::erase_if(points, [&](const Value& point) {
      if (operand_.stands_for_many(point)) {
        ways.push_back(within_counted({{Kind::String, Bound{point}, Bound{point}}}));
      }
      return operand_.stands_for_many(point);
    });
    ways.push_back(equal_to_any(points));
    return Condition::joined(Connective::Or, ways);
  }

  Condition equal_to_any(const std::vector<Value>& points) {
    std::vector<std::string> values;
    bool is_exact = true;
    for (const Value& point : points) {
      if (is_rounded()) {
        values.push_back(fmt::to_string(point.number()));
        is_exact = is_exact && std::abs(point.number()) < kLargestSafeNumber;
      } else if (auto parameter = operand_.parameter_for(point)) {
        values.push_back(std::move(*parameter));
      }
    }
    const auto is_label = [&](const std::string& value) { return operand_.labels->contains(value); };
    if (operand_.labels) {
      // The server would refuse a label that the enum lacks, but it may have gained one since it was listed.
      return {std::ranges::all_of(values, is_label) ? any_of(operand_.indexed, values, {})
                                                    : any_of(operand_.sql, values, "text")};
    }
    const Condition equal{any_of(operand_.as_read(), values, is_rounded() ? "float8" : operand_.cast),
                          is_exact};
    if (is_rounded()) {
      return equal && indexable_points(points).sql;
    }
    return operand_.indexed.empty() || values.empty()
               ? equal
               : equal && any_of(operand_.indexed, values, {}, operand_.own("="));
  }

  Condition rounded_bound(const Bound& bound, bool is_low) {
    const double number = bound.value.number();
    const bool is_exact = std::abs(number) < kLargestSafeNumber;
    const Condition within{fmt::format("{} {} {}", operand_.as_read(),
                                       comparison_for({{}, bound.inclusive || !is_exact}, is_low),
                                       parameters_.add(fmt::to_string(number), "float8")),
                           is_exact};
    return within && indexable_bound(number, is_low);
  }

  Condition text_bound(const Bound& bound, bool is_low) {
    const std::string& text = bound.value.string();
    const std::string_view comparison = comparison_for(bound, is_low);
    if (!is_storable_text(text)) {
      return {fmt::format("convert_to({}, 'UTF8') {} {}", operand_.in_byte_order(), comparison,
                          parameters_.bytes(text))};
    }
    if (operand_.type == Operand::Type::Uuid && operand_.parameter_for(bound.value)) {
      return {fmt::format("{} {} {}", operand_.sql, comparison, parameters_.add(text, "uuid"))};
    }
    return {fmt::format("{} {} {}", operand_.in_byte_order(), comparison, parameters_.text(text))};
  }

  // The integers, days or microseconds that are read as past the bound, or at it if `or_at`.
  ValueSet counts_past(const Value& bound, bool or_at) const {
    const Scale scale = scale_of(operand_);
    const auto place = scale.first_past(bound, or_at);
    if (!place || *place == scale.first) {
      return place ? ValueSet::of_kind(Kind::Number) : ValueSet();
    }
    ValueSet past = ValueSet::of_range({Kind::Number, Bound{*place}, {}});
    if (operand_.type != Operand::Type::Timestamp) {
      return past;
    }
    const std::int64_t whole = scale.first + ((*place - 1 - scale.first) / kSecond * kSecond);
    return past | ValueSet::of_range({Kind::Number, Bound{whole}, Bound{whole + 1, false}});
  }

  std::string counted_bound(std::int64_t count, bool is_low) {
    const std::string value =
        operand_.type == Operand::Type::Integer
            ? std::to_string(count)
            : time_parameter(count * (operand_.type == Operand::Type::Date ? kMicrosecondsPerDay : 1));
    return fmt::format("{} {} {}", operand_.sql, is_low ? ">=" : "<", parameters_.add(value, operand_.cast));
  }

  // Ranges of strings that have no time between them become one, at which a scan of an index can start.
  Condition within_counted(const std::vector<Range>& ranges) {
    std::vector<ValueSet> parts;
    for (const auto& [kind, low, high] : ranges) {
      const ValueSet from = low ? counts_past(low->value, low->inclusive) : ValueSet::of_kind(Kind::Number);
      parts.push_back(high ? from & counts_past(high->value, !high->inclusive).complement() : from);
    }
    std::vector<Condition> ways;
    for (const auto& [kind, low, high] : ValueSet::unite(parts).ranges()) {
      const Condition from{low ? counted_bound(low->value.integer(), true) : operand_.is_present()};
      ways.push_back(high ? from && counted_bound(high->value.integer(), false) : from);
    }
    return Condition::joined(Connective::Or, ways);
  }

  Condition within(const Range& range) {
    std::vector<Condition> bounds;
    for (const bool is_low : {true, false}) {
      const auto& bound = is_low ? range.low : range.high;
      if (!bound) {
        continue;
      }
      bounds.push_back(is_rounded() ? rounded_bound(*bound, is_low) : text_bound(*bound, is_low));
    }
    if (bounds.empty() || (is_rounded() && !is_finite_ && bounds.size() < 2)) {
      bounds.push_back({operand_.is_present()});
    }
    return Condition::joined(Connective::And, bounds);
  }

  Condition of_kind(const ValueSet& values, Kind kind) {
    constexpr std::size_t kMostRanges = 64;
    const ValueSet wanted = values & ValueSet::of_kind(kind);
    if (const ValueSet others = values.complement() & ValueSet::of_kind(kind);
        !others.empty() && others.is_finite()) {
      return listed(others.points()).negated() && operand_.is_present();
    }
    std::vector<Range> ranges = wanted.ranges();
    std::erase_if(ranges, [](const Range& range) { return range.is_point(); });
    std::vector<Condition> ways = {listed(wanted.points())};
    if (ranges.size() > kMostRanges) {
      ranges = {{kind, ranges.front().low, ranges.back().high}};
      ways.push_back({"FALSE", false});
    }
    if (is_rounded() || operand_.type == Operand::Type::Text || operand_.type == Operand::Type::Uuid) {
      std::ranges::transform(ranges, std::back_inserter(ways),
                             [&](const Range& range) { return within(range); });
    } else {
      ways.push_back(within_counted(ranges));
    }
    return Condition::joined(Connective::Or, ways);
  }

  Condition of_json(const ValueSet& values) {
    const auto has_type = [&](std::string_view types) {
      return fmt::format("jsonb_typeof({}) IN ({})", operand_.sql, types);
    };
    std::vector<Condition> ways;
    for (const bool boolean : {false, true}) {
      if (values.contains(boolean)) {
        ways.push_back({fmt::format("{} = '{}'", operand_.sql, boolean)});
      }
    }
    ValuesTest numbers({.type = Operand::Type::Float, .sql = operand_.json_numbers("float8")}, parameters_);
    numbers.is_finite_ = true;
    ways.push_back(numbers.of(values));
    const ValueSet strings = values & ValueSet::of_kind(Kind::String);
    const Condition text = ValuesTest({.sql = operand_.text}, parameters_).of(strings);
    // One more test would make the server expect far fewer rows, and plan for that.
    const bool is_plain =
        strings.is_finite() && std::ranges::none_of(strings.points(), [](const Value& point) {
          return may_be_other_json(point.string());
        });
    ways.push_back(is_plain ? text : text && has_type("'string'"));
    if (values.has_arrays()) {
      ways.push_back({has_type("'array', 'object'")});
    }
    return Condition::joined(Connective::Or, ways) && contained(values);
  }

  // Implied by the rest, and there for an index of the whole object.
  std::string contained(const ValueSet& values) {
    constexpr std::size_t kMostValues = 100;
    if (operand_.object.empty() || values.size() > kMostValues || !values.is_finite()) {
      return "TRUE";
    }
    std::vector<std::string> objects;
    for (const Value& point : values.points()) {
      if (!is_safe_in_jsonb(point) || (point.is_string() && !is_storable_text(point.string()))) {
        return "TRUE";
      }
      objects.push_back(containing(operand_, to_json(point.canonical())));
    }
    return fmt::format("{} @> ANY({})", operand_.object, parameters_.list(objects, "jsonb"));
  }

  Operand operand_;
  Parameters& parameters_;
  bool is_finite_ = false;  // it is never NaN or infinite
};

}  // namespace

Condition test_values(const Operand& operand, const ValueSet& values, Parameters& parameters) {
  const ValueSet absent = ValueSet::of_kind(Kind::Absent);
  if (values == absent || values == absent.complement()) {
    return {values == absent ? operand.is_absent() : operand.is_present()};
  }
  ValuesTest test(operand, parameters);
  return values.has_absent() ? test.of(values.complement()).negated() : test.of(values);
}

}  // namespace csqld::postgres
