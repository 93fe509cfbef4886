#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>

#include "parser/values/row.hpp"
#include "parser/values/value_set.hpp"

// Dates and timestamps are ISO 8601 strings, of the years 0 to 9999.
namespace csqld {

using Instant = std::chrono::sys_time<std::chrono::microseconds>;

inline constexpr std::chrono::sys_days kFirstDay = std::chrono::year(0) / 1 / 1;
inline constexpr std::chrono::sys_days kLastDay = std::chrono::year(9999) / 12 / 31;

struct Moment {
  Instant written;  // on the clock of its own zone
  std::chrono::minutes zone{};
  bool has_time = false;

  Instant in_utc() const { return written - zone; }
  std::chrono::sys_days day() const { return std::chrono::floor<std::chrono::days>(written); }
};

// 2025-06-15, and then perhaps a T or a blank, 10:30, seconds, their fraction, and Z or an offset.
std::optional<Moment> parse_moment(std::string_view text);

// 2025-06-15 and 2025-06-15T10:30:00Z. Absent outside of the years that have four digits.
Value date_text(std::chrono::sys_days day);
Value timestamp_text(Instant instant);

// The strings that are the instant or later, in any of the ways that parse_moment() reads a time in UTC.
ValueSet spellings_from(Instant instant);

// The order of values of this type. A Z would sort a whole second after its fractions.
std::weak_ordering compare_as(ValueType type, const Value& a, const Value& b);

struct Interval {
  std::int64_t months = 0;
  std::chrono::microseconds rest{};
};

// Such as "2 days" or "1 year -3 hours".
std::optional<Interval> parse_interval(std::string_view text);

}  // namespace csqld
