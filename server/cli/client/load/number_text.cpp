#include "server/cli/client/load/number_text.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdint>

namespace csqld::client {
namespace {

bool take_prefix(std::string_view& text, std::string_view prefix) {
  const bool found = text.starts_with(prefix);
  text.remove_prefix(found ? prefix.size() : 0);
  return found;
}

std::string_view take_digits(std::string_view& text) {
  const std::string_view digits = text.substr(0, text.find_first_not_of("0123456789"));
  text.remove_prefix(digits.size());
  return digits;
}

// Adds each further group of three digits to `whole`, and says whether there was one.
bool take_thousands(std::string_view& text, char decimal_mark, std::string& whole) {
  const std::array<std::string_view, 6> marks = {
      decimal_mark == '.' ? "," : ".", " ", "'", "\u00A0", "\u202F", "\u2019"};
  const auto* mark = std::ranges::find_if(marks, [&](std::string_view one) { return text.starts_with(one); });
  if (mark == marks.end() || whole.empty() || whole.size() > 3 || whole.front() == '0') {
    return false;
  }
  for (std::string_view rest = text; take_prefix(rest, *mark); text = rest) {
    const std::string_view group = take_digits(rest);
    if (group.size() != 3) {
      break;
    }
    whole += group;
  }
  return true;
}

template <class Number>
bool fits_in(const std::string& text) {
  Number number{};
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  return error == std::errc() && end == text.data() + text.size();
}

}  // namespace

std::optional<NumberText> read_number_text(std::string_view text, char decimal_mark) {
  NumberText number;
  const bool is_negative = take_prefix(text, "-") || take_prefix(text, "\u2212");
  const bool has_plus = !is_negative && take_prefix(text, "+");
  std::string whole(take_digits(text));
  number.is_grouped = take_thousands(text, decimal_mark, whole);
  const bool has_mark = take_prefix(text, {&decimal_mark, 1});
  const std::string_view fraction = take_digits(text);
  const bool has_exponent = text.starts_with('e') || text.starts_with('E');
  if ((has_mark ? fraction.empty() : whole.empty()) || (!text.empty() && !has_exponent)) {
    return std::nullopt;
  }

  const bool has_leading_zero = whole.size() > 1 && whole.front() == '0';
  whole.erase(0, whole.find_first_not_of('0'));
  number.json.append(is_negative ? "-" : "").append(whole.empty() ? "0" : whole);
  number.json.append(has_mark ? "." : "").append(fraction).append(text);
  if (!fits_in<double>(number.json)) {
    return std::nullopt;
  }
  const bool is_whole = !has_mark && !has_exponent;
  const bool is_too_long = is_whole && !fits_in<std::int64_t>(number.json);
  number.json += is_too_long ? ".0" : "";
  number.is_code = has_leading_zero || is_too_long || (has_plus && is_whole);
  return number;
}

}  // namespace csqld::client
