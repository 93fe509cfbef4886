#include "planner/binding/condition_binder.hpp"

#include <fmt/core.h>

#include "parser/base/error.hpp"
#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "planner/binding/scope.hpp"

namespace csqld {

using Type = syntax::Condition::Type;

ValueSet values_passing(const syntax::Condition& comparison) {
  if (comparison.type == Type::Equal) {
    return ValueSet::of(comparison.operands);
  }
  for (const Value& bound : comparison.operands) {
    if (!bound.is_number() && !bound.is_string()) {
      refuse(comparison.offset,
             fmt::format("only numbers and strings have an order to compare by, not {}", to_sql(bound)));
    }
  }
  const Value& first = comparison.operands.front();
  const Kind kind = first.kind();
  switch (comparison.type) {
    case Type::Less:
      return ValueSet::of_range({kind, {}, Bound{first, false}});
    case Type::LessOrEqual:
      return ValueSet::of_range({kind, {}, Bound{first}});
    case Type::Greater:
      return ValueSet::of_range({kind, Bound{first, false}, {}});
    case Type::GreaterOrEqual:
      return ValueSet::of_range({kind, Bound{first}, {}});
    default:
      break;
  }
  const Value& last = comparison.operands.back();
  return last.kind() == kind ? ValueSet::of_range({kind, Bound{first}, Bound{last}}) : ValueSet();
}

void collect_conjuncts(const syntax::Condition& condition, std::vector<const syntax::Condition*>& conjuncts) {
  if (condition.type != Type::And) {
    conjuncts.push_back(&condition);
    return;
  }
  for (const syntax::Condition& child : condition.children) {
    collect_conjuncts(child, conjuncts);
  }
}

Pattern PatternCompiler::compile(const syntax::Condition& test) {
  constexpr std::size_t kFewestBytes = 8192;
  try {
    Pattern pattern(test.pattern, test.operands.front(),
                    std::max(kFewestBytes, Pattern::kMostRegexBytes / (regexes_ + 1)));
    regexes_ += pattern.most_bytes() > 0 ? 1 : 0;
    if (hold_) {
      hold_(pattern.most_bytes());
    }
    return pattern;
  } catch (const Error& error) {
    if (error.code() != ErrorCode::InvalidQuery) {
      throw;
    }
    refuse(test.offset, error.what());
  }
}

Predicate ConditionBinder::bind(const syntax::Condition& condition, bool negated) {
  if (condition.type == Type::Not) {
    return bind(condition.children.front(), !negated);
  }
  if (condition.type != Type::And && condition.type != Type::Or) {
    const Predicate test = bind_test(condition);
    return negated ? test.negated() : test;
  }
  std::vector<Predicate> children;
  children.reserve(condition.children.size());
  for (const syntax::Condition& child : condition.children) {
    children.push_back(bind(child, negated));
  }
  return {(condition.type == Type::And) != negated ? Connective::And : Connective::Or, std::move(children)};
}

Predicate ConditionBinder::bind_test(const syntax::Condition& test) {
  if (test.type == Type::Constant) {
    return Predicate::constant(test.operands.front().boolean());
  }
  if (test.select) {
    if (!bind_subquery_) {
      refuse(test.offset, "a subquery may stand only in a query's WHERE");
    }
    return bind_subquery_(test);
  }
  Column column = bind_column_(test.subject);
  if (test.other) {
    bind_column_(*test.other);
    refuse(
        test.other->offset,
        fmt::format("expected a value, found the column {0}; a string is written '{0}', and two columns are "
                    "compared only to tie EXISTS to its outer query",
                    abbreviate(written_name(*test.other))));
  }
  const bool null_test =
      test.type == Type::Equal && test.operands.size() == 1 && test.operands.front().is_absent();
  if (!null_test &&
      (column.source == Column::Source::Metadata || column.source == Column::Source::Embedding)) {
    refuse(test.offset, fmt::format("{} cannot be compared as a whole{}", column.to_sql(),
                                    column.needs().metadata ? "; name a key, as in metadata.year" : ""));
  }
  return test.type == Type::Match ? bind_match(test, std::move(column))
                                  : Predicate::among(std::move(column), values_passing(test));
}

Predicate ConditionBinder::bind_match(const syntax::Condition& test, Column column) {
  constexpr std::size_t kMostInstructions = 300'000;
  if (program_size_ > kMostInstructions) {
    throw Error(ErrorCode::LimitExceeded, "the REGEX and ILIKE tests of this clause are too large together",
                test.offset);
  }
  Pattern pattern = patterns_.compile(test);
  program_size_ += pattern.program_size();
  if (pattern.op() == Pattern::Operator::Like && pattern.pieces().size() == 1) {
    return Predicate::among(std::move(column), ValueSet::of_one(pattern.pieces().front()));
  }
  return Predicate(Leaf{std::move(column), Match{std::move(pattern)}});
}

}  // namespace csqld
