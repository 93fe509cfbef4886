#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "router/io/json_reader.hpp"
#include "server/cli/client/load/column_survey.hpp"
#include "server/cli/client/load/csv_header.hpp"
#include "server/cli/client/load/csv_record.hpp"
#include "server/cli/client/load/python_literal.hpp"
#include "server/cli/client/load/row_source.hpp"
#include "server/cli/client/progress_bar.hpp"
#include "server/cli/client/terminal.hpp"

namespace csqld::client {
namespace {

struct KeyColumn {
  std::size_t index = 0;
  std::string key;
  std::optional<CellType> stated_type;
  ColumnSurvey survey;
  CellFormat format;  // once the survey has decided
};

FileStyle style_of(const LoadOptions& options, const CsvHeader& header) {
  FileStyle style{.is_comma_separated = header.delimiter == ','};
  if (!options.decimal_mark.empty()) {
    style.decimal_mark = options.decimal_mark == "comma" ? ',' : '.';
  }
  if (!options.date_order.empty()) {
    style.date_order = options.date_order == "dmy" ? DateOrder::DayFirst : DateOrder::MonthFirst;
  }
  return style;
}

bool looks_like_totals(const CsvRecord& record) {
  const auto first =
      std::ranges::find_if(record.cells, [](const std::string& cell) { return !cell.empty(); });
  const std::string label = ascii_lower(*first);
  return label == "total" || label == "totals" || label == "grand total" || label == "sum";
}

class CsvRows final : public RowSource {
 public:
  CsvRows(TextInput& input, const LoadOptions& options, CsvHeader header)
      : input_(&input),
        options_(&options),
        header_(std::move(header)),
        id_(options.generate_ids ? std::nullopt : column_for(options.id_column, "id")),
        document_(column_for(options.document_column, "document")),
        embedding_(column_for(options.embedding_column, "embedding")),
        metadata_(column_for("", "metadata")),
        uri_(column_for("", "_uri")) {
    list_key_columns();
    survey_rows();
    describe_columns();
    skip_csv_header(input, header_);
  }

  std::optional<FileRow> next() override {
    const auto record = next_record();
    if (!record) {
      return std::nullopt;
    }
    RowBuilder row;
    row.set_id(id_ ? record->cells[*id_] : ids_.id_for(content_of(*record)));
    if (document_ && !record->cells[*document_].empty()) {
      row.add_field("document", to_json(record->cells[*document_]));
    }
    if (uri_ && !record->cells[*uri_].empty()) {
      row.add_field("uri", to_json(record->cells[*uri_]));
    }
    if (embedding_ && has_value(record->cells[*embedding_])) {
      row.add_field("embedding", json_of_cell(*record, *embedding_, {CellType::List}));
    }
    if (metadata_ && has_value(record->cells[*metadata_])) {
      add_metadata_object(row, record->cells[*metadata_], record->line);
    }
    for (const KeyColumn& column : keys_) {
      if (has_value(record->cells[column.index])) {
        // An empty list cannot be stored.
        if (const std::string json = json_of_cell(*record, column.index, column.format); json != "[]") {
          row.add_metadata(column.key, json);
        }
      }
    }
    return row.build(record->line);
  }

  void rewind() override {
    skip_csv_header(*input_, header_);
    ids_ = {};
  }

 private:
  // The cells as written, so that no option changes a row's id; and not an index, which shifts.
  std::string content_of(const CsvRecord& record) const {
    std::vector<std::string> parts;
    for (std::size_t index = 0; index < header_.names.size(); ++index) {
      if (!header_.names[index].empty() && !record.cells[index].empty()) {
        parts.push_back(to_json(header_.names[index]) + to_json(record.cells[index]));
      }
    }
    std::ranges::sort(parts);
    return join(parts, "");
  }

  std::optional<std::size_t> column_for(const std::string& chosen, std::string_view usual) const {
    const auto index = header_.find_named_or_numbered(name_or(chosen, usual));
    if (!index && !chosen.empty()) {
      fail_for_lack_of_column(*input_, header_, chosen, fmt::format("see --{}-column", usual));
    }
    return index;
  }

  std::set<std::size_t> columns_matching(const std::vector<std::string>& patterns,
                                         std::string_view advice) const {
    std::set<std::size_t> indexes;
    for (const std::string& pattern : patterns) {
      for (std::size_t index = 0; is_glob(pattern) && index < header_.names.size(); ++index) {
        if (matches_glob(header_.names[index], pattern)) {
          indexes.insert(index);
        }
      }
      if (const auto index = header_.find(pattern)) {
        indexes.insert(*index);
      } else if (!is_glob(pattern)) {
        fail_for_lack_of_column(*input_, header_, pattern, advice);
      }
    }
    return indexes;
  }

  void list_key_columns() {
    // As a query's result names its columns.
    constexpr std::string_view kPrefix = "metadata.";
    const auto texts = columns_matching(options_->text_columns, "see --text");
    const auto numbers = columns_matching(options_->number_columns, "see --number");
    for (std::size_t index = 0; index < header_.names.size(); ++index) {
      const std::string& name = header_.names[index];
      if (!name.empty() && std::ranges::count(header_.names, name) > 1) {
        input_->fail(header_.line, fmt::format("two columns are named {}", cited(name)));
      }
      if (name.empty() || index == id_ || index == document_ || index == embedding_ || index == metadata_ ||
          index == uri_) {
        continue;
      }
      keys_.push_back({.index = index,
                       .key = name.substr(name.starts_with(kPrefix) ? kPrefix.size() : 0),
                       .survey = {name, style_of(*options_, header_)}});
      if (numbers.contains(index) || texts.contains(index)) {
        keys_.back().stated_type = numbers.contains(index) ? CellType::Number : CellType::Text;
      }
    }
  }

  void survey_rows() {
    skip_csv_header(*input_, header_);
    std::optional<CsvRecord> last;
    std::set<std::size_t> unnamed;
    ProgressBar bar;
    while (auto record = next_record()) {
      for (KeyColumn& column : keys_) {
        if (column.stated_type != CellType::Text && has_value(record->cells[column.index])) {
          column.survey.see(record->cells[column.index], record->line);
        }
      }
      for (std::size_t index = 0; index < header_.names.size(); ++index) {
        if (header_.names[index].empty() && !record->cells[index].empty() && index != id_ &&
            index != document_ && index != embedding_) {
          unnamed.insert(index);
        }
      }
      if (bar.is_due()) {
        bar.draw({.label = "Reading", .fraction = input_->fraction_read()});
      }
      last = std::move(record);
    }
    bar.erase();
    for (const std::size_t index : unnamed) {
      tell("warning", input_->about_line(header_.line,
                                         fmt::format("column {} has no name, and is left out", index + 1)));
    }
    if (last && looks_like_totals(*last)) {
      tell("warning",
           input_->about_line(last->line, "this looks like a line of totals, but is read as a row"));
    }
  }

  void describe_columns() {
    std::vector<std::string> parts;
    for (const auto& [index, role] :
         {std::pair(id_, "id"), std::pair(document_, "document"), std::pair(embedding_, "embedding"),
          std::pair(metadata_, "metadata"), std::pair(uri_, "URI")}) {
      if (index) {
        const std::string& name = header_.names[*index];
        parts.push_back(fmt::format("{} ({})", name.empty() ? std::to_string(*index + 1) : name, role));
      }
    }
    for (KeyColumn& column : keys_) {
      if (column.stated_type != CellType::Text) {
        column.format =
            column.stated_type ? column.survey.number_format(*input_) : column.survey.decide(*input_);
      }
      parts.push_back(fmt::format("{} ({})", column.key, name_of(column.format.type)));
    }
    tell(header_.has_title ? fmt::format("columns on line {}", header_.line) : "columns", join(parts, ", "));
  }

  // Has a cell for each column, and an id.
  std::optional<CsvRecord> next_record() {
    auto record = read_csv_record(*input_, header_.delimiter);
    while (record && repeats_header(*record)) {
      record = read_csv_record(*input_, header_.delimiter);
    }
    if (!record) {
      return record;
    }
    auto& cells = record->cells;
    while (cells.size() > header_.names.size() && cells.back().empty()) {
      cells.pop_back();
    }
    if (!record->fault.empty()) {
      input_->fail(record->line, record->fault);
    }
    if (cells.size() != header_.names.size()) {
      input_->fail(
          record->line,
          fmt::format(
              "the row has {}, but the header on line {} has {}{}", counted(cells.size(), "cell"),
              header_.line, header_.names.size(),
              cells.size() > header_.names.size() ? "; a cell that holds the delimiter needs quotes" : ""));
    }
    if (id_ && trim(cells[*id_]).empty()) {
      input_->fail(record->line,
                   fmt::format("the row has no id in the column {}", cited(header_.names[*id_])));
    }
    return record;
  }

  // As in files that were joined, each perhaps with its byte-order mark.
  bool repeats_header(const CsvRecord& record) const {
    const auto same = [](std::string_view name, std::string_view cell) {
      constexpr std::string_view kMark = "\uFEFF";
      return name == cell.substr(cell.starts_with(kMark) ? kMark.size() : 0);
    };
    return header_.names.size() > 1 && std::ranges::equal(header_.names, record.cells, same);
  }

  bool has_value(std::string_view cell) const {
    const std::string_view bare = trim(cell);
    return !bare.empty() && std::ranges::find(options_->null_words, bare) == options_->null_words.end();
  }

  std::string json_of_cell(const CsvRecord& record, std::size_t index, const CellFormat& format) const {
    const CellType type = format.type;
    auto json = cell_as_json(record.cells[index], format);
    if (!json) {
      input_->fail(record.line, fmt::format("{} in the column {} is not a {}{}", cited(record.cells[index]),
                                            cited(header_.names[index]), name_of(type),
                                            type == CellType::List ? " such as [0.1, 0.2]" : ""));
    }
    return std::move(*json);
  }

  void add_metadata_object(RowBuilder& row, const std::string& cell, std::size_t line) const {
    try {
      const std::string json = python_literal_as_json(trim(cell)).value_or(cell);
      const JsonDocument document(json);
      for (const auto [key, value] : object_of(document.root(), "the cell")) {
        row.add_metadata(key, simdjson::minify(value));
      }
    } catch (const MalformedJson&) {
      input_->fail(line, fmt::format(R"({} in the column "metadata" is not a JSON object)", cited(cell)));
    }
  }

  TextInput* input_;
  const LoadOptions* options_;
  CsvHeader header_;
  std::optional<std::size_t> id_;
  IdGenerator ids_;
  std::optional<std::size_t> document_;
  std::optional<std::size_t> embedding_;
  std::optional<std::size_t> metadata_;
  std::optional<std::size_t> uri_;
  std::vector<KeyColumn> keys_;
};

}  // namespace

std::unique_ptr<RowSource> open_csv_rows(TextInput& input, const LoadOptions& options) {
  auto header = find_csv_header(input, options);
  if (!header) {
    throw Failure(ExitCode::Refused, input.name() + ": the file is empty");
  }
  return std::make_unique<CsvRows>(input, options, std::move(*header));
}

}  // namespace csqld::client
