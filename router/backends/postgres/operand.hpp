#pragma once

#include <memory>
#include <optional>
#include <set>

#include "parser/values/row.hpp"
#include "router/backends/postgres/statement.hpp"

// How PostgreSQL's values become ours, and ours its.
namespace csqld::postgres {

// One value of each row, as SQL that tells apart whatever we tell apart.
struct Operand {
  enum class Type : std::uint8_t { Boolean, Integer, Float, Decimal, Text, Uuid, Date, Timestamp, Json };

  Type type = Type::Text;
  std::string sql = "NULL::text";  // a jsonb, if the type is Json
  std::string cast = "text";       // the type of a parameter that is compared with it
  bool is_nullable = true;
  bool sorts_by_bytes = false;  // with no COLLATE, and so perhaps by an index
  // The column, if `sql` is made from it, and an index of it can still find a value.
  std::string indexed;
  std::shared_ptr<const std::set<std::string>> labels;  // if that is an enum
  // The quoted schema of the column's operators, if they are an extension's.
  std::string operators;
  // Of a Json: as text, and if it is a key of an object, that key and that object.
  std::string text;
  std::string key;
  std::string object;
  std::string element_cast;  // if it is an array column

  // An operator of the column's own type. Off the search path, a bare one could be that of another type.
  std::string own(std::string_view symbol) const;
  // The same, as the text that PostgreSQL shows for it.
  Operand as_text() const;
  // A Json's strings and its numbers, which are NULL in a row that has another kind.
  std::string json_strings() const;
  std::string json_numbers(std::string_view type) const;

  // What to select for read() to read.
  std::string selected() const;
  // Throws a MalformedJson for a number in JSON that no 64-bit float can hold.
  Value read(const Result& row, int column) const;
  // Whether what read() gave would be stored as the same value again.
  bool is_read_exactly(const Result& row, int column, const Value& value) const;

  // Conditions: that it is a value of ours, and that it is absent.
  std::string is_present() const;
  std::string is_absent() const;
  // It, or NULL where it is absent.
  std::string or_null() const;
  // It, but any number that is read as a 64-bit float is one.
  std::string as_read() const;
  // Of a Text or Uuid.
  std::string in_byte_order() const;

  // Whether read() gives this for times that the server tells apart.
  bool stands_for_many(const Value& value) const;
  // A parameter that equals it where read() would give the value. Nothing if it never would, and for a type
  // whose values are rounded or of several kinds.
  std::optional<std::string> parameter_for(const Value& value) const;
};

// From here on not every integer is a 64-bit float, and PostgreSQL's numbers and ours may be ordered apart.
inline constexpr double kLargestSafeNumber = 9007199254740992.0;

// Of one of the server's own types. Nothing for those that are read as text.
std::optional<Operand::Type> type_named(std::string_view name);

bool is_storable_text(std::string_view text);

// Times count microseconds, and dates days, from 1970. Outside the years 1 to 9999 they read as infinities.
inline constexpr std::int64_t kMicrosecondsPerDay = 86'400'000'000;
inline constexpr std::int64_t kFirstDayRead = -719'162;
inline constexpr std::int64_t kFirstDayUnread = 2'932'897;
Value date_value(std::int64_t day);
Value time_value(std::int64_t time);
std::string time_parameter(std::int64_t time);

// An integer if it is whole and fits one.
Value decimal_value(std::string_view text);
Metadata metadata_in(std::string_view json);
// The keys of an object, each with whether its value is null. Null has none, and other JSON gives nothing.
std::optional<std::vector<std::pair<std::string, bool>>> keys_in(std::string_view json);
// Whether ->> could give this for something that is no string.
bool may_be_other_json(std::string_view text);
// Whether reading this JSON rounds none of its numbers.
bool has_only_exact_numbers(std::string_view json);
// JSON that reads back as the value, though jsonb spells out every exponent.
std::string exact_json(const Value& value);

}  // namespace csqld::postgres
