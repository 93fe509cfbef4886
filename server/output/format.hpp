#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "router/statements/statement.hpp"

namespace csqld {

enum class Format : std::uint8_t { JsonObject, Ndjson, Csv, Table, Arrays, RawCsv };

std::optional<Format> format_named(std::string_view name);
// JSON unless the Accept header prefers another format.
Format format_accepted(std::string_view accept);
std::string_view content_type_of(Format format);
constexpr bool streams(Format format) {
  return format != Format::JsonObject && format != Format::Table;
}

struct Summary {
  const QueryOutcome& outcome;
  std::size_t rows = 0;
  double elapsed_ms = 0;
};

// Writes one result. What it has appended to `out` may be taken away between calls.
class ResultWriter {
 public:
  ResultWriter() = default;
  ResultWriter(const ResultWriter&) = delete;
  ResultWriter& operator=(const ResultWriter&) = delete;
  virtual ~ResultWriter() = default;

  virtual void begin(std::string& out, const std::vector<std::string>& columns) = 0;
  // Of the warnings that are known before any row. They come again at the end.
  virtual void forewarn(std::string& /*out*/, const std::vector<std::string>& /*warnings*/) {}
  virtual void row(std::string& out, const std::vector<Value>& values) = 0;
  virtual void end(std::string& out, const Summary& summary) = 0;
  // Held back, besides what is in `out`.
  virtual std::size_t bytes_held() const { return 0; }
};

std::unique_ptr<ResultWriter> make_writer(Format format);
std::unique_ptr<ResultWriter> make_json_writer(bool one_row_per_line);
std::unique_ptr<ResultWriter> make_arrays_writer();
// Unless it is raw, text that a spreadsheet or a terminal would act on is made harmless.
std::unique_ptr<ResultWriter> make_csv_writer(bool is_raw);
std::unique_ptr<ResultWriter> make_table_writer();

// The answer to EXPLAIN.
std::string plan_as_json(const Summary& summary);
std::string plan_as_tree(const Summary& summary);

// Lines for people: warnings, failed collections, and "5 rows, 2 of 37 collections, 3.1 ms".
std::string footer_for(const Summary& summary);

// Writes rows as JSON objects.
class RowObjectWriter {
 public:
  RowObjectWriter() = default;
  explicit RowObjectWriter(const std::vector<std::string>& columns);
  void append(std::string& out, const std::vector<Value>& values) const;

 private:
  std::vector<std::string> keys_;  // each with its punctuation
};

}  // namespace csqld
