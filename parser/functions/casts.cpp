// CAST. A value that cannot be read as the type is absent.
#include <fmt/format.h>

#include <cmath>

#include "parser/base/text.hpp"
#include "parser/functions/implementations.hpp"
#include "parser/syntax/literals.hpp"
#include "parser/values/value_text.hpp"

namespace csqld::functions {
namespace {

Value as_number(const Value& value) {
  if (value.is_string()) {
    return decode_number(trim(value.string())).value_or(Value());
  }
  if (value.kind() == Kind::Boolean) {
    return value.boolean() ? 1 : 0;
  }
  return value.is_number() ? value : Value();
}

}  // namespace

std::string as_text(const Value& present) {
  if (present.is_string()) {
    return present.string();
  }
  if (!present.is_number() || present.is_integer()) {
    return to_json(present);
  }
  // The shortest spelling of a million is 1e+06, which nobody expects in a label.
  const std::string digits = fmt::format("{}", present.number());
  return digits.find_first_of(".e") == std::string::npos ? digits + ".0" : digits;
}

Value to_text(const Arguments& arguments) {
  return as_text(arguments[0]);
}

// As in DuckDB, a stored half goes to the even neighbour, and one that is spelt out goes away from zero.
Value to_integer(const Arguments& arguments) {
  Value number = as_number(arguments[0]);
  if (number.is_absent() || number.is_integer()) {
    return number;
  }
  Value whole =
      Value(arguments[0].is_string() ? std::round(number.number()) : std::nearbyint(number.number()))
          .canonical();
  if (!whole.is_integer()) {
    throw FunctionError(to_json(number) + " overflows a 64-bit integer");
  }
  return whole;
}

Value to_double(const Arguments& arguments) {
  const Value number = as_number(arguments[0]);
  return number.is_absent() ? Value() : Value(number.number());
}

Value to_boolean(const Arguments& arguments) {
  if (!arguments[0].is_string()) {
    const Value number = as_number(arguments[0]);
    return number.is_absent() ? Value() : Value(number.number() != 0);
  }
  const std::string word = ascii_lower(trim(arguments.text(0)));
  if (word == "true" || word == "t" || word == "yes" || word == "y" || word == "1") {
    return true;
  }
  return word == "false" || word == "f" || word == "no" || word == "n" || word == "0" ? Value(false)
                                                                                      : Value();
}

}  // namespace csqld::functions
