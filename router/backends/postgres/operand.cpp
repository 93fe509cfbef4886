#include "router/backends/postgres/operand.hpp"

#include <fmt/format.h>

#include <charconv>
#include <cmath>

#include "parser/base/text.hpp"
#include "parser/functions/calendar.hpp"
#include "parser/values/value_text.hpp"
#include "router/io/json_reader.hpp"

namespace csqld::postgres {
namespace {

constexpr std::int64_t kDayOfItsEpoch = 10'957;
constexpr double kLargestDecimal = 1.79e308;

bool starts_group_of_uuid(std::size_t at) {
  return at == 8 || at == 13 || at == 18 || at == 23;
}

std::string uuid_text(std::string_view bytes) {
  std::string text;
  for (const char byte : bytes) {
    fmt::format_to(std::back_inserter(text), "{}{:02x}", starts_group_of_uuid(text.size()) ? "-" : "",
                   static_cast<unsigned char>(byte));
  }
  return text;
}

bool is_uuid(std::string_view text) {
  constexpr std::string_view kDigits = "0123456789abcdef";
  bool fits = text.size() == 36;
  for (std::size_t at = 0; fits && at < text.size(); ++at) {
    fits = starts_group_of_uuid(at) ? text[at] == '-' : kDigits.find(text[at]) != std::string_view::npos;
  }
  return fits;
}

bool fits_integer(std::string_view digits, std::int64_t& integer) {
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), integer);
  return error == std::errc() && end == digits.end();
}

// Shows `take` each number, each string, and each other character, and says which are numbers.
void for_each_token(std::string_view json, const std::function<void(std::string_view, bool)>& take) {
  for (std::size_t at = 0, end = 0; at < json.size(); at = end) {
    end = at + 1;
    const bool is_number = json[at] == '-' || (json[at] >= '0' && json[at] <= '9');
    if (json[at] == '"') {
      while (end < json.size() && json[end] != '"') {
        end += json[end] == '\\' ? 2 : 1;
      }
      ++end;
    } else if (is_number) {
      end = std::min(json.size(), json.find_first_not_of("+-.0123456789eE", at));
    }
    take(json.substr(at, end - at), is_number);
  }
}

// jsonb spells 1e30 as an integer, and the parser takes none that long.
std::string with_long_integers_as_floats(std::string_view json) {
  std::string out;
  for_each_token(json, [&](std::string_view token, bool is_number) {
    std::int64_t ignored = 0;
    out += token;
    if (is_number && token.find_first_of(".eE") == std::string_view::npos && !fits_integer(token, ignored)) {
      out += ".0";
    }
  });
  return out;
}

std::string significant_digits(std::string_view number) {
  std::string digits(number.substr(0, number.find_first_of("eE")));
  std::erase_if(digits, [](char each) { return each == '-' || each == '.'; });
  digits.erase(digits.find_last_not_of('0') + 1);
  digits.erase(0, digits.find_first_not_of('0'));
  return digits;
}

// A float is written in its shortest form, or in JSON by exact_json().
bool is_kept_by_a_float(std::string_view number) {
  double real = 0;
  if (std::from_chars(number.begin(), number.end(), real).ec != std::errc()) {
    return false;
  }
  const std::string digits = significant_digits(number);
  return digits == significant_digits(fmt::format("{}", real)) ||
         (real == std::trunc(real) && number == fmt::format("{:.1f}", real));
}

template <class Read>
auto read_json(std::string_view bytes, Read read) {
  // jsonb begins with the version of its binary form.
  bytes.remove_prefix(bytes.starts_with('\1') ? 1 : 0);
  try {
    return read(JsonDocument(bytes).root());
  } catch (const MalformedJson&) {
    return read(JsonDocument(with_long_integers_as_floats(bytes)).root());
  }
}

std::optional<std::string> integer_parameter(const Value& value, std::string_view cast) {
  const Value whole = value.is_number() ? value.canonical() : Value();
  const bool fits = whole.is_integer() && (cast != "int2" || std::in_range<std::int16_t>(whole.integer())) &&
                    (cast != "int4" || std::in_range<std::int32_t>(whole.integer()));
  return fits ? std::optional(std::to_string(whole.integer())) : std::nullopt;
}

bool is_time_as_read(const Value& value, bool is_date) {
  if (const auto moment = parse_moment(value.string())) {
    return value == (is_date ? date_value(moment->day().time_since_epoch().count())
                             : time_value(moment->in_utc().time_since_epoch().count()));
  }
  return value.string() == "infinity" || value.string() == "-infinity";
}

}  // namespace

std::optional<Operand::Type> type_named(std::string_view name) {
  using enum Operand::Type;
  static constexpr std::array<std::pair<std::string_view, Operand::Type>, 15> kTypes = {
      {{"bool", Boolean},
       {"int2", Integer},
       {"int4", Integer},
       {"int8", Integer},
       {"float4", Float},
       {"float8", Float},
       {"numeric", Decimal},
       {"text", Text},
       {"varchar", Text},
       {"uuid", Uuid},
       {"date", Date},
       {"timestamp", Timestamp},
       {"timestamptz", Timestamp},
       {"json", Json},
       {"jsonb", Json}}};
  const auto found = std::ranges::find(kTypes, name, [](const auto& entry) { return entry.first; });
  return found == kTypes.end() ? std::nullopt : std::optional(found->second);
}

bool is_storable_text(std::string_view text) {
  return text.find('\0') == std::string_view::npos && !find_invalid_utf8(text);
}

Value date_value(std::int64_t day) {
  if (day < kFirstDayRead || day >= kFirstDayUnread) {
    return day < 0 ? "-infinity" : "infinity";
  }
  return date_text(std::chrono::sys_days(std::chrono::days(day)));
}

Value time_value(std::int64_t time) {
  if (time < kFirstDayRead * kMicrosecondsPerDay || time >= kFirstDayUnread * kMicrosecondsPerDay) {
    return time < 0 ? "-infinity" : "infinity";
  }
  return timestamp_text(Instant(std::chrono::microseconds(time)));
}

std::string time_parameter(std::int64_t time) {
  const std::int64_t past_the_end = time - (kFirstDayUnread * kMicrosecondsPerDay);
  return past_the_end < 0 ? time_value(time).string()
                          : fmt::format("10000-01-01T00:00:00.{:06}Z", past_the_end);
}

Value decimal_value(std::string_view text) {
  const std::size_t point = std::min(text.find('.'), text.size());
  std::int64_t integer = 0;
  if (text.find_first_not_of(".0", point) == std::string_view::npos &&
      fits_integer(text.substr(0, point), integer)) {
    return integer;
  }
  double real = 0;
  if (std::from_chars(text.begin(), text.end(), real).ec != std::errc()) {
    return text.find_first_not_of("-0") == point ? Value(0.0) : Value();
  }
  return std::abs(real) < kLargestDecimal ? Value(real) : Value();
}

Metadata metadata_in(std::string_view json) {
  return read_json(json, [](JsonElement root) { return root.is_object() ? to_metadata(root) : Metadata(); });
}

std::optional<std::vector<std::pair<std::string, bool>>> keys_in(std::string_view json) {
  return read_json(json, [](JsonElement root) {
    std::vector<std::pair<std::string, bool>> keys;
    if (root.is_object()) {
      for (const auto [key, value] : object_of(root, "metadata")) {
        keys.emplace_back(key, value.is_null());
      }
    }
    return root.is_object() || root.is_null() ? std::optional(std::move(keys)) : std::nullopt;
  });
}

bool may_be_other_json(std::string_view text) {
  double ignored = 0;
  return text == "true" || text == "false" || text.starts_with('[') || text.starts_with('{') ||
         (!text.empty() && std::from_chars(text.begin(), text.end(), ignored).ptr == text.end());
}

bool has_only_exact_numbers(std::string_view json) {
  bool are_exact = true;
  for_each_token(json, [&](std::string_view token, bool is_number) {
    std::int64_t ignored = 0;
    are_exact = are_exact && (!is_number || fits_integer(token, ignored) || is_kept_by_a_float(token));
  });
  return are_exact;
}

std::string exact_json(const Value& value) {
  constexpr double kLargestWithoutExponent = 1e5;
  if (value.is_array()) {
    std::vector<std::string> elements;
    std::ranges::transform(value.array(), std::back_inserter(elements), exact_json);
    return fmt::format("[{}]", fmt::join(elements, ","));
  }
  const bool is_large_and_whole = value.is_number() && !value.is_integer() &&
                                  std::abs(value.number()) >= kLargestWithoutExponent &&
                                  value.number() == std::trunc(value.number());
  return is_large_and_whole ? fmt::format("{:.1f}", value.number()) : to_json(value);
}

std::string Operand::own(std::string_view symbol) const {
  return operators.empty() ? std::string(symbol) : fmt::format("OPERATOR({}.{})", operators, symbol);
}

Operand Operand::as_text() const {
  if (type == Type::Text) {
    return *this;
  }
  return {.sql = fmt::format(R"((({})::text COLLATE "C"))", sql),
          .is_nullable = is_nullable,
          .sorts_by_bytes = true};
}

std::string Operand::json_strings() const {
  return fmt::format(R"(CASE WHEN jsonb_typeof({}) = 'string' THEN {} END COLLATE "C")", sql, text);
}

std::string Operand::json_numbers(std::string_view as_type) const {
  return fmt::format("CASE WHEN jsonb_typeof({0}) = 'number' THEN {0}::{1} END", sql, as_type);
}

std::string Operand::selected() const {
  if (type == Type::Decimal) {
    return sql + "::text";
  }
  return type == Type::Integer && cast == "numeric" ? sql + "::int8" : as_read();
}

Value Operand::read(const Result& row, int column) const {
  if (row.is_null(column)) {
    return {};
  }
  switch (type) {
    case Type::Boolean:
      return row.integer(column) != 0;
    case Type::Integer:
      return row.integer(column);
    case Type::Float:
      return std::isfinite(row.real(column)) ? Value(row.real(column)) : Value();
    case Type::Decimal:
      return decimal_value(row.bytes(column));
    case Type::Uuid:
      return uuid_text(row.bytes(column));
    case Type::Date:
      return date_value(row.integer(column) + kDayOfItsEpoch);
    case Type::Timestamp:
      // Its infinity is the largest integer.
      return time_value(std::min(row.integer(column), kFirstDayUnread * kMicrosecondsPerDay) +
                        (kDayOfItsEpoch * kMicrosecondsPerDay));
    case Type::Json:
      return read_json(row.bytes(column), to_value);
    case Type::Text:
      break;
  }
  return row.bytes(column);
}

bool Operand::is_read_exactly(const Result& row, int column, const Value& value) const {
  if (row.is_null(column)) {
    return true;
  }
  if (type == Type::Json) {
    return has_only_exact_numbers(row.bytes(column));
  }
  if (stands_for_many(value)) {
    const std::int64_t infinity = type == Type::Date ? INT32_MAX : INT64_MAX;
    return row.integer(column) == infinity || row.integer(column) == -infinity - 1;
  }
  if (type == Type::Decimal && value.is_number() && !value.is_integer()) {
    return significant_digits(row.bytes(column)) == significant_digits(to_json(value));
  }
  return !value.is_absent();
}

std::string Operand::is_present() const {
  if (type == Type::Float) {
    return fmt::format("({0} > '-Infinity' AND {0} < 'Infinity')", sql);
  }
  if (type == Type::Decimal) {
    return fmt::format("({0} > -{1} AND {0} < {1})", sql, kLargestDecimal);
  }
  return (type == Type::Json ? text : sql) + " IS NOT NULL";
}

std::string Operand::is_absent() const {
  if (type == Type::Float || type == Type::Decimal) {
    return is_present() + " IS NOT TRUE";
  }
  return (type == Type::Json ? text : sql) + " IS NULL";
}

std::string Operand::or_null() const {
  if (type == Type::Float || type == Type::Decimal) {
    return fmt::format("CASE WHEN {} THEN {} END", is_present(), sql);
  }
  return type == Type::Json ? text : sql;
}

std::string Operand::as_read() const {
  if (type == Type::Float && cast == "float4") {
    // So that 0.1 stays 0.1.
    return sql + "::text::float8";
  }
  // The cast refuses what is too small or too large for it.
  return type == Type::Decimal
             ? fmt::format("CASE WHEN abs({0}) < 3e-324 THEN 0 WHEN {1} THEN {0}::float8 END", sql,
                           is_present())
             : sql;
}

std::string Operand::in_byte_order() const {
  if (type == Type::Uuid) {
    return as_text().sql;
  }
  return sorts_by_bytes ? sql : fmt::format(R"(({} COLLATE "C"))", sql);
}

bool Operand::stands_for_many(const Value& value) const {
  return (type == Type::Date || type == Type::Timestamp) && value.is_string() &&
         value.string().ends_with("infinity") && is_time_as_read(value, true);
}

std::optional<std::string> Operand::parameter_for(const Value& value) const {
  if (type == Type::Integer) {
    return integer_parameter(value, cast);
  }
  if (type == Type::Boolean) {
    return value.kind() == Kind::Boolean ? std::optional(to_json(value)) : std::nullopt;
  }
  const bool fits =
      value.is_string() &&
      ((type == Type::Text && is_storable_text(value.string())) ||
       (type == Type::Uuid && is_uuid(value.string())) ||
       ((type == Type::Date || type == Type::Timestamp) && is_time_as_read(value, type == Type::Date)));
  return fits ? std::optional(value.string()) : std::nullopt;
}

}  // namespace csqld::postgres
