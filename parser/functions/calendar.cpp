#include "parser/functions/calendar.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "parser/base/text.hpp"

namespace csqld {
namespace {

namespace chrono = std::chrono;

// Takes the parts of a timestamp from the front of a text. After one that is not there, nothing is valid.
class MomentReader {
 public:
  explicit MomentReader(std::string_view text) : rest_(text) {}

  std::optional<Moment> read() {
    const chrono::year year(digits(4, 9999));
    const chrono::month month(static_cast<unsigned>(after('-', 12)));
    const chrono::year_month_day date = year / month / after('-', 31);
    if (!valid_ || !date.ok()) {
      return std::nullopt;
    }
    Moment moment{chrono::sys_days(date)};
    if (skip('T') || skip(' ')) {
      moment.has_time = true;
      moment.written += time_of_day();
      moment.zone = zone();
    }
    return valid_ && rest_.empty() ? std::optional(moment) : std::nullopt;
  }

 private:
  bool skip(char wanted) {
    const bool found = rest_.starts_with(wanted);
    rest_.remove_prefix(found ? 1 : 0);
    return found;
  }

  bool at_digit() const { return !rest_.empty() && rest_.front() >= '0' && rest_.front() <= '9'; }

  int digits(int count, int most) {
    int number = 0;
    for (; count > 0 && at_digit(); --count) {
      number = (10 * number) + (rest_.front() - '0');
      rest_.remove_prefix(1);
    }
    valid_ = valid_ && count == 0 && number <= most;
    return number;
  }

  int after(char separator, int most) {
    valid_ = skip(separator) && valid_;
    return digits(2, most);
  }

  chrono::microseconds time_of_day() {
    chrono::microseconds time = chrono::hours(digits(2, 23));
    time += chrono::minutes(after(':', 59));
    if (skip(':')) {
      time += chrono::seconds(digits(2, 59));
      for (chrono::microseconds unit(skip('.') ? 100'000 : 0); at_digit(); unit /= 10) {
        time += unit * digits(1, 9);
      }
    }
    return time;
  }

  chrono::minutes zone() {
    const bool west = skip('-');
    if (!west && !skip('+')) {
      skip('Z');
      return {};
    }
    chrono::minutes offset = chrono::hours(digits(2, 23));
    offset += chrono::minutes(skip(':') || at_digit() ? digits(2, 59) : 0);
    return west ? -offset : offset;
  }

  std::string_view rest_;
  bool valid_ = true;
};

ValueSet strings_between(const std::string& first, std::optional<std::string> end) {
  return ValueSet::of_range(
      {Kind::String, Bound{first}, end ? std::optional(Bound{std::move(*end), false}) : std::nullopt});
}

std::optional<Interval> interval_unit(std::string_view word) {
  static constexpr std::array<std::pair<std::string_view, Interval>, 10> kUnits = {{
      {"year yr y", {12}},
      {"quarter", {3}},
      {"month mon", {1}},
      {"week w", {0, chrono::weeks(1)}},
      {"day d", {0, chrono::days(1)}},
      {"hour hr h", {0, chrono::hours(1)}},
      {"minute min m", {0, chrono::minutes(1)}},
      {"second sec s", {0, chrono::seconds(1)}},
      {"millisecond ms", {0, chrono::milliseconds(1)}},
      {"microsecond us", {0, chrono::microseconds(1)}},
  }};
  const std::string lowered = ascii_lower(word);
  for (const auto& [names, unit] : kUnits) {
    for (const std::string_view name : split(names, ' ')) {
      if (lowered == name || (name.size() > 1 && lowered == std::string(name) + 's')) {
        return unit;
      }
    }
  }
  return std::nullopt;
}

constexpr std::size_t kDateLength = 10;

// Parts that sort alike with or without a Z, and with a blank for the T.
std::array<std::string_view, 3> date_and_time_in(std::string_view text) {
  text.remove_suffix(text.ends_with('Z') ? 1 : 0);
  if (text.size() <= kDateLength) {
    return {text};
  }
  return {text.substr(0, kDateLength), text[kDateLength] == ' ' ? "T" : text.substr(kDateLength, 1),
          text.substr(kDateLength + 1)};
}

}  // namespace

std::optional<Moment> parse_moment(std::string_view text) {
  return MomentReader(text).read();
}

Value date_text(chrono::sys_days day) {
  if (day < kFirstDay || day > kLastDay) {
    return {};
  }
  const chrono::year_month_day date(day);
  return fmt::format("{:04}-{:02}-{:02}", static_cast<int>(date.year()), static_cast<unsigned>(date.month()),
                     static_cast<unsigned>(date.day()));
}

Value timestamp_text(Instant instant) {
  const auto day = chrono::floor<chrono::days>(instant);
  const Value date = date_text(day);
  if (date.is_absent()) {
    return {};
  }
  const chrono::hh_mm_ss time(instant - day);
  const auto fraction = time.subseconds().count();
  return fmt::format("{}T{:02}:{:02}:{:02}{}Z", date.string(), time.hours().count(), time.minutes().count(),
                     time.seconds().count(), fraction == 0 ? "" : fmt::format(".{:06}", fraction));
}

// The shortest spelling of the instant sorts before its longer ones, and after those of earlier instants.
// Only a Z is out of line: 10:30Z sorts after 10:30:15.
ValueSet spellings_from(Instant instant) {
  constexpr std::size_t kToMinutes = 16;
  constexpr std::size_t kToSeconds = 19;
  const Value spelt = timestamp_text(instant);
  if (spelt.is_absent()) {
    return instant < kFirstDay ? ValueSet::of_kind(Kind::String)
                               : strings_between("9999-12-32", std::nullopt);
  }
  std::string text = spelt.string().substr(0, spelt.string().size() - 1);
  const std::string date = text.substr(0, kDateLength);
  if (instant == chrono::floor<chrono::days>(instant)) {
    return strings_between(date, std::nullopt);
  }
  if (text.size() > kToSeconds) {
    text.resize(text.find_last_not_of('0') + 1);
  } else if (text.ends_with(":00")) {
    text.resize(kToMinutes);
  }
  ValueSet later = strings_between(text, std::nullopt);
  std::vector<Value> earlier;
  for (const char separator : {'T', ' '}) {
    text[kDateLength] = separator;
    for (std::size_t size = kToMinutes; size < text.size(); ++size) {
      earlier.emplace_back(text.substr(0, size) + 'Z');
    }
  }
  later = later | strings_between(text, date + '!');
  return later & ValueSet::of(std::move(earlier)).complement();
}

std::weak_ordering compare_as(ValueType type, const Value& a, const Value& b) {
  if (!is_ordered_by_time(type) || !a.is_string() || !b.is_string()) {
    return a <=> b;
  }
  const auto order = date_and_time_in(a.string()) <=> date_and_time_in(b.string());
  return std::is_eq(order) ? a <=> b : order;
}

std::optional<Interval> parse_interval(std::string_view text) {
  constexpr double kMostMicroseconds = 1e18;
  constexpr double kMostMonths = 1e6;
  double months = 0;
  double microseconds = 0;
  text = trim(text);
  for (bool more = true; more; more = !text.empty()) {
    double amount = 0;
    const auto read = std::from_chars(text.begin(), text.end(), amount, std::chars_format::fixed);
    text = trim({read.ptr, text.end()});
    const auto* end = std::ranges::find_if(text, [](char c) { return c < 'A'; });
    const auto unit = read.ec == std::errc() ? interval_unit({text.begin(), end}) : std::nullopt;
    if (!unit) {
      return std::nullopt;
    }
    months += amount * static_cast<double>(unit->months);
    microseconds += amount * static_cast<double>(unit->rest.count());
    text = trim({end, text.end()});
  }
  if (std::abs(months) < kMostMonths && std::abs(microseconds) < kMostMicroseconds &&
      months == std::trunc(months)) {
    return Interval{std::llround(months), chrono::microseconds(std::llround(microseconds))};
  }
  return std::nullopt;
}

}  // namespace csqld
