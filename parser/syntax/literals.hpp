#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "parser/values/row.hpp"

namespace csqld {

// The text of a string literal or a backticked name, given with its quotes.
// Throws an Error whose offset counts from `offset`.
std::string decode_quoted(std::string_view quoted, std::size_t offset);

// An integer where the digits fit one, else a double. Nothing if it is no number in a double's range.
std::optional<Value> decode_number(std::string_view digits);

// Nothing if the number is beyond the range of a vector's 32-bit floats.
std::optional<float> to_vector_element(double number);

// Appends the short decimals, such as -0.25, with which `text` begins, for as long as a comma follows each.
// Returns how many bytes they took, with those commas.
std::size_t read_plain_elements(std::string_view text, Vector& vector);

}  // namespace csqld
