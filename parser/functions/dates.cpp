// Functions of dates. Those that name a part of the calendar read a timestamp as it is written, in its own
// zone, so that their results sort as the strings do. Those that give a timestamp give it in UTC.
#include <fmt/format.h>

#include <array>
#include <cmath>

#include "parser/base/text.hpp"
#include "parser/functions/calendar.hpp"
#include "parser/functions/implementations.hpp"
#include "parser/values/value_text.hpp"

namespace csqld::functions {
namespace {

namespace chrono = std::chrono;

enum class Unit : std::uint8_t {
  Year,
  Quarter,
  Month,
  Week,
  Day,
  Hour,
  Minute,
  Second,
  Dow,
  IsoDow,
  Doy,
  Epoch
};

Unit unit_named(std::string_view name, Unit last) {
  static constexpr std::array<std::string_view, 12> kNames = {
      "year", "quarter", "month", "week", "day", "hour", "minute", "second", "dow", "isodow", "doy", "epoch"};
  const auto known = std::span(kNames).first(static_cast<std::size_t>(last) + 1);
  const std::string singular = ascii_lower(name.substr(0, name.find_last_not_of("sS") + 1));
  if (const auto unit = enum_named<Unit>(known, singular)) {
    return *unit;
  }
  throw FunctionError(
      fmt::format("the unit must be one of {}, not {}", fmt::join(known, ", "), to_sql(abbreviate(name))));
}

chrono::sys_days monday_of(chrono::sys_days day) {
  return day - (chrono::weekday(day) - chrono::Monday);
}

std::int64_t day_of_year(chrono::sys_days day) {
  return (day - chrono::sys_days(chrono::year_month_day(day).year() / 1 / 1)).count() + 1;
}

template <class Duration>
Value in_units(chrono::microseconds time) {
  return time % Duration(1) == Duration(0)
             ? Value(static_cast<std::int64_t>(time / Duration(1)))
             : Value(chrono::duration<double, typename Duration::period>(time).count());
}

}  // namespace

Value to_date(const Arguments& arguments) {
  const auto moment = parse_moment(arguments.text(0));
  return moment ? date_text(moment->day()) : Value();
}

Value to_timestamp(const Arguments& arguments) {
  const auto moment = parse_moment(arguments.text(0));
  return moment ? timestamp_text(moment->in_utc()) : Value();
}

Value to_stored_time(const Arguments& arguments) {
  const Value time = arguments[0].is_string() ? to_timestamp(arguments) : Value();
  return time.is_absent() ? arguments[0] : time;
}

Value date_trunc(const Arguments& arguments) {
  const Unit unit = unit_named(arguments.text(0), Unit::Second);
  const auto moment = parse_moment(arguments.text(1));
  if (!moment) {
    return {};
  }
  const chrono::year_month_day date(moment->day());
  switch (moment->has_time ? unit : std::min(unit, Unit::Day)) {
    case Unit::Year:
      return date_text(date.year() / 1 / 1);
    case Unit::Quarter:
      return date_text(date.year() / chrono::month(((static_cast<unsigned>(date.month()) - 1) / 3 * 3) + 1) /
                       1);
    case Unit::Month:
      return date_text(date.year() / date.month() / 1);
    case Unit::Week:
      return date_text(std::max(kFirstDay, monday_of(date)));
    case Unit::Day:
      return date_text(date);
    case Unit::Hour:
      return timestamp_text(chrono::floor<chrono::hours>(moment->in_utc()));
    case Unit::Minute:
      return timestamp_text(chrono::floor<chrono::minutes>(moment->in_utc()));
    default:
      return timestamp_text(chrono::floor<chrono::seconds>(moment->in_utc()));
  }
}

Value date_part(const Arguments& arguments) {
  const Unit unit = unit_named(arguments.text(0), Unit::Epoch);
  const auto moment = parse_moment(arguments.text(1));
  if (!moment) {
    return {};
  }
  const chrono::sys_days day = moment->day();
  const chrono::year_month_day date(day);
  const chrono::hh_mm_ss time(moment->written - day);
  const std::int64_t month = static_cast<unsigned>(date.month());
  switch (unit) {
    case Unit::Year:
      return static_cast<int>(date.year());
    case Unit::Quarter:
      return (month + 2) / 3;
    case Unit::Month:
      return month;
    case Unit::Week:
      // A week belongs to the year of its Thursday.
      return (day_of_year(monday_of(day) + chrono::days(3)) + 6) / 7;
    case Unit::Day:
      return std::int64_t{static_cast<unsigned>(date.day())};
    case Unit::Hour:
      return time.hours().count();
    case Unit::Minute:
      return time.minutes().count();
    case Unit::Second:
      return time.seconds().count();
    case Unit::Dow:
      return std::int64_t{chrono::weekday(day).c_encoding()};
    case Unit::IsoDow:
      return std::int64_t{chrono::weekday(day).iso_encoding()};
    case Unit::Doy:
      return day_of_year(day);
    case Unit::Epoch:
      break;
  }
  return in_units<chrono::seconds>(moment->in_utc().time_since_epoch());
}

Value epoch(const Arguments& arguments) {
  const auto moment = parse_moment(arguments.text(0));
  return moment ? in_units<chrono::seconds>(moment->in_utc().time_since_epoch()) : Value();
}

Value from_epoch(const Arguments& arguments) {
  constexpr double kBeyondAnyYear = 1e12;
  const double seconds = arguments[0].number();
  if (std::abs(seconds) > kBeyondAnyYear) {
    return {};
  }
  // The fraction never carries, so a timestamp's second is always the number's whole part.
  const chrono::microseconds fraction(
      std::min(999'999LL, std::llround((seconds - std::floor(seconds)) * 1e6)));
  return timestamp_text(Instant(chrono::seconds(std::llround(std::floor(seconds))) + fraction));
}

// A date, an interval's months and microseconds, and how many times to add it.
Value add_interval(const Arguments& arguments) {
  constexpr long double kMostMonths = 240'000;
  constexpr long double kMostMicroseconds = 1e18L;
  const auto moment = parse_moment(arguments.text(0));
  const long double months = static_cast<long double>(arguments.whole(1)) * arguments[3].number();
  const long double microseconds = static_cast<long double>(arguments.whole(2)) * arguments[3].number();
  if (!moment || months != std::trunc(months) || std::abs(months) > kMostMonths ||
      std::abs(microseconds) > kMostMicroseconds) {
    return {};
  }
  chrono::year_month_day date = chrono::year_month_day(moment->day()) + chrono::months(std::llround(months));
  date = date.ok() ? date : date.year() / date.month() / chrono::last;
  const Instant sum = moment->in_utc() + (chrono::sys_days(date) - moment->day()) +
                      chrono::microseconds(std::llround(microseconds));
  const auto day = chrono::floor<chrono::days>(sum);
  return moment->has_time || sum != day ? timestamp_text(sum) : date_text(day);
}

// The days since another date, or the date so many days earlier.
Value date_minus(const Arguments& arguments) {
  if (arguments[1].is_number()) {
    const Value months = 0;
    const Value day_back = -chrono::microseconds(chrono::days(1)).count();
    const std::array values = {&arguments[0], &months, &day_back, &arguments[1]};
    return add_interval({values, SIZE_MAX});
  }
  const auto later = parse_moment(arguments.text(0));
  const auto earlier = arguments[1].is_string() ? parse_moment(arguments.text(1)) : std::nullopt;
  return later && earlier ? in_units<chrono::days>(later->in_utc() - earlier->in_utc()) : Value();
}

}  // namespace csqld::functions
