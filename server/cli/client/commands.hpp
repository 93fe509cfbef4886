#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "config/settings/source_flags.hpp"

// The subcommands that are clients of a daemon.
namespace csqld {

enum class ExitCode : std::uint8_t {
  Success = 0,
  Refused = 1,  // the statement or the data is at fault
  Usage = 2,
  Unavailable = 3,  // the daemon or a backend is at fault, so another try may work
  Denied = 4,
  Partial = 5,
  Interrupted = 130,
};

struct ConnectionOptions {
  std::string url = "http://127.0.0.1:8710";
  std::string token;
  std::filesystem::path ca_file;
  SourceFlags source;  // if it names one, the command starts a daemon of its own
  bool is_private = false;
};

struct QueryOptions {
  ConnectionOptions connection;
  std::optional<std::string> sql;
  std::filesystem::path file;  // "-" is standard input
  std::string encoding;        // empty: detected
  std::string format = "table";
  std::vector<std::string> parameters;  // each NAME=JSON
  std::optional<std::size_t> timeout_ms;
  bool allow_partial = false;
};

// An empty string leaves the choice to detection.
struct LoadOptions {
  ConnectionOptions connection;
  std::string table;
  std::filesystem::path file;  // "-" is standard input
  std::string format;          // csv, json or jsonl
  std::string encoding;
  std::string id_column;
  std::string document_column;
  std::string embedding_column;
  std::vector<std::string> text_columns;  // names or patterns
  std::vector<std::string> number_columns;
  std::vector<std::string> null_words;
  std::string delimiter;
  std::string decimal_mark;
  std::string date_order;  // dmy or mdy
  bool generate_ids = false;
  std::optional<std::size_t> header_line;
  std::size_t batch_size = 1000;
  bool dry_run = false;
};

// Both report their own failures on standard error, and return an ExitCode.
int run_query(QueryOptions options);
int run_load(LoadOptions options);

}  // namespace csqld
