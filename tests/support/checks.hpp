#pragma once

#include <functional>
#include "tests/support/catch.hpp"

#include "parser/base/error.hpp"
#include "parser/values/value_text.hpp"

template <>
struct Catch::StringMaker<csqld::Value> {
  static std::string convert(const csqld::Value& value) { return csqld::to_json(value); }
};

namespace csqld::testing {

// The Error that `action` must throw.
inline Error error_from(const std::function<void()>& action) {
  try {
    action();
  } catch (const Error& error) {
    return error;
  }
  throw std::logic_error("nothing was refused");
}

inline std::string message_from(const std::function<void()>& action) {
  return error_from(action).what();
}

}  // namespace csqld::testing
