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
  return date.ok() ? std::optional(date) : std::nullopt;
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

}  // namespace

std::optional<std::string> read_date_text(std::string_view text, DateOrder order) {
  constexpr std::size_t kLongest = 64;
  if (parse_moment(text)) {
    return std::string(text);
  }
  re2::StringPiece rest(text.data(), text.size());
  const auto date = text.size() > kLongest ? std::nullopt : take_date(rest, order);
  const auto time = date && !rest.empty() ? time_in(rest) : std::optional<std::string>("");
  if (!date || !time) {
    return std::nullopt;
  }
  std::string iso = date_text(*date).string() + *time;
  return parse_moment(iso) ? std::optional(std::move(iso)) : std::nullopt;
}

}  // namespace csqld::client
