#include <fmt/core.h>

#include <algorithm>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "server/output/display_text.hpp"
#include "server/output/format.hpp"

namespace csqld {
namespace {

constexpr std::size_t kWidestCell = 60;

struct Cell {
  std::string text;
  std::size_t width = 0;
  bool is_number = false;
};

Cell make_cell(const Value& value) {
  // Enough to fill a cell even with characters of no width among them.
  constexpr std::size_t kLongestText = 16 * kWidestCell;
  std::string text = value.is_absent()
                         ? "NULL"
                         : abbreviate(value.is_string() ? value.string() : to_json(value), kLongestText);
  std::ranges::replace_if(text, [](char c) { return c == '\n' || c == '\t' || c == '\r'; }, ' ');
  Cell cell{escape_controls(text), 0, value.is_number()};
  cell.width = cell_width(cell.text);
  if (cell.width <= kWidestCell) {
    return cell;
  }
  while (cell.width >= kWidestCell) {
    const auto last = static_cast<std::size_t>(
        cell.text.rend() - std::find_if_not(cell.text.rbegin(), cell.text.rend(), continues_character) - 1);
    cell.width -= cell_width(std::string_view(cell.text).substr(last));
    cell.text.resize(last);
  }
  return {cell.text + "…", cell.width + 1, false};
}

class TableWriter final : public ResultWriter {
 public:
  void begin(std::string& out, const std::vector<std::string>& columns) override {
    widths_.resize(columns.size());
    row(out, {columns.begin(), columns.end()});
  }

  void row(std::string& /*out*/, const std::vector<Value>& values) override {
    for (std::size_t column = 0; column < values.size(); ++column) {
      const Cell& cell = cells_.emplace_back(make_cell(values[column]));
      widths_[column] = std::max(widths_[column], cell.width);
      bytes_ += sizeof(Cell) + cell.text.size() + widths_[column];
    }
  }

  void end(std::string& out, const Summary& summary) override {
    for (std::size_t first = 0; first < cells_.size(); first += widths_.size()) {
      append_line(out, std::span(cells_).subspan(first, widths_.size()));
      for (std::size_t column = 0; first == 0 && column < widths_.size(); ++column) {
        out.append(widths_[column] + 2, '-').append(column + 1 == widths_.size() ? "\n" : "+");
      }
    }
    out += footer_for(summary);
  }

  std::size_t bytes_held() const override { return bytes_; }

 private:
  void append_line(std::string& out, std::span<const Cell> line) const {
    for (std::size_t column = 0; column < line.size(); ++column) {
      const Cell& cell = line[column];
      const std::size_t padding = widths_[column] - cell.width;
      const bool last = column + 1 == line.size();
      out.append(1 + (cell.is_number ? padding : 0), ' ').append(cell.text);
      out.append(cell.is_number || last ? 0 : padding, ' ').append(last ? "\n" : " |");
    }
  }

  std::vector<Cell> cells_;  // line after line, the header first
  std::vector<std::size_t> widths_;
  std::size_t bytes_ = 0;
};

}  // namespace

std::unique_ptr<ResultWriter> make_table_writer() {
  return std::make_unique<TableWriter>();
}

std::string footer_for(const Summary& summary) {
  const QueryOutcome& outcome = summary.outcome;
  std::string footer;
  for (const std::string& warning : outcome.warnings) {
    footer += fmt::format("warning: {}\n", escape_controls(warning));
  }
  for (const FailedCollection& failure : outcome.failed) {
    footer += fmt::format("PARTIAL: collection {} failed: {}\n", escape_controls(failure.collection),
                          escape_controls(failure.message));
  }
  if (outcome.has_rows) {
    footer += counted(summary.rows, "row") + ", ";
  }
  if (outcome.collections_total > 0 && (outcome.has_rows || outcome.collections_queried > 0)) {
    footer += fmt::format("{} of {}, ", outcome.collections_queried,
                          counted(outcome.collections_total, "collection"));
  }
  return footer + fmt::format("{:.1f} ms\n", summary.elapsed_ms);
}

}  // namespace csqld
