#include "planner/binding/misspelling.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "parser/base/text.hpp"
#include "parser/functions/calendar.hpp"
#include "parser/values/value_text.hpp"

namespace csqld {
namespace {

std::optional<std::string> fault_of_uuid(const std::string& text) {
  constexpr std::size_t kDigits = 32;
  std::string stored = ascii_lower(text);
  std::string digits = stored;
  std::erase_if(digits, [](char c) { return c == '-' || c == '{' || c == '}'; });
  if (digits.size() == kDigits && digits.find_first_not_of("0123456789abcdef") == std::string::npos) {
    for (const std::size_t dash : {8UL, 13UL, 18UL, 23UL}) {
      digits.insert(dash, 1, '-');
    }
    stored = digits;
  }
  if (stored == text) {
    return std::nullopt;
  }
  return "holds uuids in lower case and with dashes; write " + to_sql(abbreviate(stored));
}

// Such as 2024-03, which is a sound bound.
bool is_start_of_a_day(std::string_view text) {
  constexpr std::string_view kForm = "0000-00-00";
  const auto fits = [](char c, char form) { return form == '0' ? c >= '0' && c <= '9' : c == form; };
  return std::ranges::equal(text, kForm.substr(0, text.size()), fits);
}

std::optional<std::string> fault_of_time(const std::string& text, bool holds_dates, Comparing comparing) {
  if (text.ends_with("infinity") || (!comparing.for_equality && is_start_of_a_day(text))) {
    return std::nullopt;
  }
  const auto moment = parse_moment(text);
  if (!moment) {
    return fmt::format("holds {}, and {} is none, so it is compared by its bytes",
                       holds_dates ? "dates such as 2024-03-01" : "times such as 2024-03-01T10:30:15Z",
                       to_sql(abbreviate(text)));
  }
  const Value stored = holds_dates ? date_text(moment->day()) : timestamp_text(moment->in_utc());
  if (comparing.by_time || !stored.is_string() || stored.string() == text) {
    return std::nullopt;
  }
  return fmt::format("holds strings such as {}, and a string is compared by its bytes; write TIMESTAMP {}",
                     stored.string(), to_sql(text));
}

}  // namespace

std::optional<std::string> misspelling(const Origin& origin, const std::string& text, Comparing comparing) {
  const auto spelling = origin.table->spelling_of(origin.column);
  if (!spelling) {
    return std::nullopt;
  }
  const auto fault = spelling == Spelling::Uuid ? fault_of_uuid(text)
                                                : fault_of_time(text, spelling == Spelling::Date, comparing);
  if (!fault) {
    return std::nullopt;
  }
  const std::string& key = origin.column.name;
  return fmt::format("{} of table {} {}", key.empty() ? "id" : abbreviate(key), origin.table->name(), *fault);
}

}  // namespace csqld
