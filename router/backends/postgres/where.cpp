#include "router/backends/postgres/where.hpp"

#include <fmt/format.h>

#include "parser/base/checkpoint.hpp"
#include "parser/base/text.hpp"
#include "parser/functions/functions.hpp"
#include "parser/values/expression.hpp"
#include "parser/values/value_text.hpp"

namespace csqld::postgres {
namespace {

std::string like_pattern(const std::vector<std::string>& pieces) {
  std::string pattern;
  for (const std::string& piece : pieces) {
    pattern += &piece == pieces.data() ? "" : "%";
    for (const char c : piece) {
      pattern += c == '%' || c == '_' || c == '\\' ? "\\" : "";
      pattern += c;
    }
  }
  return pattern;
}

Condition test_text(const std::string& text, const Pattern& pattern, Parameters& parameters) {
  using enum Pattern::Operator;
  if (pattern.op() == Regex) {
    return Condition::unknown();
  }
  const std::string like =
      like_pattern(pattern.op() == Contains ? std::vector<std::string>{"", pattern.operand().string(), ""}
                                            : pattern.pieces());
  if (!is_storable_text(like)) {
    return {"FALSE"};
  }
  if (pattern.op() != ILike) {
    return {fmt::format("{} LIKE {}", text, parameters.text(like))};
  }
  if (std::ranges::any_of(like, [](char c) { return static_cast<unsigned char>(c) >= 0x80U; })) {
    return Condition::unknown();
  }
  // The Kelvin sign and the long s are the only other letters that fold to ASCII.
  return {fmt::format("replace(replace({} COLLATE \"C\", '\u212A', 'k'), '\u017F', 's') ILIKE {}", text,
                      parameters.text(like))};
}

Condition test_element(const Operand& array, const Value& element, Parameters& parameters) {
  if (element.is_string() && !is_storable_text(element.string())) {
    return {"FALSE"};
  }
  if (!is_safe_in_jsonb(element)) {
    return {fmt::format("jsonb_typeof({}) = 'array'", array.sql), false};
  }
  const std::string list = '[' + to_json(element.canonical()) + ']';
  if (!array.object.empty()) {
    return {fmt::format("{} @> {}", array.object, parameters.add(containing(array, list), "jsonb"))};
  }
  const Condition has{fmt::format("{} @> {}", array.sql, parameters.add(list, "jsonb"))};
  const std::string& cast = array.element_cast;
  const auto type = type_named(cast).value_or(Operand::Type::Json);
  const bool is_exact =
      type == Operand::Type::Integer || type == Operand::Type::Text || type == Operand::Type::Uuid;
  const auto native = is_exact ? Operand{.type = type, .cast = cast}.parameter_for(element) : std::nullopt;
  return native ? has && fmt::format("{} @> {}", array.indexed, parameters.list({&*native, 1}, cast)) : has;
}

Condition test_pattern(const Operand& operand, const Pattern& pattern, Parameters& parameters) {
  using enum Operand::Type;
  std::vector<Condition> ways;
  if (operand.type == Json && pattern.tests_elements()) {
    ways.push_back(test_element(operand, pattern.operand(), parameters));
  }
  if (pattern.tests_strings() && operand.type == Json) {
    ways.push_back(test_text(operand.text, pattern, parameters) &&
                   fmt::format("jsonb_typeof({}) = 'string'", operand.sql));
  } else if (pattern.tests_strings() && (operand.type == Text || operand.type == Uuid)) {
    ways.push_back(test_text(operand.as_text().sql, pattern, parameters));
  } else if (pattern.tests_strings() && (operand.type == Date || operand.type == Timestamp)) {
    ways.push_back(Condition::unknown());
  }
  return Condition::joined(Connective::Or, ways);
}

// A cast leaves the times of a timestamp column as they are, so the column itself can be tested.
std::optional<std::pair<Operand, ValueSet>> test_of_stored_time(const Column& cast, const ValueSet& values,
                                                                const Relation& relation) {
  if (!cast.expression) {
    return std::nullopt;
  }
  const Function* function = cast.expression->function;
  const bool keeps_infinities = function == &function_named("as_stored_time");
  if (!keeps_infinities && function != &function_named("as_timestamp")) {
    return std::nullopt;
  }
  Parameters unused;
  const auto operand = relation.operand_for(cast.expression->arguments.front(), unused);
  if (!operand || operand->type != Operand::Type::Timestamp) {
    return std::nullopt;
  }
  const ValueSet lost = keeps_infinities ? ValueSet() : ValueSet::of({"infinity", "-infinity"});
  return std::pair(*operand, values.contains(Value()) ? values | lost : values & lost.complement());
}

class Translator {
 public:
  Translator(const Relation& relation, Parameters& parameters)
      : relation_(relation), parameters_(parameters) {}

  Condition translate(const Predicate& predicate) {
    // Past this, planning the statement costs more than the rows that it spares.
    constexpr std::size_t kMostParameters = 2'000;
    checkpoint();
    if (const Leaf* leaf = predicate.leaf()) {
      return parameters_.all().size() < kMostParameters && ++leaves_ < kMostParameters ? translate(*leaf)
                                                                                       : Condition::unknown();
    }
    std::vector<Condition> parts;
    for (const Predicate& child : predicate.children()) {
      parts.push_back(translate(child));
    }
    return Condition::joined(predicate.connective(), parts);
  }

 private:
  Condition translate(const Leaf& leaf) {
    const ValueSet* values = leaf.values();
    if (const auto direct =
            values != nullptr ? test_of_stored_time(leaf.column, *values, relation_) : std::nullopt) {
      return test_values(direct->first, direct->second, parameters_);
    }
    const auto operand = relation_.operand_for(leaf.column, parameters_);
    if (operand && values != nullptr) {
      return test_values(*operand, *values, parameters_);
    }
    if (const Match* match = leaf.match(); operand && match != nullptr) {
      const Condition matches = test_pattern(*operand, match->pattern, parameters_);
      return match->negated ? matches.negated() : matches;
    }
    const bool can_look_up = leaf.column == Column::id() && values != nullptr && values->is_finite() &&
                             std::ranges::none_of(relation_.id_parts, &Operand::is_nullable);
    return can_look_up ? Condition{test_ids(relation_, values->points(), parameters_)} : Condition::unknown();
  }

  const Relation& relation_;
  Parameters& parameters_;
  std::size_t leaves_ = 0;
};

}  // namespace

// Nothing is dropped as decided, since it may use a parameter. The server folds constants itself.
Condition Condition::joined(Connective connective, const std::vector<Condition>& parts) {
  const bool is_and = connective == Connective::And;
  std::vector<std::string> terms;
  bool is_exact = true;
  for (const Condition& part : parts) {
    is_exact = is_exact && part.is_exact;
    if (part.sql != (is_and ? "TRUE" : "FALSE") && (terms.empty() || part.sql != terms.back())) {
      terms.push_back(part.sql);
    }
  }
  if (terms.size() < 2) {
    return {terms.empty() ? (is_and ? "TRUE" : "FALSE") : terms.front(), is_exact};
  }
  return {'(' + join(terms, is_and ? " AND " : " OR ") + ')', is_exact};
}

Condition Condition::negated() const {
  if (!is_exact) {
    return {sql == "TRUE" ? sql : fmt::format("(TRUE OR {})", sql), false};
  }
  return {fmt::format("({}) IS NOT TRUE", sql)};
}

std::string containing(const Operand& operand, const std::string& json) {
  return fmt::format("{{{}:{}}}", to_json(operand.key), json);
}

bool is_safe_in_jsonb(const Value& scalar) {
  return !scalar.is_number() ||
         (scalar.canonical().is_integer() && std::abs(scalar.number()) < kLargestSafeNumber);
}

// Either test would do. The first is for an index, and the second for a hash join.
std::string test_time_as_read(std::string_view stored, std::string_view sought) {
  return fmt::format(
      "{0} BETWEEN least({1}, {3}) AND greatest({1}, {2}) "
      "AND CASE WHEN {0} <= {2} THEN '-infinity' WHEN {0} >= {3} THEN 'infinity' ELSE {0} END = {1}",
      stored, sought, "'0001-12-31 23:59:59.999999 BC'", "'10000-01-01'");
}

std::string test_ids(const Relation& relation, const std::vector<Value>& ids, Parameters& parameters) {
  std::vector<std::vector<std::string>> columns(relation.id_parts.size());
  for (const Value& id : ids) {
    auto parts = relation.parameters_for_id(id).value_or(std::vector<std::string>());
    for (std::size_t at = 0; at < parts.size(); ++at) {
      columns[at].push_back(std::move(parts[at]));
    }
  }
  std::vector<std::string> lists;
  std::vector<std::string> names;
  std::vector<std::string> tests;
  for (std::size_t at = 0; at < columns.size(); ++at) {
    const Operand& part = relation.id_parts[at];
    lists.push_back(parameters.list(columns[at], part.cast));
    const std::string sought = "sought." + names.emplace_back(fmt::format("part{}", at));
    const auto is_infinity = [&](const std::string& value) { return part.stands_for_many(value); };
    tests.push_back(std::ranges::any_of(columns[at], is_infinity) ? test_time_as_read(part.sql, sought)
                                                                  : fmt::format("{} = {}", part.sql, sought));
    // Implied by that, and there for the key's index.
    if (!part.indexed.empty() && !part.labels) {
      const std::string& type = relation.attributes[relation.id_columns[at]].type_name;
      tests.push_back(fmt::format("{} {} {}::{}.{}", part.indexed, part.own("="), sought,
                                  part.operators.empty() ? "pg_catalog" : part.operators, quoted_name(type)));
    }
  }
  return fmt::format("EXISTS (SELECT FROM unnest({}) sought ({}) WHERE {})", fmt::join(lists, ", "),
                     fmt::join(names, ", "), fmt::join(tests, " AND "));
}

std::string translate(const Predicate& filter, const Relation& relation, Parameters& parameters,
                      std::vector<Predicate>& leftover) {
  Translator translator(relation, parameters);
  std::vector<Condition> terms;
  for (const Predicate& term : filter.terms(Connective::And)) {
    if (!terms.emplace_back(translator.translate(term)).is_exact) {
      leftover.push_back(term);
    }
  }
  return Condition::joined(Connective::And, terms).sql;
}

}  // namespace csqld::postgres
