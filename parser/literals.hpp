#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "parser/value.hpp"

namespace csqld {

// The text of a string literal or a backticked name, given with its quotes.
// Throws an Error whose offset counts from `offset`.
std::string decode_quoted(std::string_view quoted, std::size_t offset);

// An integer where the digits fit one, else a double. Nothing if it is beyond a double's range.
std::optional<Value> decode_number(std::string_view digits);

// Nothing if the number is beyond the range of a vector's 32-bit floats.
std::optional<float> to_vector_element(double number);

}  // namespace csqld
