#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "parser/values/value.hpp"

namespace csqld {

// Always writes valid JSON: bytes that are not UTF-8 become U+FFFD.
void append_json_string(std::string& out, std::string_view text);
void append_json(std::string& out, const Value& value);
void append_json_vector(std::string& out, std::span<const float> vector);
std::string to_json(const Value& value);

// The value as a query would spell it.
std::string to_sql(const Value& value);
// The integer whose JSON is exactly this text.
std::optional<std::int64_t> integer_spelt(std::string_view text);
// A quote within the text is doubled.
std::string in_quotes(std::string_view text, char quote);
inline std::string in_backticks(std::string_view name) {
  return in_quotes(name, '`');
}

}  // namespace csqld
