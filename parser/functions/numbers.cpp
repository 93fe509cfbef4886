// Arithmetic. Integers stay exact or overflow with an error; a result that is no finite number is absent.
#include <fmt/format.h>

#include <cmath>

#include "parser/functions/implementations.hpp"

namespace csqld::functions {
namespace {

Value finite(double number) {
  return std::isfinite(number) ? Value(number) : Value();
}

__extension__ using WideInteger = __int128;

Value narrowed(WideInteger exact) {
  if (exact != static_cast<std::int64_t>(exact)) {
    throw FunctionError(
        "the result overflows a 64-bit integer; to go on with less precision, write x::DOUBLE");
  }
  return static_cast<std::int64_t>(exact);
}

template <class Operation>
Value combine(const Value& a, const Value& b, Operation operation) {
  return a.is_integer() && b.is_integer()
             ? narrowed(operation(WideInteger{a.integer()}, WideInteger{b.integer()}))
             : finite(operation(a.number(), b.number()));
}

Value round_integer(std::int64_t number, std::int64_t digits) {
  constexpr std::int64_t kMostDigits = 20;
  WideInteger unit = 1;
  for (std::int64_t place = std::max(digits, -kMostDigits); place < 0; ++place) {
    unit *= 10;
  }
  return narrowed((number + (number < 0 ? -unit / 2 : unit / 2)) / unit * unit);
}

}  // namespace

Value add(const Arguments& arguments) {
  return combine(arguments[0], arguments[1], std::plus<>());
}

Value subtract(const Arguments& arguments) {
  return arguments.size() == 1 ? combine(0, arguments[0], std::minus<>())
                               : combine(arguments[0], arguments[1], std::minus<>());
}

Value multiply(const Arguments& arguments) {
  return combine(arguments[0], arguments[1], std::multiplies<>());
}

Value divide(const Arguments& arguments) {
  return arguments[1] == Value(0) ? Value() : finite(arguments[0].number() / arguments[1].number());
}

Value remainder(const Arguments& arguments) {
  if (arguments[1] == Value(0)) {
    return {};
  }
  return arguments[0].is_integer() && arguments[1].is_integer()
             ? narrowed(WideInteger{arguments[0].integer()} % arguments[1].integer())
             : finite(std::fmod(arguments[0].number(), arguments[1].number()));
}

Value absolute(const Arguments& arguments) {
  return arguments[0] > Value(0) ? arguments[0] : combine(0, arguments[0], std::minus<>());
}

Value round(const Arguments& arguments) {
  const std::int64_t digits = arguments.size() > 1 ? arguments.whole(1) : 0;
  if (arguments[0].is_integer()) {
    return round_integer(arguments[0].integer(), digits);
  }
  const double number = arguments[0].number();
  const double scale = std::pow(10.0, std::abs(static_cast<double>(digits)));
  const double rounded = digits < 0 ? std::round(number / scale) * scale : std::round(number * scale) / scale;
  if (std::isfinite(rounded)) {
    return rounded + 0.0;
  }
  return digits < 0 ? 0.0 : number;
}

Value floor(const Arguments& arguments) {
  return arguments[0].is_integer() ? arguments[0] : Value(std::floor(arguments[0].number()));
}

// Adding zero turns -0.0 into 0.0.
Value ceiling(const Arguments& arguments) {
  return arguments[0].is_integer() ? arguments[0] : Value(std::ceil(arguments[0].number()) + 0.0);
}

Value square_root(const Arguments& arguments) {
  return finite(std::sqrt(arguments[0].number()));
}

Value logarithm(const Arguments& arguments) {
  return finite(std::log(arguments[0].number()));
}

Value exponential(const Arguments& arguments) {
  return finite(std::exp(arguments[0].number()));
}

Value power(const Arguments& arguments) {
  return finite(std::pow(arguments[0].number(), arguments[1].number()));
}

}  // namespace csqld::functions
