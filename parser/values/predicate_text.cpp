#include "parser/values/predicate_text.hpp"

#include <fmt/core.h>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"

namespace csqld {
namespace {

constexpr std::size_t kMostShown = 100;

std::string join_shortened(std::vector<std::string> parts, std::string_view separator) {
  if (const std::size_t count = parts.size(); count > kMostShown) {
    parts.resize(kMostShown);
    parts.push_back(fmt::format("... {} more", count - kMostShown));
  }
  return join(parts, separator);
}

std::string list_sql(const std::string& column, const std::vector<Value>& values, bool negated) {
  if (values.size() == 1) {
    return fmt::format("{} {} {}", column, negated ? "!=" : "=", to_sql(values.front()));
  }
  std::vector<std::string> literals;
  literals.reserve(values.size());
  for (const Value& value : values) {
    literals.push_back(to_sql(value));
  }
  return fmt::format("{} {}IN ({})", column, negated ? "NOT " : "",
                     join_shortened(std::move(literals), ", "));
}

std::string range_sql(const std::string& column, const Range& range) {
  if (range.low && range.high && range.low->inclusive && range.high->inclusive) {
    return fmt::format("{} BETWEEN {} AND {}", column, to_sql(range.low->value), to_sql(range.high->value));
  }
  const std::string low =
      range.low ? fmt::format("{} >{} {}", column, range.low->inclusive ? "=" : "", to_sql(range.low->value))
                : "";
  const std::string high = range.high ? fmt::format("{} <{} {}", column, range.high->inclusive ? "=" : "",
                                                    to_sql(range.high->value))
                                      : "";
  if (range.low && range.high) {
    return fmt::format("({} AND {})", low, high);
  }
  if (range.low || range.high) {
    return low + high;
  }
  return range.kind == Kind::String ? column + " >= ''" : fmt::format("({0} < 0 OR {0} >= 0)", column);
}

// The alternatives that make up a set without arrays.
std::vector<std::string> alternatives_sql(const std::string& column, const ValueSet& set) {
  const std::vector<Value> points = set.points();
  std::vector<std::string> parts;
  for (const Range& range : set.ranges()) {
    if (!range.is_point()) {
      parts.push_back(range_sql(column, range));
    }
  }
  if (!points.empty()) {
    parts.insert(parts.begin(), list_sql(column, points, false));
  }
  if (set.has_absent()) {
    parts.push_back(column + " IS NULL");
  }
  return parts;
}

std::string set_sql(const std::string& column, const ValueSet& set) {
  if (!set.has_arrays()) {
    auto parts = alternatives_sql(column, set);
    return parts.size() == 1 ? parts.front() : "(" + join_shortened(std::move(parts), " OR ") + ")";
  }
  // Only a negation lets arrays in.
  const ValueSet excluded = set.complement();
  if (!excluded.is_finite()) {
    return "NOT " + set_sql(column, excluded);
  }
  const auto points = excluded.points();
  if (points.empty()) {
    return column + " IS NOT NULL";
  }
  const std::string list = list_sql(column, points, true);
  return excluded.has_absent() ? fmt::format("({} AND {} IS NOT NULL)", list, column) : list;
}

}  // namespace

std::string to_sql(const Leaf& leaf) {
  const std::string column = leaf.column.to_sql();
  if (const Match* match = leaf.match()) {
    const auto& escape = match->pattern.escape();
    return fmt::format("{} {}{} {}{}", column, match->negated ? "NOT " : "", name_of(match->pattern.op()),
                       to_sql(match->pattern.operand()), escape ? " ESCAPE " + to_sql(*escape) : "");
  }
  if (const SubqueryKeys* keys = leaf.subquery()) {
    return fmt::format("{} {}IN (subquery {})", column, keys->negated ? "NOT " : "", keys->index + 1);
  }
  if (const ValueSet truth = ValueSet::of_one(true); leaf.column.expression) {
    if (*leaf.values() == truth || *leaf.values() == truth.complement()) {
      return *leaf.values() == truth ? column : "NOT " + column;
    }
  }
  return set_sql(column, *leaf.values());
}

std::string to_sql(const Predicate& predicate) {
  if (predicate.leaf() != nullptr) {
    return predicate.spelt_once(to_sql);
  }
  if (predicate.children().empty()) {
    return predicate.is_true() ? "TRUE" : "FALSE";
  }
  std::vector<std::string> parts;
  for (const Predicate& child :
       predicate.children().first(std::min(kMostShown, predicate.children().size()))) {
    parts.push_back(child.leaf() != nullptr ? to_sql(child) : "(" + to_sql(child) + ")");
  }
  parts.resize(predicate.children().size());
  return join_shortened(std::move(parts), predicate.is(Connective::And) ? " AND " : " OR ");
}

}  // namespace csqld
