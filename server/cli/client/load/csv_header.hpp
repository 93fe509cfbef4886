#pragma once

#include <optional>
#include <string>
#include <vector>

#include "server/cli/client/commands.hpp"
#include "server/cli/client/text_input.hpp"

namespace csqld::client {

struct CsvHeader {
  char delimiter = ',';
  std::size_t line = 1;
  std::vector<std::string> names;  // the last is not empty
  bool has_title = false;          // there is text above it

  // The column of that name, or else of that name in another case.
  std::optional<std::size_t> find(std::string_view name) const;
  // Or else the one at that position, from 1.
  std::optional<std::size_t> find_named_or_numbered(std::string_view name) const;
};

// Finds the delimiter and the header, which is the record that names the id column and is wider than any
// title above it. Nothing if the file is empty.
std::optional<CsvHeader> find_csv_header(TextInput& input, const LoadOptions& options);

// Leaves the input at the first row.
void skip_csv_header(TextInput& input, const CsvHeader& header);

// Throws a Failure that lists the columns there are.
[[noreturn]] void fail_for_lack_of_column(const TextInput& input, const CsvHeader& header,
                                          std::string_view name, std::string_view advice);

}  // namespace csqld::client
