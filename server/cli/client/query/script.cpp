#include "server/cli/client/query/script.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <optional>

#include "parser/base/text.hpp"
#include "server/cli/client/terminal.hpp"

namespace csqld::client {
namespace {

constexpr std::size_t kNotClosed = std::string_view::npos;

// A doubled quote needs no case of its own: it closes one string and opens the next.
std::size_t quoted_length(std::string_view text) {
  const char quote = text.front();
  for (std::size_t at = 1; at < text.size(); ++at) {
    if (text[at] == quote) {
      return at + 1;
    }
    at += text[at] == '\\' && quote != '`' ? 1 : 0;
  }
  return kNotClosed;
}

struct Lexeme {
  std::size_t length = 1;
  bool is_blank = false;
};

Lexeme first_lexeme(std::string_view text) {
  if (text.starts_with("--")) {
    return {.length = text.find('\n'), .is_blank = true};
  }
  if (text.starts_with("/*")) {
    // One that is never closed goes to the daemon, which says so.
    const std::size_t end = text.find("*/", 2);
    return end == kNotClosed ? Lexeme{.length = kNotClosed} : Lexeme{.length = end + 2, .is_blank = true};
  }
  // The one place where a backslash does not escape the quote after it.
  constexpr std::string_view kEscape = "ESCAPE";
  constexpr std::string_view kBackslash = R"('\')";
  if (equals_ignoring_case(text.substr(0, kEscape.size()), kEscape)) {
    const std::size_t start = std::min(text.size(), text.find_first_not_of(" \t\r\n", kEscape.size()));
    if (text.substr(start).starts_with(kBackslash) &&
        !text.substr(start + kBackslash.size()).starts_with('\'')) {
      return {.length = start + kBackslash.size()};
    }
  }
  if (text.front() == '\'' || text.front() == '"' || text.front() == '`') {
    return {.length = quoted_length(text)};
  }
  for (const std::string_view space : {"\u00A0", "\uFEFF"}) {
    if (text.starts_with(space)) {
      return {.length = space.size(), .is_blank = true};
    }
  }
  return {.is_blank = trim(text.substr(0, 1)).empty()};
}

bool continues_character(std::string_view text, std::size_t at) {
  return at < text.size() && csqld::continues_character(text[at]);
}

std::string as_shown(std::string_view text) {
  std::string spaced(text);
  std::ranges::replace(spaced, '\t', ' ');
  return escape_controls(spaced);
}

}  // namespace

Script split_script(std::string_view text) {
  Script script;
  std::optional<std::size_t> start;
  std::size_t end = 0;
  const auto end_statement = [&] {
    if (start) {
      script.statements.push_back({.text = text.substr(*start, end - *start), .offset = *start});
    }
    start.reset();
  };
  for (std::size_t at = 0; at < text.size();) {
    const Lexeme lexeme = first_lexeme(text.substr(at));
    script.ends_in_code = lexeme.length != kNotClosed;
    const std::size_t next = script.ends_in_code ? at + lexeme.length : text.size();
    if (text[at] == ';') {
      end_statement();
    } else if (!lexeme.is_blank) {
      start = start.value_or(at);
      end = next;
    }
    at = next;
  }
  script.is_finished = !start;
  end_statement();
  return script;
}

bool starts_job(std::string_view statement) {
  const std::string verb = ascii_lower(statement.substr(0, statement.find_first_of(" \t\r\n/-`'\"")));
  return verb == "analyze" || verb == "rebuild" || verb == "reload" || verb == "insert" || verb == "update" ||
         verb == "delete";
}

std::size_t offset_of(std::string_view text, Position position) {
  std::size_t at = 0;
  for (std::size_t line = 1; line < position.line && at < text.size(); ++line) {
    at = std::min(text.find('\n', at), text.size() - 1) + 1;
  }
  for (std::size_t column = 1; column < position.column && at < text.size() && text[at] != '\n'; ++column) {
    ++at;
    while (continues_character(text, at)) {
      ++at;
    }
  }
  return at;
}

std::string point_at(std::string_view text, std::size_t offset, std::size_t width) {
  constexpr std::size_t kMarginCells = 16;  // the line's number and two ellipses
  constexpr std::size_t kLeastRoom = 24;
  const std::size_t room = std::max(width, kMarginCells + kLeastRoom) - kMarginCells;
  std::string_view before = text.substr(0, offset);
  before.remove_prefix(before.rfind('\n') + 1);
  std::string_view after = text.substr(offset);
  after = after.substr(0, after.find_first_of("\r\n"));

  const std::size_t most_before = room - std::min(after.size(), room / 3);
  std::size_t cut = before.size() - std::min(before.size(), most_before);
  while (continues_character(before, cut)) {
    ++cut;
  }
  const std::string lead = (cut > 0 ? "..." : "") + as_shown(before.substr(cut));
  const std::string number = std::to_string(locate(text, offset).line);
  return fmt::format("  {} | {}{}\n  {} | {}^\n", number, lead,
                     as_shown(abbreviate(after, room - (before.size() - cut))),
                     std::string(number.size(), ' '), std::string(cell_width(lead), ' '));
}

}  // namespace csqld::client
