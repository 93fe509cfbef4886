#include <cmath>

#include "parser/values/value_text.hpp"
#include "server/output/format.hpp"

namespace csqld {
namespace {

void append_strings(std::string& out, const std::vector<std::string>& strings) {
  out += '[';
  for (const std::string& text : strings) {
    out += &text == strings.data() ? "" : ",";
    append_json_string(out, text);
  }
  out += ']';
}

void append_failures(std::string& out, const QueryOutcome& outcome) {
  out += outcome.failed.empty() ? R"("partial":false,"failed":[)" : R"("partial":true,"failed":[)";
  for (const FailedCollection& failure : outcome.failed) {
    out += &failure == outcome.failed.data() ? R"({"collection":)" : R"(,{"collection":)";
    append_json_string(out, failure.collection);
    out += R"(,"message":)";
    append_json_string(out, failure.message);
    out += '}';
  }
  out += ']';
}

// The members after the rows, and the closing brace.
void append_summary(std::string& out, const Summary& summary) {
  const QueryOutcome& outcome = summary.outcome;
  if (outcome.plan) {
    out.append(R"("plan":)").append(*outcome.plan).append(",");
  }
  append_failures(out, outcome);
  out += R"(,"warnings":)";
  append_strings(out, outcome.warnings);
  out.append(R"(,"stats":{"collections_total":)").append(std::to_string(outcome.collections_total));
  out.append(R"(,"collections_queried":)").append(std::to_string(outcome.collections_queried));
  out.append(R"(,"backend_requests":)").append(std::to_string(outcome.backend_requests));
  out.append(R"(,"elapsed_ms":)");
  append_json(out, std::round(summary.elapsed_ms * 100) / 100);
  out += "}}\n";
}

class JsonWriter final : public ResultWriter {
 public:
  void begin(std::string& out, const std::vector<std::string>& columns) override {
    rows_ = RowObjectWriter(columns);
    out += R"({"columns":)";
    append_strings(out, columns);
    out += R"(,"rows":[)";
  }

  void row(std::string& out, const std::vector<Value>& values) override {
    out += std::exchange(has_rows_, true) ? "," : "";
    rows_.append(out, values);
  }

  void end(std::string& out, const Summary& summary) override {
    out.append(R"(],"row_count":)").append(std::to_string(summary.rows)).append(",");
    append_summary(out, summary);
  }

 private:
  RowObjectWriter rows_;
  bool has_rows_ = false;
};

class NdjsonWriter final : public ResultWriter {
 public:
  void begin(std::string& /*out*/, const std::vector<std::string>& columns) override {
    rows_ = RowObjectWriter(columns);
  }

  void row(std::string& out, const std::vector<Value>& values) override {
    rows_.append(out, values);
    out += '\n';
  }

  void end(std::string& out, const Summary& summary) override {
    if (!summary.outcome.failed.empty()) {
      out += '{';
      append_failures(out, summary.outcome);
      out += "}\n";
    }
  }

 private:
  RowObjectWriter rows_;
};

// A row is an array, so no row can be taken for a line that is about the answer.
class ArraysWriter final : public ResultWriter {
 public:
  void begin(std::string& out, const std::vector<std::string>& columns) override {
    out += R"({"columns":)";
    append_strings(out, columns);
    out += "}\n";
  }

  void forewarn(std::string& out, const std::vector<std::string>& warnings) override {
    if (!warnings.empty()) {
      out += R"({"warnings":)";
      append_strings(out, warnings);
      out += "}\n";
    }
  }

  void row(std::string& out, const std::vector<Value>& values) override {
    for (const Value& value : values) {
      out += &value == values.data() ? '[' : ',';
      append_json(out, value);
    }
    out += "]\n";
  }

  void end(std::string& out, const Summary& summary) override {
    out.append(R"({"row_count":)").append(std::to_string(summary.rows)).append(",");
    append_summary(out, summary);
  }
};

}  // namespace

std::unique_ptr<ResultWriter> make_arrays_writer() {
  return std::make_unique<ArraysWriter>();
}

RowObjectWriter::RowObjectWriter(const std::vector<std::string>& columns) {
  keys_.reserve(columns.size());
  for (const std::string& column : columns) {
    std::string& key = keys_.emplace_back(keys_.empty() ? "{" : ",");
    append_json_string(key, column);
    key += ':';
  }
}

void RowObjectWriter::append(std::string& out, const std::vector<Value>& values) const {
  for (std::size_t i = 0; i < values.size(); ++i) {
    out += keys_[i];
    append_json(out, values[i]);
  }
  out += '}';
}

std::unique_ptr<ResultWriter> make_json_writer(bool one_row_per_line) {
  if (one_row_per_line) {
    return std::make_unique<NdjsonWriter>();
  }
  return std::make_unique<JsonWriter>();
}

std::string plan_as_json(const Summary& summary) {
  std::string out = "{";
  append_summary(out, summary);
  return out;
}

}  // namespace csqld
