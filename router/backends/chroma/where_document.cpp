// Tests of the document, in Chroma's language. All are sent as regular expressions, since `$contains`
// does not see past a NUL character, which text drawn from PDFs often has.
#include "router/backends/chroma/portable_regex.hpp"
#include "router/backends/chroma/where.hpp"

namespace csqld::chroma {
namespace {

Where where_regex(const std::optional<std::string>& regex, bool negated, std::size_t max_length) {
  if (!regex || regex->empty() || regex->size() > max_length) {
    return Where::unfiltered();
  }
  Where where = Where::comparison("#document", negated ? "$not_regex" : "$regex", *regex);
  // Chroma may know more pairs of upper and lower case than RE2 does.
  if (regex->starts_with("(?i)")) {
    return negated ? Where::unfiltered() : std::move(where).inexact();
  }
  return where;
}

std::optional<std::string> regex_for(const Pattern& pattern) {
  if (!pattern.tests_strings()) {
    return std::nullopt;
  }
  switch (pattern.op()) {
    case Pattern::Operator::Like:
      return like_regex(pattern.pieces());
    case Pattern::Operator::ILike:
      return "(?i)" + like_regex(pattern.pieces());
    case Pattern::Operator::Regex:
      return portable_regex(pattern.operand().string());
    default:
      return literal_regex(pattern.operand().string());
  }
}

}  // namespace

Where where_document(const Leaf& leaf, std::size_t max_search_length) {
  if (const Match* match = leaf.match()) {
    return where_regex(regex_for(match->pattern), match->negated, max_search_length);
  }
  const bool negated = leaf.values()->has_absent();
  const ValueSet listed =
      (negated ? leaf.values()->complement() : *leaf.values()) & ValueSet::of_kind(Kind::String);
  if (!listed.is_finite() || listed.empty()) {
    return Where::unfiltered();
  }
  std::vector<Where> parts;
  for (const Value& text : listed.points()) {
    parts.push_back(where_regex(like_regex({text.string()}), negated, max_search_length));
  }
  return Where::join(negated ? Connective::And : Connective::Or, std::move(parts));
}

}  // namespace csqld::chroma
