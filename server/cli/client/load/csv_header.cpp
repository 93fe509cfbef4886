#include "server/cli/client/load/csv_header.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <tuple>

#include "parser/base/text.hpp"
#include "server/cli/client/load/csv_record.hpp"
#include "server/cli/client/load/row_source.hpp"

namespace csqld::client {
namespace {

// Excel's own way to name the delimiter is a first line such as "sep=;".
std::optional<char> take_delimiter_line(TextInput& input) {
  constexpr std::string_view kStart = "sep=";
  input.rewind();
  const std::string line = input.take_line();
  if (line.size() == kStart.size() + 1 && ascii_lower(line).starts_with(kStart)) {
    return line.back();
  }
  input.rewind();
  return std::nullopt;
}

std::string possible_delimiters(TextInput& input, const std::string& chosen) {
  if (chosen == "tab" || chosen == "\\t") {
    return "\t";
  }
  if (chosen.size() > 1 || chosen == "\"" || chosen == "\n") {
    throw Failure(ExitCode::Usage, "--delimiter: expected tab, or one ASCII character that is not a quote");
  }
  if (!chosen.empty()) {
    return chosen;
  }
  const auto declared = take_delimiter_line(input);
  return declared ? std::string(1, *declared) : ",;\t|";
}

void skip_to_line(TextInput& input, std::size_t line) {
  while (input.line() < line && !input.at_end()) {
    input.take_line();
  }
}

CsvHeader header_from(const CsvRecord& record, char delimiter) {
  CsvHeader header{.delimiter = delimiter, .line = record.line};
  for (const std::string& cell : record.cells) {
    header.names.emplace_back(trim(cell));
  }
  while (!header.names.empty() && header.names.back().empty()) {
    header.names.pop_back();
  }
  return header;
}

// pandas and R leave the columns of their index unnamed, at the start of the header.
std::size_t width_of(const CsvRecord& record) {
  const auto& cells = record.cells;
  const auto unnamed =
      static_cast<std::size_t>(std::ranges::find_if_not(cells, &std::string::empty) - cells.begin());
  const std::size_t filled = record.filled_cells();
  return unnamed + filled == cells.size() && (unnamed == 1 || unnamed <= filled) ? cells.size() : filled;
}

bool names_a_known_column(const CsvHeader& header, const LoadOptions& options) {
  const std::string_view name =
      options.generate_ids ? name_or(options.document_column, "document") : name_or(options.id_column, "id");
  // A number may as well be a cell of the data.
  return name.find_first_not_of("0123456789") != std::string_view::npos && header.find(name);
}

// With this delimiter: the header, or else the likeliest record, to show in the message.
std::optional<CsvHeader> best_header(TextInput& input, char delimiter, const LoadOptions& options) {
  constexpr std::size_t kRecordsSearched = 50;
  take_delimiter_line(input);
  skip_to_line(input, options.header_line.value_or(1));
  std::optional<CsvHeader> best;
  std::size_t widest = 0;
  const bool needs_no_names =
      options.generate_ids ||
      (!options.id_column.empty() && options.id_column.find_first_not_of("0123456789") == std::string::npos);
  for (std::size_t index = 0; index < (options.header_line ? 1 : kRecordsSearched); ++index) {
    const auto record = read_csv_record(input, delimiter);
    if (!record) {
      break;
    }
    CsvHeader header = header_from(*record, delimiter);
    header.has_title = index > 0;
    const bool is_known = names_a_known_column(header, options);
    const bool is_comment = record->cells.front().starts_with('#') && !is_known;
    if (record->fault.empty() && !is_comment && width_of(*record) > widest) {
      widest = width_of(*record);
      if (is_known) {
        return header;
      }
      // Without a name to know it by, a wider row could be data, and all above it would be lost.
      best = best && needs_no_names ? best : std::move(header);
    }
  }
  return best;
}

}  // namespace

std::optional<std::size_t> CsvHeader::find(std::string_view name) const {
  auto found = std::ranges::find(names, name);
  if (found == names.end()) {
    found = std::ranges::find_if(names,
                                 [&](const std::string& other) { return equals_ignoring_case(name, other); });
  }
  return found == names.end() ? std::nullopt : std::optional(static_cast<std::size_t>(found - names.begin()));
}

std::optional<std::size_t> CsvHeader::find_named_or_numbered(std::string_view name) const {
  auto found = find(name);
  for (std::size_t index = 0; !found && index < names.size(); ++index) {
    found = name == std::to_string(index + 1) ? std::optional(index) : std::nullopt;
  }
  return found;
}

std::optional<CsvHeader> find_csv_header(TextInput& input, const LoadOptions& options) {
  const std::string_view id_name = name_or(options.id_column, "id");
  const auto merit = [&](const CsvHeader& header) {
    return std::tuple(header.find(id_name).has_value(), header.names.size());
  };
  std::optional<CsvHeader> best;
  for (const char delimiter : possible_delimiters(input, options.delimiter)) {
    auto header = best_header(input, delimiter, options);
    if (header && (!best || merit(*header) > merit(*best))) {
      best = std::move(header);
    }
  }
  if (!best) {
    input.rewind();
    if (const auto first = read_csv_record(input, ',')) {
      input.fail(options.header_line.value_or(first->line),
                 first->fault.empty() ? "there is no header that names the columns" : first->fault);
    }
  } else if (!options.generate_ids && !best->find_named_or_numbered(id_name)) {
    fail_for_lack_of_column(
        input, *best, id_name,
        fmt::format(
            "give --generate-ids, or name the ids with --id-column{}, or the header with --header-line",
            best->names.front().empty() ? " (the unnamed first column is 1)" : ""));
  }
  return best;
}

void skip_csv_header(TextInput& input, const CsvHeader& header) {
  input.rewind();
  skip_to_line(input, header.line);
  read_csv_record(input, header.delimiter);
}

void fail_for_lack_of_column(const TextInput& input, const CsvHeader& header, std::string_view name,
                             std::string_view advice) {
  constexpr std::size_t kLongestList = 300;
  std::vector<std::string> names;
  std::ranges::transform(header.names, std::back_inserter(names), cited);
  input.fail(header.line, fmt::format("there is no column {} among {}; {}", cited(name),
                                      abbreviate(join(names, ", "), kLongestList), advice));
}

}  // namespace csqld::client
