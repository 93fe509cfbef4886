#include "server/cli/client/load/csv_record.hpp"

#include <algorithm>

#include "parser/base/text.hpp"
#include "server/cli/client/load/row_source.hpp"

namespace csqld::client {
namespace {

// False if the closing quote never comes.
bool take_quoted_cell(TextInput& input, std::string& cell) {
  while (!input.at_end() && cell.size() < kLongestRowBytes) {
    const char c = input.take();
    if (c == '"' && !input.take_if('"')) {
      return true;
    }
    cell += c;
  }
  return false;
}

// Stops before the delimiter or the line end.
void take_cell(TextInput& input, char delimiter, CsvRecord& record) {
  const auto cell_goes_on = [&] {
    return !input.at_end() && input.peek() != delimiter && input.peek() != '\n';
  };
  while (cell_goes_on() && (input.peek() == ' ' || input.peek() == '\t')) {
    input.take();
  }
  std::string& cell = record.cells.emplace_back();
  const bool is_quoted = input.take_if('"');
  if (is_quoted && !take_quoted_cell(input, cell)) {
    record.fault = "a quote is never closed";
    return;
  }
  std::string bare;
  while (cell_goes_on()) {
    bare += input.take();
  }
  if (!is_quoted) {
    cell = trim(bare);
  } else if (!trim(bare).empty()) {
    record.fault = R"(text follows a closing quote; within quotes, a quote is written "")";
  }
}

}  // namespace

std::size_t CsvRecord::filled_cells() const {
  return cells.size() - static_cast<std::size_t>(std::ranges::count(cells, std::string_view()));
}

std::optional<CsvRecord> read_csv_record(TextInput& input, char delimiter) {
  while (!input.at_end()) {
    CsvRecord record{.line = input.line()};
    take_cell(input, delimiter, record);
    while (input.take_if(delimiter)) {
      take_cell(input, delimiter, record);
    }
    input.take_if('\n');
    if (record.filled_cells() > 0 || !record.fault.empty()) {
      return record;
    }
  }
  return std::nullopt;
}

}  // namespace csqld::client
