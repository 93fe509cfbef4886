#pragma once

#include "parser/values/expression.hpp"

// How times are compared with other values, where their bytes would not be in the order of time.
namespace csqld {

// What a column is compared by.
using TimeMeasure = Column (*)(const Column&);

Column as_it_is(const Column& column);
// For a time that the query has made.
Column instant_of(const Column& time);
// For a stored time: one by which it can be looked up, and one by which it can be ordered. Unlike an instant
// they keep the infinities, and whatever is no time.
Column stored_time(const Column& time);
Column sortable_time(const Column& time);

// If it chooses among stored times, as coalesce does, gives its literals their spelling.
void respell_times(Expression& expression);

}  // namespace csqld
