#include "server/cli/client/command_line.hpp"

#include <CLI/CLI.hpp>
#include <memory>

#include "server/cli/client/commands.hpp"
#include "server/cli/source_options.hpp"

namespace csqld {
namespace {

constexpr std::size_t kLargestCountOption = 1'000'000'000;

void add_connection_options(CLI::App& command, ConnectionOptions& options) {
  command.add_option("--url", options.url, "Where the daemon listens")
      ->type_name("URL")
      ->envname("CSQLD_URL")
      ->capture_default_str();
  command.add_option("--token", options.token, "A bearer token")->envname("CSQLD_TOKEN");
  command.add_option("--ca-file", options.ca_file, "Certificates to trust in place of the system's")
      ->type_name("FILE")
      ->envname("CSQLD_CA_FILE");
  add_source_options(command, options.source);
}

void check_connection_options(const CLI::App& command, const ConnectionOptions& options) {
  check_source_options(command, options.source, false);
  if (options.source.names_a_source() && command.count("--url") > 0 &&
      options.url != environment_variable("CSQLD_URL")) {
    throw CLI::ValidationError("--url",
                               "it is for a daemon that is running, so it goes with no other source");
  }
}

// One value each time it is given, so that it cannot swallow a positional argument.
CLI::Option* add_repeated_option(CLI::App& command, const std::string& name, std::vector<std::string>& values,
                                 const std::string& help) {
  return command.add_option(name, values, help)->allow_extra_args(false);
}

void add_query_command(CLI::App& app, int& exit_code) {
  const auto options = std::make_shared<QueryOptions>();
  CLI::App& command = *app.add_subcommand("query", "Run statements, or open a shell");
  CLI::Option* sql =
      command.add_option("SQL", options->sql, "Statements; without any, standard input or a shell");
  command.add_option("-f,--file", options->file, "Read the statements from a file")
      ->type_name("FILE")
      ->excludes(sql);
  command.add_option("--format", options->format, "How to print results")
      ->check(CLI::IsMember({"table", "json", "ndjson", "csv", "raw_csv"}))
      ->capture_default_str();
  add_repeated_option(command, "-p,--param", options->parameters, "The value of :NAME")
      ->type_name("NAME=JSON");
  command.add_option("--timeout-ms", options->timeout_ms, "The deadline of each statement")
      ->check(CLI::Range(std::size_t{1}, kLargestCountOption).description(""));
  command.add_flag("--allow-partial", options->allow_partial, "Answer even if some collections fail");
  command.add_option("--encoding", options->encoding, "Of the file, if not Unicode: windows-1252, say");
  add_connection_options(command, options->connection);
  command.callback([options, &command, &exit_code] {
    check_connection_options(command, options->connection);
    exit_code = run_query(*options);
  });
}

void add_csv_options(CLI::App& command, LoadOptions& options) {
  command.add_option("--delimiter", options.delimiter, "One character, or tab")->group("CSV");
  command.add_option("--header-line", options.header_line, "The line that names the columns")
      ->check(CLI::Range(std::size_t{1}, kLargestCountOption).description(""))
      ->group("CSV");
  command.add_option("--decimal", options.decimal_mark, "The decimal mark of numbers")
      ->check(CLI::IsMember({"point", "comma"}))
      ->group("CSV");
  command.add_option("--dates", options.date_order, "The order of day, month and year in 01/02/2024")
      ->check(CLI::IsMember({"dmy", "mdy"}))
      ->group("CSV");
  add_repeated_option(command, "--text", options.text_columns, "Keep a column as text; '*' keeps all")
      ->type_name("COLUMN")
      ->group("CSV");
  add_repeated_option(command, "--number", options.number_columns, "Read a column as numbers")
      ->type_name("COLUMN")
      ->group("CSV");
  add_repeated_option(command, "--null", options.null_words, "A word for a missing value, such as N/A")
      ->type_name("WORD")
      ->group("CSV");
}

void add_load_command(CLI::App& app, int& exit_code) {
  const auto options = std::make_shared<LoadOptions>();
  CLI::App& command = *app.add_subcommand("load", "Write the rows of a file to a table");
  command.add_option("TABLE", options->table, "A writable table")->required();
  command.add_option("FILE", options->file, "JSON Lines, a JSON array or CSV; - is standard input")
      ->required();
  command.add_option("--format", options->format, "Of the file; detected by default")
      ->check(CLI::IsMember({"csv", "json", "jsonl", "ndjson"}));
  command.add_option("--encoding", options->encoding, "Of the file, if not Unicode: windows-1252, say");
  CLI::Option* ids = command.add_option("--id-column", options->id_column, "Holds the ids (default: id)")
                         ->type_name("COLUMN");
  command
      .add_flag("--generate-ids", options->generate_ids,
                "Make each row's id from its content, the same each time")
      ->excludes(ids);
  command
      .add_option("--document-column", options->document_column, "Holds the documents (default: document)")
      ->type_name("COLUMN");
  command
      .add_option("--embedding-column", options->embedding_column, "Holds the vectors (default: embedding)")
      ->type_name("COLUMN");
  command.add_option("--batch-size", options->batch_size, "The most rows in one request")
      ->check(CLI::Range(std::size_t{1}, kLargestCountOption).description(""))
      ->capture_default_str();
  command.add_flag("--dry-run", options->dry_run, "Print the rows as JSON Lines and write nothing");
  add_connection_options(command, options->connection);
  add_csv_options(command, *options);
  command.callback([options, &command, &exit_code] {
    check_connection_options(command, options->connection);
    exit_code = run_load(*options);
  });
}

}  // namespace

void add_client_commands(CLI::App& app, int& exit_code) {
  add_query_command(app, exit_code);
  add_load_command(app, exit_code);
}

}  // namespace csqld
