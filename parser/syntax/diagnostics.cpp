#include "parser/syntax/diagnostics.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cctype>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"

namespace csqld {
namespace {

bool is_word_byte(char c) {
  return std::isalnum(static_cast<unsigned char>(c)) != 0 || c == '_' ||
         static_cast<unsigned char>(c) >= 0x80U;
}

std::string_view leading_token(std::string_view text) {
  const auto length = static_cast<std::size_t>(std::ranges::find_if_not(text, is_word_byte) - text.begin());
  return text.substr(0, std::max<std::size_t>(1, length));
}

std::string_view trailing_word(std::string_view text) {
  text = trim(text);
  return text.substr(
      static_cast<std::size_t>(text.rend() - std::find_if_not(text.rbegin(), text.rend(), is_word_byte)));
}

bool is_one_of(std::string_view word, std::initializer_list<std::string_view> words) {
  return std::ranges::any_of(words,
                             [&](std::string_view known) { return equals_ignoring_case(word, known); });
}

std::string misspelt_keyword(std::string_view word) {
  static const std::vector<std::string> kKeywords = {
      "SELECT",   "FROM",    "WHERE",      "WHERE_DOCUMENT", "USING",   "EMBEDDING",
      "VECTOR",   "TOPK",    "LIMIT",      "OFFSET",         "ORDER",   "GROUP",
      "HAVING",   "RERANK",  "SIMILARITY", "THRESHOLD",      "BETWEEN", "CONTAINS",
      "DISTINCT", "EXPLAIN", "ANALYZE",    "DESCRIBE",       "TABLES",  "COLLECTIONS",
      "INSERT",   "UPDATE",  "DELETE",     "UNION",          "KEYWORDS"};
  const auto nearest = word.size() >= 3 ? nearest_word(word, kKeywords) : std::nullopt;
  if (nearest && nearest->close && !equals_ignoring_case(word, nearest->word)) {
    return fmt::format("; is {} meant to be {}?", word, nearest->word);
  }
  return "";
}

// For SQL of other dialects. Its first word may have been taken for a name.
std::string_view instead_of_words(std::string_view found, std::string_view previous) {
  static constexpr std::array<std::pair<std::string_view, std::string_view>, 8> kAdvice = {{
      {"fetch", "write LIMIT n"},
      {"regexp rlike similar", "write REGEX"},
      {"exclude", "list the columns that you want"},
      {"both leading trailing", "write trim(text, characters), ltrim or rtrim"},
      {"@ array", "write tags HAS 'x', and a list as ['x', 'y']"},
      {"qualify", "for the first rows of each group, write LIMIT n BY key"},
      {"returning", "a statement that writes gives only the number of rows"},
      {"conflict", "INSERT already replaces the row that has the same id"},
  }};
  for (const auto& [words, advice] : kAdvice) {
    for (const std::string_view word : split(words, ' ')) {
      if (equals_ignoring_case(word, found) || equals_ignoring_case(word, previous)) {
        return advice;
      }
    }
  }
  return {};
}

std::string hint_for(std::string_view found, std::string_view previous, std::string_view expected) {
  if (const std::string_view advice = instead_of_words(found, previous); !advice.empty()) {
    return fmt::format("; {}", advice);
  }
  if (found.starts_with("‘") || found.starts_with("“")) {
    return "; strings take straight quotes";
  }
  if (found == "&" || found == "|") {
    return "; write AND and OR as words";
  }
  if (found == "*" && expected.starts_with("another clause")) {
    return "; a pattern of collections goes in quotes";
  }
  if (is_one_of(found, {"ORDER", "GROUP", "LIMIT", "OFFSET"}) &&
      (expected.starts_with("a column") || expected == "a condition")) {
    return fmt::format("; a key of that name is written metadata.{}", found);
  }
  if (expected == "a list in parentheses") {
    return "; for an element of a list write tags HAS 'x', and for a part of a text instr(text, part)";
  }
  if (expected == "WHERE or the end" && is_one_of(found, {"FROM", "USING", "JOIN", "LIMIT", "ORDER"})) {
    return "; choose the rows with WHERE id IN (SELECT ...)";
  }
  // A misspelt clause after a table's name is taken for its alias, and fails one word later.
  const std::string hint = misspelt_keyword(found);
  return hint.empty() ? misspelt_keyword(previous) : hint;
}

}  // namespace

std::string describe_syntax_error(std::string_view query, std::size_t offset, std::string_view expected) {
  if (expected.find("clos") != std::string_view::npos) {
    return fmt::format("expected {}", expected);
  }
  if (offset >= query.size()) {
    return fmt::format("expected {}, but the query ends", expected);
  }
  const std::string_view found = leading_token(query.substr(offset));
  return fmt::format("expected {}, found {}{}", expected, to_json(abbreviate(found, 40)),
                     hint_for(found, trailing_word(query.substr(0, offset)), expected));
}

std::string name_is_cut_short(const syntax::TableReference& table) {
  return fmt::format(
      "-- begins a comment, so {0} means the table {1}, and the rest of its line is left out; write {2} for "
      "a "
      "collection of that name, or put a blank before the comment",
      abbreviate(table.name_with_comment), abbreviate(table.name.value),
      in_backticks(abbreviate(table.name_with_comment)));
}

}  // namespace csqld
