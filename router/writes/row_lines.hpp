#pragma once

#include <string_view>
#include <vector>

#include "parser/values/row.hpp"

namespace csqld {

struct NumberedRow {
  std::size_t line = 0;
  std::size_t offset = 0;  // of the line's start
  Row row;
};

// Reads JSON Lines of {"id", "document", "metadata", "embedding"}, and holds each row to what Chroma can
// store. Blank lines are skipped. Throws an Error whose offset is the start of the bad line.
std::vector<NumberedRow> read_row_lines(std::string_view text);

}  // namespace csqld
