#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "parser/base/error.hpp"

// Just enough of the language to find where statements end. The daemon does the parsing.
namespace csqld::client {

struct ScriptStatement {
  std::string_view text;  // from its first word, without the semicolon
  std::size_t offset = 0;
};

struct Script {
  std::vector<ScriptStatement> statements;
  bool is_finished = true;   // nothing but blanks and whole comments follows the last semicolon
  bool ends_in_code = true;  // and not within quotes or a comment
};

// The result points into `text`.
Script split_script(std::string_view text);

// Whether the statement is one that runs as a job, with progress and no deadline.
bool starts_job(std::string_view statement);

// The byte at that position, or the nearest before it.
std::size_t offset_of(std::string_view text, Position position);

// The numbered line that holds `offset`, cut to about `width`, above a caret. Safe for a terminal.
std::string point_at(std::string_view text, std::size_t offset, std::size_t width);

}  // namespace csqld::client
