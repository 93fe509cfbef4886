#include "server/cli/client/query/shell.hpp"

#include <fmt/core.h>

#include <map>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "router/io/files.hpp"
#include "router/io/json_reader.hpp"
#include "server/cli/client/query/line_editor.hpp"
#include "server/cli/client/query/script.hpp"
#include "server/cli/client/query/statement_runner.hpp"
#include "server/cli/client/terminal.hpp"

namespace csqld::client {
namespace {

constexpr std::string_view kShellHelp = R"(A statement ends with ; and may take several lines.

  SHOW TABLES;
  DESCRIBE docs;
  SELECT id, document FROM docs WHERE metadata.year >= 2020 LIMIT 5;
  SELECT id, distance FROM docs USING EMBEDDING (TEXT 'words') TOPK 5;
  EXPLAIN SELECT ...;

  Tab           complete a keyword, table or key
  Up, Ctrl-R    recall or search the history
  Ctrl-C        drop what is typed, or cancel what is running
  \format NAME  print table, json, ndjson, csv or raw_csv
  \q, Ctrl-D    leave
)";

std::filesystem::path history_path() {
  return variable_if_set("CSQLD_HISTORY").value_or(user_state_folder() / "csqld/history");
}

Names fetch_column(DaemonClient& daemon, const std::string& statement, std::string_view column) {
  constexpr std::chrono::seconds kLongestPause{5};
  const std::string answer = daemon.fetch({.path = "/v1/query?format=json",
                                           .body = fmt::format(R"({{"query":{}}})", to_json(statement)),
                                           .patience = kLongestPause});
  const JsonDocument document(answer);
  Names names;
  for (const JsonElement row : array_of(member(document.root(), "rows"), "rows")) {
    names.emplace_back(text_of(member(row, column), column));
  }
  return names;
}

class Shell {
 public:
  explicit Shell(const QueryOptions& options)
      : runner_(options), editor_(history_path(), [this](std::string_view before, std::string_view after) {
          return complete(before, after);
        }) {}

  void greet(const std::string& url) {
    std::size_t tables = 0;
    try {
      tables = fetch_column(runner_.daemon(), "SHOW TABLES", "name").size();
    } catch (const MalformedJson&) {
      throw Failure(ExitCode::Unavailable, "the reply is not csqld's; see --url");
    }
    print_status(fmt::format("Connected to {}, with {}. End a statement with ; or type help.\n", url,
                             counted(tables, "table")));
  }

  void run() {
    while (!leaving_) {
      InterruptGuard::forget();
      if (const auto line = editor_.read_line(typed_.empty() ? "csqld> " : "  ...> ")) {
        InterruptGuard::forget();
        take_line(*line);
      } else {
        print_status("\n");
        typed_.clear();
        leaving_ = !InterruptGuard::was_interrupted();
      }
    }
  }

 private:
  void take_line(const std::string& line) {
    if (obey_command(line)) {
      return;
    }
    typed_ += line;
    const Script script = split_script(typed_);
    if (!script.is_finished) {
      return;
    }
    if (!script.statements.empty()) {
      editor_.remember(std::string(trim(typed_)));
      runner_.run_script(typed_);
      names_.clear();
    }
    typed_.clear();
  }

  // False if the line is part of a statement.
  bool obey_command(std::string_view line) {
    line = trim(line);
    const std::string command = ascii_lower(line.ends_with(';') ? line.substr(0, line.size() - 1) : line);
    if (!split_script(typed_).ends_in_code || (!typed_.empty() && !command.starts_with('\\'))) {
      return false;
    }
    if (command == "\\q" || command == "quit" || command == "exit") {
      leaving_ = true;
    } else if (command == "\\?" || command == "\\h" || command == "help") {
      print_status(kShellHelp);
    } else if (command.starts_with("\\format")) {
      choose_format(trim(std::string_view(command).substr(std::string_view("\\format").size())));
    } else if (command.starts_with('\\')) {
      tell("error", fmt::format("there is no command {}; type help", abbreviate(command)));
    } else {
      return false;
    }
    return true;
  }

  void choose_format(std::string_view format) {
    if (format == "table" || format == "json" || format == "ndjson" || format == "csv" ||
        format == "raw_csv") {
      runner_.set_format(std::string(format));
    } else {
      tell("error", "the formats are table, json, ndjson, csv and raw_csv");
    }
  }

  Completion complete(std::string_view before, std::string_view after) {
    const NameSource source{
        .tables = [this] { return names("SHOW TABLES", "name"); },
        .keys = [this](const std::string& table) { return names("DESCRIBE `" + table + "`", "key"); },
    };
    return complete_word(typed_ + std::string(before), after, source);
  }

  // A failure leaves keywords to complete, and is not tried again at every key.
  const Names& names(const std::string& statement, std::string_view column) {
    const auto [entry, is_new] = names_.try_emplace(statement);
    try {
      if (is_new) {
        entry->second = fetch_column(runner_.daemon(), statement, column);
      }
    } catch (const std::exception&) {
      InterruptGuard::forget();
    }
    return entry->second;
  }

  StatementRunner runner_;
  LineEditor editor_;
  std::string typed_;                   // the lines so far of a statement that has not ended
  std::map<std::string, Names> names_;  // by the statement that lists them
  bool leaving_ = false;
};

}  // namespace

void run_shell(const QueryOptions& options) {
  Shell shell(options);
  shell.greet(options.connection.is_private ? "its own engine" : options.connection.url);
  shell.run();
}

}  // namespace csqld::client
