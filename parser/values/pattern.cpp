#include "parser/values/pattern.hpp"

#include <fmt/core.h>
#include <re2/re2.h>

#include <algorithm>
#include <array>

#include "parser/base/checkpoint.hpp"
#include "parser/base/error.hpp"
#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"

namespace csqld {
namespace {

std::vector<std::string> split_at_wildcards(std::string_view pattern) {
  std::vector<std::string> pieces(1);
  for (std::size_t at = 0; at < pattern.size(); ++at) {
    if (pattern.substr(at, 2) == "\\%" || pattern.substr(at, 2) == "\\_") {
      pieces.back() += pattern[++at];
    } else if (pattern[at] != '%') {
      pieces.back() += pattern[at];
    } else if (pieces.size() == 1 || !pieces.back().empty()) {
      pieces.emplace_back();
    }
  }
  return pieces;
}

// A pattern of standard SQL, in both of the forms that it may be tested in.
struct StandardPattern {
  StandardPattern(std::string_view pattern, std::string_view escape) {
    if (count_characters(escape) > 1) {
      throw Error(ErrorCode::InvalidQuery, "ESCAPE takes one character, or none");
    }
    while (!pattern.empty()) {
      const bool escaped = !escape.empty() && pattern.starts_with(escape);
      pattern.remove_prefix(escaped ? escape.size() : 0);
      if (pattern.empty()) {
        throw Error(ErrorCode::InvalidQuery, "the pattern ends with its escape character; write that twice");
      }
      add(pattern.front(), escaped);
      pattern.remove_prefix(1);
    }
  }

  void add(char c, bool escaped) {
    if (escaped || (c != '%' && c != '_')) {
      pieces.back() += c;
      regex += literal_regex({&c, 1});
    } else if (c == '_') {
      has_single_wildcard = true;
      regex += '.';
    } else {
      regex += ".*";
      if (pieces.size() == 1 || !pieces.back().empty()) {
        pieces.emplace_back();
      }
    }
  }

  std::vector<std::string> pieces = {""};
  std::string regex;
  bool has_single_wildcard = false;
};

std::shared_ptr<const RE2> compile_regex(const std::string& source, std::size_t bytes) {
  checkpoint();
  RE2::Options options;
  options.set_log_errors(false);
  options.set_max_mem(static_cast<std::int64_t>(bytes));
  auto regex = std::make_shared<const RE2>(source, options);
  if (regex->error_code() == RE2::ErrorPatternTooLarge && bytes < Pattern::kMostRegexBytes) {
    return compile_regex(source, std::min(4 * bytes, Pattern::kMostRegexBytes));
  }
  if (!regex->ok()) {
    throw Error(ErrorCode::InvalidQuery,
                "the regular expression is not valid: " + abbreviate(regex->error()));
  }
  return regex;
}

}  // namespace

Pattern::Pattern(Operator op, Value operand, std::size_t regex_bytes, std::optional<std::string> escape)
    : op_(op), operand_(std::move(operand)) {
  if (tests_elements() ? !operand_.is_scalar() : !operand_.is_string()) {
    throw Error(ErrorCode::InvalidQuery,
                fmt::format("{} takes {}, not {}", name_of(op),
                            tests_elements() ? "a string, number or boolean" : "a string",
                            abbreviate(to_sql(operand_))));
  }
  if (escape) {
    StandardPattern standard(operand_.string(), *escape);
    if (standard.has_single_wildcard) {
      operand_ = fmt::format("{}(?s)^{}$", op == Operator::ILike ? "(?i)" : "", standard.regex);
      op_ = Operator::Regex;
    } else {
      pieces_ = std::move(standard.pieces);
      escape_ = std::move(escape);
    }
  } else if (op == Operator::Like || op == Operator::ILike) {
    pieces_ = split_at_wildcards(operand_.string());
  }
  if (op_ == Operator::ILike) {
    regex_ = compile_regex("(?i)" + like_regex(pieces_), regex_bytes);
  } else if (op_ == Operator::Regex) {
    regex_ = compile_regex(operand_.string(), regex_bytes);
  }
}

std::size_t Pattern::program_size() const {
  return regex_ ? static_cast<std::size_t>(regex_->ProgramSize()) : 0;
}

std::size_t Pattern::most_bytes() const {
  return regex_ ? static_cast<std::size_t>(regex_->options().max_mem()) : 0;
}

bool Pattern::matches(const Value& value) const {
  checkpoint();
  if (value.is_array()) {
    return tests_elements() && std::ranges::find(value.array(), operand_) != value.array().end();
  }
  if (!value.is_string() || !tests_strings()) {
    return false;
  }
  if (regex_) {
    return RE2::PartialMatch(value.string(), *regex_);
  }
  return op_ == Operator::Like ? matches_pieces(value.string(), pieces_)
                               : find_text(value.string(), operand_.string()) != std::string::npos;
}

std::string_view name_of(Pattern::Operator op) {
  static constexpr std::array<std::string_view, 5> kNames = {"CONTAINS", "HAS", "LIKE", "ILIKE", "REGEX"};
  return kNames.at(static_cast<std::size_t>(op));
}

void require_brief_match(const Value& text, std::size_t program_size) {
  constexpr std::size_t kMostSteps = 250'000'000;
  if (text.is_string() && text.string().size() * program_size > kMostSteps) {
    throw Error(ErrorCode::LimitExceeded,
                fmt::format("a pattern this large cannot be tried on a computed text of {} bytes",
                            text.string().size()));
  }
}

std::string literal_regex(std::string_view text) {
  constexpr std::string_view kSpecial = R"(\.+*?()|[]{}^$)";
  std::string regex;
  for (const char c : text) {
    if (c == '\0') {
      regex += "\\x00";
    } else {
      regex += kSpecial.find(c) == std::string_view::npos ? "" : "\\";
      regex += c;
    }
  }
  return regex;
}

std::string like_regex(const std::vector<std::string>& pieces) {
  const bool wild = pieces.size() > 1;
  std::vector<std::string> literals;
  for (const std::string& piece : pieces) {
    if (!piece.empty()) {
      literals.push_back(literal_regex(piece));
    }
  }
  return fmt::format("{}{}{}{}", literals.size() > 1 ? "(?s)" : "", wild && pieces.front().empty() ? "" : "^",
                     join(literals, ".*"), wild && pieces.back().empty() ? "" : "$");
}

}  // namespace csqld
