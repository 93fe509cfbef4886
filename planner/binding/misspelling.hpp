#pragma once

#include "planner/binding/query.hpp"

namespace csqld {

// How a column is compared with a string.
struct Comparing {
  bool for_equality = false;
  bool by_time = false;
};

// What to say if the string is not in the one form in which the column's store gives such values.
std::optional<std::string> misspelling(const Origin& origin, const std::string& text, Comparing comparing);

}  // namespace csqld
