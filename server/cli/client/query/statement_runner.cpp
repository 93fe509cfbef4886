#include "server/cli/client/query/statement_runner.hpp"

#include <fmt/core.h>

#include <map>

#include "config/settings/url.hpp"
#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "router/io/json_reader.hpp"
#include "server/cli/client/query/job_watcher.hpp"
#include "server/cli/client/query/script.hpp"
#include "server/cli/client/terminal.hpp"

namespace csqld::client {
namespace {

// Prints whole lines only, so that a stream that breaks leaves no half row behind.
class AnswerPrinter {
 public:
  void add(std::string_view text) {
    const std::size_t whole = text.rfind('\n') + 1;
    if (whole > 0) {
      unfinished_ += text.substr(0, whole);
      print_output(unfinished_);
      unfinished_.pop_back();
      last_line_ = unfinished_.substr(unfinished_.rfind('\n') + 1);
      unfinished_.clear();
    }
    unfinished_ += text.substr(whole);
  }

  void finish() {
    if (!unfinished_.empty()) {
      add("\n");
    }
  }

  const std::string& last_line() const { return last_line_; }

 private:
  std::string unfinished_;
  std::string last_line_;
};

std::string parameters_as_json(const std::vector<std::string>& assignments) {
  std::map<std::string, std::string> values;
  for (const std::string& assignment : assignments) {
    const std::size_t start = assignment.starts_with(':') ? 1 : 0;
    const std::size_t equals = assignment.find('=');
    if (equals == std::string::npos || equals == start) {
      throw Failure(ExitCode::Usage, fmt::format("--param {}: expected NAME=JSON", abbreviate(assignment)));
    }
    const std::string name = assignment.substr(start, equals - start);
    values[name] = assignment.substr(equals + 1);
    try {
      const JsonDocument checked(values[name]);
    } catch (const MalformedJson& error) {
      throw Failure(ExitCode::Usage,
                    fmt::format(R"(--param {0}: {1}; a string is written {0}='"text"')", name, error.what()));
    }
  }
  std::vector<std::string> members;
  members.reserve(values.size());
  for (const auto& [name, value] : values) {
    members.push_back(to_json(name) + ":" + value);
  }
  return "{" + join(members, ",") + "}";
}

std::string request_fields_of(const QueryOptions& options) {
  std::string fields = fmt::format(R"("params":{},"allow_partial":{})",
                                   parameters_as_json(options.parameters), options.allow_partial);
  if (options.timeout_ms) {
    fields += fmt::format(R"(,"timeout_ms":{})", *options.timeout_ms);
  }
  return fields;
}

// The daemon ends a failed ndjson stream with the cause; csv has no place for one.
Failure broken_answer(const Failure& transport, const std::string& last_line) {
  const bool tells_cause = last_line.starts_with(R"({"error":{)");
  const std::string cause =
      tells_cause ? failure_of({.status = 500, .body = last_line}).what() : transport.what();
  return {transport.exit_code(), "the answer is incomplete: " + cause};
}

void report_statement_failure(const Failure& failure, std::string_view script,
                              const ScriptStatement& statement, std::string_view source) {
  const auto position = failure.position();
  const std::size_t offset = statement.offset + (position ? offset_of(statement.text, *position) : 0);
  const std::string place =
      source.empty() ? "" : fmt::format("{}: line {}: ", source, locate(script, offset).line);
  tell("error", place + failure.what());
  if (position) {
    print_status(point_at(script, offset, terminal_width()));
  }
}

}  // namespace

StatementRunner::StatementRunner(const QueryOptions& options)
    : options_(options), request_fields_(request_fields_of(options)), daemon_(options.connection) {}

ExitCode StatementRunner::run_script(std::string_view script, std::string_view source) {
  // JSON would carry such a byte as U+FFFD, and the query would quietly match nothing.
  if (const auto offset = find_invalid_utf8(script)) {
    tell("error", "the statement is not UTF-8");
    print_status(point_at(script, *offset, terminal_width()));
    return ExitCode::Refused;
  }
  ExitCode outcome = ExitCode::Success;
  for (const ScriptStatement& statement : split_script(script).statements) {
    try {
      outcome = std::max(outcome, run_statement(statement.text));
    } catch (const Failure& failure) {
      report_statement_failure(failure, script, statement, source);
      return failure.exit_code();
    }
  }
  return outcome;
}

ExitCode StatementRunner::run_statement(std::string_view statement) {
  // The daemon keeps the deadline, and has this long to say that it passed.
  constexpr std::chrono::seconds kGrace{5};
  AnswerPrinter printer;
  std::optional<JobWatcher> watcher;
  Call call{.path = "/v1/query?format=" + options_.format,
            .body = fmt::format(R"({{"query":{},{}}})", to_json(statement), request_fields_)};
  if (starts_job(statement)) {
    watcher.emplace(options_.connection, statement);
    call.while_waiting = [&] { watcher->update(); };
  } else if (options_.timeout_ms) {
    call.patience = std::chrono::milliseconds(*options_.timeout_ms) + kGrace;
  }
  call.on_body = [&](std::string_view text) {
    watcher.reset();
    printer.add(text);
  };

  Message reply;
  try {
    reply = daemon_.send(std::move(call));
  } catch (const Failure& failure) {
    if (failure.exit_code() == ExitCode::Unavailable && !printer.last_line().empty()) {
      throw broken_answer(failure, printer.last_line());
    }
    throw;
  }
  if (!succeeded(reply)) {
    throw failure_of(reply);
  }
  printer.finish();
  // These come with the formats that have no place for them.
  for (const auto& [name, value] : reply.headers) {
    if (equals_ignoring_case(name, "X-Csqld-Warning")) {
      tell("warning", percent_decode(value));
    }
  }
  if (reply.header("X-Csqld-Partial") == "true" ||
      printer.last_line().starts_with(R"({"partial":true,"failed":[)")) {
    tell("warning", "the answer is partial: some collections failed");
    return ExitCode::Partial;
  }
  return ExitCode::Success;
}

}  // namespace csqld::client
