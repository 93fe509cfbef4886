#include "server/cli/client/load/date_text.hpp"

#include <fmt/core.h>
#include <re2/re2.h>

#include <array>
#include <chrono>

#include "parser/base/text.hpp"
#include "parser/functions/calendar.hpp"

namespace csqld::client {
namespace {

// 0 if it is none.
unsigned month_named(const std::string& word) {
  static constexpr std::array<std::string_view, 12> kMonths = {
      "january", "february", "march",     "april",   "may",      "june",
      "july",    "august",   "september", "october", "november", "december"};
  const std::string start = ascii_lower(word);
  const auto* found =
      std::ranges::find_if(kMonths, [&](std::string_view month) { return month.starts_with(start); });
  return found == kMonths.end() ? 0 : static_cast<unsigned>(found - kMonths.begin()) + 1;
}

// Leaves what follows the date.
std::optional<std::chrono::year_month_day> take_date(re2::StringPiece& text, DateOrder order) {
  static const RE2 kWeekday(R"((?i)(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)");
  static const RE2 kYearFirst(R"((\d{4})[-/.](\d\d?)[-/.](\d\d?))");
  static const RE2 kYearLast(R"((\d\d?)(?:[-/]|\. ?)(\d\d?)(?:[-/]|\. ?)(\d{4}))");
  static const RE2 kDayAndWord(R"((?i)(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?([a-z]{3,9})\.?,?[-/ ]?(\d{4}))");
  static const RE2 kWordAndDay(R"((?i)([a-z]{3,9})\.?[-/ ](\d\d?)(?:st|nd|rd|th)?(?:, ?|[-/ ])(\d{4}))");
  int year = 0;
  unsigned month = 0;
  unsigned day = 0;
  std::string word;
  RE2::Consume(&text, kWeekday);
  if (RE2::Consume(&text, kYearLast, &day, &month, &year)) {
    if (order == DateOrder::MonthFirst) {
      std::swap(day, month);
    }
  } else if (RE2::Consume(&text, kDayAndWord, &day, &word, &year) ||
             RE2::Consume(&text, kWordAndDay, &word, &day, &year)) {
    month = month_named(word);
  } else if (!RE2::Consume(&text, kYearFirst, &year, &month, &day)) {
    return std::nullopt;
  }
  const auto date = std::chrono::year(year) / std::chrono::month(month) / std::chrono::day(day);
  // Beyond these, it is more likely the number of a part.
  constexpr int kEarliest = 1500;
  constexpr int kLatest = 2199;
  return date.ok() && year >= kEarliest && year <= kLatest ? std::optional(date) : std::nullopt;
}

std::optional<std::string> time_in(re2::StringPiece text) {
  static const RE2 kTime(
      R"((?i)(?:,? +|T| at )(\d\d?):(\d\d)(:\d\d(?:\.\d+)?)?[ \x{202F}]?([ap]m)? ?(Z|UTC|GMT|[-+]\d\d:?\d\d)?)");
  constexpr int kNoon = 12;
  int hour = 0;
  std::string minutes;
  std::string seconds;
  std::string half;
  std::string zone;
  if (!RE2::FullMatch(text, kTime, &hour, &minutes, &seconds, &half, &zone) ||
      (!half.empty() && (hour == 0 || hour > kNoon))) {
    return std::nullopt;
  }
  if (!half.empty()) {
    hour = (hour % kNoon) + (equals_ignoring_case(half, "pm") ? kNoon : 0);
  }
  if (zone.size() == std::string_view("+0100").size()) {
    zone.insert(3, ":");
  }
  const bool is_utc = !zone.empty() && zone.find(':') == std::string::npos;
  return fmt::format("T{:02}:{}{}{}", hour, minutes, seconds.empty() ? ":00" : seconds, is_utc ? "Z" : zone);
}

// With a T, with seconds, and in UTC if it has a zone, so that a column sorts by its bytes.
std::optional<std::string> spelt_alike(const std::string& iso) {
  constexpr std::size_t kDateLength = 10;
  const auto moment = parse_moment(iso);
  if (!moment || !moment->has_time) {
    return moment ? std::optional(iso) : std::nullopt;
  }
  const Value utc = timestamp_text(moment->in_utc());
  const bool has_zone = iso.find_first_of("Zz+-", kDateLength) != std::string::npos;
  return utc.is_string() ? std::optional(utc.string().substr(0, utc.string().size() - (has_zone ? 0 : 1)))
                         : std::nullopt;
}

}  // namespace

std::optional<std::string> read_date_text(std::string_view text, DateOrder order) {
  constexpr std::size_t kLongest = 64;
  if (parse_moment(text)) {
    return spelt_alike(std::string(text));
  }
  re2::StringPiece rest(text.data(), text.size());
  const auto date = text.size() > kLongest ? std::nullopt : take_date(rest, order);
  const auto time = date && !rest.empty() ? time_in(rest) : std::optional<std::string>("");
  if (!date || !time) {
    return std::nullopt;
  }
  const std::string iso = date_text(*date).string() + *time;
  return spelt_alike(iso);
}

}  // namespace csqld::client
