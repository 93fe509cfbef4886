#pragma once

#include <memory>
#include <string>
#include <vector>

#include <optional>
#include "parser/values/value.hpp"

namespace re2 {
class RE2;
}

namespace csqld {

// The right side of CONTAINS, HAS, LIKE, ILIKE or REGEX, compiled. Safe to share between threads.
class Pattern {
 public:
  enum class Operator : std::uint8_t { Contains, Has, Like, ILike, Regex };

  static constexpr std::size_t kMostRegexBytes = std::size_t{2} << 20U;

  // Throws if the operand does not suit the operator. A regular expression keeps to `regex_bytes` if its
  // program fits, and is slower for having less.
  // With an `escape`, which may be empty, LIKE and ILIKE are as in standard SQL. If such a pattern has a `_`
  // for any character, it becomes a REGEX.
  Pattern(Operator op, Value operand, std::size_t regex_bytes = kMostRegexBytes,
          std::optional<std::string> escape = std::nullopt);

  bool matches(const Value& value) const;

  // Of its regular expression, in RE2's instructions.
  std::size_t program_size() const;
  // What its regular expression may grow to as it matches.
  std::size_t most_bytes() const;

  Operator op() const { return op_; }
  const Value& operand() const { return operand_; }
  const std::optional<std::string>& escape() const { return escape_; }
  // For LIKE and ILIKE, the text between the wildcards.
  const std::vector<std::string>& pieces() const { return pieces_; }
  bool tests_elements() const { return op_ == Operator::Contains || op_ == Operator::Has; }
  bool tests_strings() const { return op_ != Operator::Has && operand_.is_string(); }

  bool operator==(const Pattern& other) const {
    return op_ == other.op_ && operand_ == other.operand_ && escape_ == other.escape_;
  }

 private:
  Operator op_;
  Value operand_;
  std::optional<std::string> escape_;
  std::vector<std::string> pieces_;
  std::shared_ptr<const re2::RE2> regex_;
};

std::string_view name_of(Pattern::Operator op);

// A match cannot be interrupted, and an expression can make a huge text out of a short query. Throws if
// matching one could take many seconds.
void require_brief_match(const Value& text, std::size_t program_size);

// A regular expression, valid for RE2 and for the stores' engines, that finds `text` itself.
std::string literal_regex(std::string_view text);

// Likewise, one that matches what LIKE does with these pieces.
std::string like_regex(const std::vector<std::string>& pieces);

}  // namespace csqld
