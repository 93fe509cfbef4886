#pragma once

#include <optional>
#include <string>
#include <vector>

#include "server/cli/client/text_input.hpp"

namespace csqld::client {

struct CsvRecord {
  std::size_t line = 0;  // where it begins
  std::vector<std::string> cells;
  std::string_view fault;  // what is wrong with its quotes, if anything

  std::size_t filled_cells() const;
};

// The next record that has anything in it. Blanks around a cell are dropped unless they are within its
// quotes, and a quote inside a cell that does not begin with one is text, as in 5" disk.
std::optional<CsvRecord> read_csv_record(TextInput& input, char delimiter);

}  // namespace csqld::client
