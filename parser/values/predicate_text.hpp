#pragma once

#include <string>

#include "parser/values/predicate.hpp"

namespace csqld {

// SQL with the predicate's meaning, for people to read. Very long lists and junctions are shortened.
std::string to_sql(const Predicate& predicate);
std::string to_sql(const Leaf& leaf);

}  // namespace csqld
