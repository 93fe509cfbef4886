#include "parser/syntax/literals.hpp"

#include <utf8proc.h>

#include <array>
#include <charconv>
#include <cmath>

#include "parser/base/error.hpp"

namespace csqld {
namespace {

constexpr std::size_t kUnicodeEscapeLength = 6;

std::optional<std::int32_t> unicode_escape_at(std::string_view text, std::size_t at) {
  const std::string_view escape = text.substr(at, kUnicodeEscapeLength);
  std::uint16_t unit = 0;
  if (escape.size() < kUnicodeEscapeLength || !escape.starts_with("\\u") ||
      std::from_chars(escape.begin() + 2, escape.end(), unit, 16).ptr != escape.end()) {
    return std::nullopt;
  }
  return unit;
}

// Decodes \uXXXX, or a surrogate pair of them, and returns how many bytes that took.
std::size_t append_unicode(std::string& out, std::int32_t unit, std::string_view text, std::size_t at,
                           std::size_t offset) {
  std::size_t length = kUnicodeEscapeLength;
  if (unit >= 0xD800 && unit < 0xE000) {
    const std::int32_t low = unicode_escape_at(text, at + length).value_or(0);
    if (unit >= 0xDC00 || low < 0xDC00 || low >= 0xE000) {
      throw Error(ErrorCode::SyntaxError, "this \\u escape is half of a surrogate pair", offset + at);
    }
    unit = 0x10000 + ((unit - 0xD800) * 0x400) + (low - 0xDC00);
    length *= 2;
  }
  std::array<utf8proc_uint8_t, 4> bytes{};
  out.append(bytes.begin(), bytes.begin() + utf8proc_encode_char(unit, bytes.data()));
  return length;
}

}  // namespace

std::string decode_quoted(std::string_view quoted, std::size_t offset) {
  constexpr std::string_view kEscapes = "\\'\"ntr";
  constexpr std::string_view kMeanings = "\\'\"\n\t\r";
  const char quote = quoted.front();
  const std::string_view text = quoted.substr(1, quoted.size() - 2);
  std::string out;
  for (std::size_t at = 0; at < text.size();) {
    const bool escape = text[at] == '\\' && quote != '`' && at + 1 < text.size();
    const std::size_t simple = escape ? kEscapes.find(text[at + 1]) : std::string_view::npos;
    if (simple != std::string_view::npos) {
      out += kMeanings[simple];
      at += 2;
    } else if (const auto unit = escape ? unicode_escape_at(text, at) : std::nullopt) {
      at += append_unicode(out, *unit, text, at, offset + 1);
    } else {
      out += text[at];
      at += text[at] == quote ? 2 : 1;
    }
  }
  return out;
}

std::optional<Value> decode_number(std::string_view digits) {
  if (digits.starts_with('+')) {
    digits.remove_prefix(1);
  }
  std::int64_t integer = 0;
  const auto whole = std::from_chars(digits.begin(), digits.end(), integer);
  if (whole.ec == std::errc() && whole.ptr == digits.end()) {
    return Value(integer);
  }
  double real = 0;
  const auto read = std::from_chars(digits.begin(), digits.end(), real);
  if (read.ec != std::errc() || read.ptr != digits.end() || !std::isfinite(real)) {
    return std::nullopt;
  }
  return Value(real);
}

std::optional<float> to_vector_element(double number) {
  // From here up, rounding gives infinity.
  constexpr double kOverflow = 0x1.ffffffp127;
  if (std::abs(number) < kOverflow) {
    return static_cast<float>(number);
  }
  return std::nullopt;
}

std::size_t read_plain_elements(std::string_view text, Vector& vector) {
  // With so few digits both sides of the division are exact, so the quotient is the nearest double.
  static constexpr std::array kPowersOfTen = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                              1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
  std::size_t at = 0;
  std::uint64_t mantissa = 0;
  const auto skip = [&](char c) {
    const bool found = at < text.size() && text[at] == c;
    at += found ? 1 : 0;
    return found;
  };
  const auto read_digits = [&] {
    const std::size_t first = at;
    for (; at < text.size() && text[at] >= '0' && text[at] <= '9'; ++at) {
      mantissa = (10 * mantissa) + static_cast<std::uint64_t>(text[at] - '0');
    }
    return at - first;
  };
  for (;; mantissa = 0) {
    const std::size_t used = at;
    skip(' ');
    const double sign = skip('-') ? -1 : 1;
    const std::size_t whole = read_digits();
    const std::size_t fraction = skip('.') ? read_digits() : 0;
    if (whole == 0 || whole + fraction >= kPowersOfTen.size() || !skip(',')) {
      return used;
    }
    vector.push_back(static_cast<float>(sign * static_cast<double>(mantissa) / kPowersOfTen[fraction]));
  }
}

}  // namespace csqld
