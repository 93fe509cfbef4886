#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "server/output/display_text.hpp"
#include "server/output/format.hpp"

namespace csqld {
namespace {

// A spreadsheet would run such a cell. After an apostrophe it is text.
bool looks_like_formula(std::string_view text) {
  const std::string_view start = trim(text).substr(0, 1);
  return text.starts_with('\t') || text.starts_with('\r') ||
         start.find_first_of("=+-@") != std::string_view::npos;
}

void append_text_cell(std::string& out, std::string_view raw, bool is_raw) {
  const std::string text =
      is_raw ? std::string(raw) : (looks_like_formula(raw) ? "'" : "") + escape_controls(raw, "\t\n");
  // Semicolons and tabs divide cells for some spreadsheets. An empty string is quoted, to differ from null.
  if (!text.empty() && text.find_first_of(",;\t\"\r\n") == std::string::npos && trim(text) == text) {
    out += text;
    return;
  }
  out += in_quotes(text, '"');
}

class CsvWriter final : public ResultWriter {
 public:
  explicit CsvWriter(bool is_raw) : is_raw_(is_raw) {}

  void begin(std::string& out, const std::vector<std::string>& columns) override {
    row(out, {columns.begin(), columns.end()});
  }

  void row(std::string& out, const std::vector<Value>& values) override {
    for (const Value& value : values) {
      out += &value == values.data() ? "" : ",";
      if (value.is_string()) {
        append_text_cell(out, value.string(), is_raw_);
      } else if (value.is_scalar()) {
        append_json(out, value);
      } else if (!value.is_absent()) {
        append_text_cell(out, to_json(value), is_raw_);
      } else if (values.size() == 1) {
        // Readers skip an empty line, and the row with it.
        out += "\"\"";
      }
    }
    out += "\r\n";
  }

  void end(std::string& /*out*/, const Summary& /*summary*/) override {}

 private:
  bool is_raw_;
};

}  // namespace

std::unique_ptr<ResultWriter> make_csv_writer(bool is_raw) {
  return std::make_unique<CsvWriter>(is_raw);
}

}  // namespace csqld
