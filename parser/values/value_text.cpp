#include "parser/values/value_text.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "parser/base/text.hpp"

namespace csqld {
namespace {

template <class Number>
void append_number(std::string& out, Number number) {
  std::array<char, 32> digits{};
  const char* end = std::to_chars(digits.begin(), digits.end(), number).ptr;
  const std::string_view text(digits.data(), end);
  out += text;
  // Stores tell floats from integers by their spelling.
  if (std::is_floating_point_v<Number> && text.find_first_of(".e") == std::string_view::npos) {
    out += ".0";
  }
}

template <class Real>
void append_real(std::string& out, Real number) {
  if (std::isfinite(number)) {
    append_number(out, number);
  } else {
    out += "null";
  }
}

// The same escapes serve JSON and SQL; only the quote differs.
void append_escaped(std::string& out, std::string_view text, char quote) {
  std::size_t plain_from = 0;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const char c = text[at];
    const auto byte = static_cast<unsigned char>(c);
    const bool c1_control =
        byte == 0xC2U && at + 1 < text.size() && static_cast<unsigned char>(text[at + 1]) < 0xA0U;
    if (byte >= 0x20U && byte != 0x7FU && c != quote && c != '\\' && !c1_control) {
      continue;
    }
    out += text.substr(plain_from, at - plain_from);
    if (c == '\n' || c == '\t') {
      out += c == '\n' ? "\\n" : "\\t";
    } else if (c == quote || c == '\\') {
      out += c == '\'' ? '\'' : '\\';
      out += c;
    } else {
      at += c1_control ? 1 : 0;
      out += fmt::format("\\u{:04x}", static_cast<unsigned char>(text[at]));
    }
    plain_from = at + 1;
  }
  out += text.substr(plain_from);
}

void append_quoted(std::string& out, std::string_view text, char quote) {
  static constexpr auto kIsPlain = [] {
    std::array<bool, 256> plain{};
    for (unsigned char c = ' '; c <= '~'; ++c) {
      plain[c] = c != '"' && c != '\'' && c != '\\';
    }
    return plain;
  }();
  out += quote;
  if (std::ranges::all_of(text, [](char c) { return kIsPlain[static_cast<unsigned char>(c)]; })) {
    out.append(text) += quote;
    return;
  }
  while (const auto bad = find_invalid_utf8(text)) {
    append_escaped(out, text.substr(0, *bad), quote);
    out += "\uFFFD";
    text.remove_prefix(*bad + 1);
  }
  append_escaped(out, text, quote);
  out += quote;
}

}  // namespace

void append_json_string(std::string& out, std::string_view text) {
  append_quoted(out, text, '"');
}

void append_json(std::string& out, const Value& value) {
  switch (value.kind()) {
    case Kind::Boolean:
      out += value.boolean() ? "true" : "false";
      break;
    case Kind::Number:
      if (value.is_integer()) {
        append_number(out, value.integer());
      } else {
        append_real(out, value.number());
      }
      break;
    case Kind::String:
      append_json_string(out, value.string());
      break;
    case Kind::Array:
      out += '[';
      for (const Value& element : value.array()) {
        out += &element == value.array().data() ? "" : ",";
        append_json(out, element);
      }
      out += ']';
      break;
    case Kind::Object:
      out += value.object().json;
      break;
    case Kind::Absent:
      out += "null";
      break;
  }
}

void append_json_vector(std::string& out, std::span<const float> vector) {
  out += '[';
  for (std::size_t i = 0; i < vector.size(); ++i) {
    out += i == 0 ? "" : ",";
    append_real(out, vector[i]);
  }
  out += ']';
}

std::string to_json(const Value& value) {
  std::string out;
  append_json(out, value);
  return out;
}

std::string to_sql(const Value& value) {
  if (value.is_string()) {
    std::string out;
    append_quoted(out, value.string(), '\'');
    return out;
  }
  if (value.kind() == Kind::Boolean) {
    return value.boolean() ? "TRUE" : "FALSE";
  }
  return value.is_absent() ? "NULL" : to_json(value);
}

std::optional<std::int64_t> integer_spelt(std::string_view text) {
  std::int64_t integer = 0;
  std::from_chars(text.begin(), text.end(), integer);
  return std::to_string(integer) == text ? std::optional(integer) : std::nullopt;
}

std::string in_quotes(std::string_view text, char quote) {
  std::string quoted(1, quote);
  for (const char c : text) {
    quoted.append(c == quote ? 2 : 1, c);
  }
  return quoted + quote;
}

}  // namespace csqld
