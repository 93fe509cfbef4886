#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace csqld::client {

struct NumberText {
  std::string json;
  bool is_grouped = false;  // its thousands were set apart
  bool is_code = false;     // as a number it would lose something: 007, +4930, or digits past 64 bits
};

// Reads a number as people write it, given the decimal mark. The other of point and comma, a space or an
// apostrophe may set thousands apart.
std::optional<NumberText> read_number_text(std::string_view text, char decimal_mark);

}  // namespace csqld::client
