#pragma once

#include "parser/functions/functions.hpp"

// What the functions do. function_table.cpp says what each is called, and which arguments it takes.
namespace csqld::functions {

using Implementation = Value(const Arguments&);

// values.cpp
Implementation coalesce, null_if, least, greatest, is_equal, is_less, is_at_most, matches, list, element,
    array_length;

// casts.cpp
Implementation to_text, to_integer, to_double, to_boolean;

// text.cpp
Implementation lower, upper, length, substring, left, right, trim_both, trim_start, trim_end, replace,
    position, split_part, concat, append, starts_with, ends_with, regexp_extract;

// numbers.cpp
Implementation add, subtract, multiply, divide, remainder, absolute, round, floor, ceiling, square_root,
    logarithm, exponential, power;

// dates.cpp
Implementation to_date, to_timestamp, to_stored_time, date_trunc, date_part, epoch, from_epoch, add_interval,
    date_minus;

// As CAST(x AS TEXT) gives it.
std::string as_text(const Value& present);

}  // namespace csqld::functions
