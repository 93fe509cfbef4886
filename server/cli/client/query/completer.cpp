#include "server/cli/client/query/completer.hpp"

#include <algorithm>
#include <cctype>

#include "parser/base/text.hpp"
#include "parser/functions/functions.hpp"
#include "parser/values/value_text.hpp"
#include "server/cli/client/query/script.hpp"
#include "server/cli/client/terminal.hpp"

namespace csqld::client {
namespace {

constexpr std::string_view kOpeningKeywords =
    "ANALYZE DELETE DESCRIBE EXPLAIN INSERT REBUILD RELOAD SELECT SHOW UPDATE WITH";
constexpr std::string_view kInnerKeywords =
    "ALL ANALYZE AND AS ASC BATCH BETWEEN BY CASE CAST CONTAINS COSINE CURRENT_DATE DESC DISTINCT ELSE "
    "EMBEDDING END ESCAPE EXISTS EXTRACT FALSE FIRST FROM GROUP HAS HAVING ILIKE IN INTERVAL INTO IP IS JOIN "
    "KEYWORDS L2 LAST LEFT LIKE LIMIT MMR MODEL NOT NULL NULLS OFFSET ON OR ORDER REGEX RERANK RRF SCORE "
    "SELECT SIMILARITY TEXT THEN THRESHOLD TIMESTAMP TOPK TRUE UNION USING VALUES VECTOR WHEN WHERE "
    "WHERE_DOCUMENT WITH";
constexpr std::string_view kKeyPrefix = "metadata.";

bool is_name_byte(char c) {
  const auto byte = static_cast<unsigned char>(c);
  return byte >= 0x80U || std::isalnum(byte) != 0 || c == '_' || c == '.' || c == '-';
}

Names words_of(std::string_view text) {
  std::string spaced(text);
  std::ranges::replace_if(spaced, [](char c) { return !is_name_byte(c); }, ' ');
  Names words;
  for (const std::string_view word : split(spaced, ' ')) {
    if (!word.empty()) {
      words.emplace_back(word);
    }
  }
  return words;
}

// In the case that the user is typing in.
Names keywords_like(std::string_view keywords, std::string_view typed) {
  const bool in_lower_case = !typed.empty() && std::islower(static_cast<unsigned char>(typed.back())) != 0;
  Names found;
  for (const std::string_view keyword : split(keywords, ' ')) {
    if (equals_ignoring_case(keyword.substr(0, typed.size()), typed)) {
      const std::string_view rest = keyword.substr(typed.size());
      found.push_back(std::string(typed) + (in_lower_case ? ascii_lower(rest) : std::string(rest)));
    }
  }
  return found;
}

std::string as_written(std::string_view name) {
  return std::ranges::all_of(name, is_name_byte) ? std::string(name) : in_backticks(name);
}

// Those of the tables that the statement names, or of the only table there is.
Names columns_for(const Names& words, const NameSource& source) {
  Names columns = {"_collection", "distance", "document", "embedding", "id", "metadata"};
  const Names tables = source.tables();
  for (const std::string& table : tables) {
    if (tables.size() > 1 && std::ranges::find(words, table) == words.end()) {
      continue;
    }
    for (const std::string& key : source.keys(table)) {
      if (key.starts_with(kKeyPrefix)) {
        columns.push_back(as_written(key.substr(kKeyPrefix.size())));
        columns.push_back(std::string(kKeyPrefix) + columns.back());
      }
    }
  }
  return columns;
}

Names candidates_after(const Names& earlier, std::string_view typed, const Names& words,
                       const NameSource& source) {
  if (earlier.empty()) {
    return keywords_like(kOpeningKeywords, typed);
  }
  const std::string previous = ascii_lower(earlier.back());
  const bool is_second = earlier.size() == 1;
  if (is_second && (previous == "show" || previous == "rebuild")) {
    return keywords_like(previous == "show" ? "COLLECTIONS FUNCTIONS TABLES" : "TABLE", typed);
  }
  if (previous == "from" || previous == "join" || (previous == "table" && earlier.size() == 2) ||
      (is_second && (previous == "describe" || previous == "analyze"))) {
    Names tables = source.tables();
    std::ranges::transform(tables, tables.begin(), as_written);
    return tables;
  }
  if (previous == "with" && starts_job(earlier.front())) {
    return {"repartition"};
  }
  Names candidates = columns_for(words, source);
  std::ranges::move(keywords_like(kInnerKeywords, typed), std::back_inserter(candidates));
  std::string functions = join(function_names(), " ");
  std::ranges::transform(functions, functions.begin(), [](unsigned char c) { return std::toupper(c); });
  std::ranges::move(keywords_like(functions, typed), std::back_inserter(candidates));
  return candidates;
}

// Of sorted choices, and never part of a character.
std::string_view common_start(const Names& choices) {
  const std::string& first = choices.front();
  auto length = static_cast<std::size_t>(std::ranges::mismatch(first, choices.back()).in1 - first.begin());
  while (length > 0 && continues_character(first[length])) {
    --length;
  }
  return std::string_view(first).substr(0, length);
}

}  // namespace

Completion complete_word(std::string_view before, std::string_view after, const NameSource& source) {
  const Script script = split_script(before);
  if (!script.ends_in_code) {
    return {};
  }
  const std::string_view statement = script.is_finished ? "" : before.substr(script.statements.back().offset);
  std::size_t start = statement.size();
  while (start > 0 && is_name_byte(statement[start - 1])) {
    --start;
  }
  const std::string_view typed = statement.substr(start);

  Completion completion;
  Names& choices = completion.choices;
  choices = candidates_after(words_of(statement.substr(0, start)), typed,
                             words_of(std::string(statement).append(after)), source);
  std::erase_if(choices, [&](const std::string& choice) {
    return !choice.starts_with(typed) || escape_controls(choice) != choice;
  });
  std::ranges::sort(choices);
  choices.erase(std::ranges::unique(choices).begin(), choices.end());
  if (!choices.empty()) {
    completion.insertion = common_start(choices).substr(typed.size());
    completion.insertion += choices.size() == 1 && !after.starts_with(' ') ? " " : "";
  }
  return completion;
}

}  // namespace csqld::client
