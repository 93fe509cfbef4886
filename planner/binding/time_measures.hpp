#pragma once

#include "parser/values/expression.hpp"

// What two columns are compared by, where their bytes would not be in the order of time.
namespace csqld {

using TimeMeasure = Column (*)(const Column&);

// For a time that the query has made, and whatever is beside it.
Column instant_of(const Column& time);
// For two stored times. Like the next, it keeps the infinities, and any other collection's numbers.
Column without_zone(const Column& time);
// For a stored time and a stored date.
Column midnight_as_day(const Column& time);

}  // namespace csqld
