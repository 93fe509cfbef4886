#pragma once

#include <string>
#include <string_view>

// Text for people to read, in a terminal or a log.
namespace csqld {

// `text` with every character that could steer a terminal spelled as an escape, but for those in `kept`.
std::string escape_controls(std::string_view text, std::string_view kept = {});

// How many cells of a terminal the text takes.
std::size_t cell_width(std::string_view text);

// "1 row", "12,000 rows".
std::string counted(std::size_t count, std::string_view noun);

}  // namespace csqld
