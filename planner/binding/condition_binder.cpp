// The part of ExpressionBinder for conditions.
#include <fmt/format.h>

#include <algorithm>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "planner/binding/expression_binder.hpp"

namespace csqld {
namespace {

using Test = syntax::Expression::Type;

Test mirrored(Test type) {
  switch (type) {
    case Test::Less:
      return Test::Greater;
    case Test::LessOrEqual:
      return Test::GreaterOrEqual;
    case Test::Greater:
      return Test::Less;
    case Test::GreaterOrEqual:
      return Test::LessOrEqual;
    default:
      return type;
  }
}

ValueSet values_passing(Test type, const Value& bound) {
  if (type == Test::Equal) {
    return bound.is_absent() ? ValueSet() : ValueSet::of_one(bound);
  }
  if (!bound.is_number() && !bound.is_string()) {
    return {};
  }
  const Bound limit{bound, type == Test::LessOrEqual || type == Test::GreaterOrEqual};
  return type == Test::Less || type == Test::LessOrEqual ? ValueSet::of_range({bound.kind(), {}, limit})
                                                         : ValueSet::of_range({bound.kind(), limit, {}});
}

// One instant has many spellings, such as with a blank for the T, or with +00:00 for the Z.
ValueSet instants_passing(Test type, Instant instant) {
  ValueSet from = spellings_from(instant);
  ValueSet after = spellings_from(instant + std::chrono::microseconds(1));
  switch (type) {
    case Test::Equal:
      return from & after.complement();
    case Test::Greater:
      return after;
    case Test::GreaterOrEqual:
      return from;
    default:
      return ValueSet::of_kind(Kind::String) & (type == Test::Less ? from : after).complement();
  }
}

// A key beside a date is compared by its bytes, which a store can do, and which is right unless it holds
// times.
std::optional<Instant> instant_to_compare(const Column& column, const Column& constant) {
  const Value* value = constant.constant();
  if (value == nullptr || !value->is_string() ||
      (!is_ordered_by_time(column.type) && !is_ordered_by_time(constant.type))) {
    return std::nullopt;
  }
  const auto moment = parse_moment(value->string());
  return moment && (moment->has_time || is_ordered_by_time(column.type)) ? std::optional(moment->in_utc())
                                                                         : std::nullopt;
}

bool is_unknown(const Column& column) {
  return column.expression && column.expression->type == Expression::Type::Unknown;
}

bool is_literal(const syntax::Expression& written, Kind kind) {
  return written.type == Test::Literal && written.value.kind() == kind;
}

// What a pattern of LIKE may have been meant as.
std::string_view likely_slip(std::string_view pattern, bool has_escape) {
  const bool is_like_a_path = pattern.find('\\') != std::string_view::npos ||
                              pattern.substr(std::min<std::size_t>(1, pattern.size())).starts_with(':');
  if (is_like_a_path && pattern.find_first_of("\n\t\r") != std::string_view::npos) {
    return R"(a \n, \t or \r is a control character; for a folder, double each backslash, and add ESCAPE '!')";
  }
  if (!has_escape && pattern.ends_with("\\%") && pattern.find('\\') < pattern.size() - 2) {
    return R"(the \% is a percent sign; add ESCAPE '!' for a backslash and then anything)";
  }
  for (std::size_t at = 0; !has_escape && at < pattern.size(); ++at) {
    if (pattern[at] == '_' && (at == 0 || pattern[at - 1] != '\\')) {
      return "the _ matches only itself; add ESCAPE '!' for it to match any one character";
    }
  }
  return {};
}

void check_literal(const syntax::Expression& written, bool is_bound, std::size_t offset) {
  const Value& value = written.value;
  if (written.type != Test::Literal) {
    return;
  }
  if (!value.is_scalar() && !value.is_absent()) {
    refuse(written.offset, fmt::format("expected a single value, but this is an {}", name_of(value.kind())));
  }
  if (is_bound && !value.is_number() && !value.is_string()) {
    refuse(offset,
           fmt::format("only numbers and strings have an order to compare by, not {}", to_sql(value)));
  }
}

}  // namespace

Predicate ExpressionBinder::test(const Written& written, bool negated, bool may_join) {
  const Binding::Level level(binding_, written.offset);
  if (written.is_condition() && rules_.intercept) {
    if (const auto taken = rules_.intercept(written, rules_)) {
      const Predicate passes = is_true(*taken, written.offset);
      return negated ? passes.negated() : passes;
    }
  }
  if (written.type == Test::Not) {
    return test(written.operands.front(), !negated, may_join);
  }
  if (written.type != Test::And && written.type != Test::Or) {
    is_negated_ = negated;
    const Predicate passes = positive_test(written, may_join);
    return negated ? passes.negated() : passes;
  }
  std::vector<Predicate> terms;
  terms.reserve(written.operands.size());
  for (const Written& term : written.operands) {
    terms.push_back(test(term, negated, may_join));
  }
  return {(written.type == Test::And) != negated ? Connective::And : Connective::Or, std::move(terms)};
}

Predicate ExpressionBinder::positive_test(const Written& written, bool may_join) {
  switch (written.type) {
    case Test::In:
      return in_list(written);
    case Test::Match:
      return match(written);
    case Test::InSelect:
    case Test::Exists:
      return subqueries_->membership(written, *this, may_join);
    default:
      if (written.type == Test::Literal && written.value.kind() != Kind::Boolean &&
          !written.value.is_absent()) {
        refuse(written.offset, "expected a condition, not " + abbreviate(to_sql(written.value)));
      }
      return written.is_condition() ? comparison(written) : is_true(compared(written, false), written.offset);
  }
}

Predicate ExpressionBinder::is_true(const Column& column, std::size_t offset) {
  const Expression* call = column.expression.get();
  if (call != nullptr && call->function == &function_named("starts_with")) {
    if (const Value* start = call->arguments[1].constant(); start != nullptr && start->is_string()) {
      return Predicate::among(call->arguments[0], ValueSet::with_prefix(start->string()));
    }
  }
  return compare(Test::Equal, column, constant_column(true), offset);
}

Column ExpressionBinder::compared(const Written& written, bool is_second) {
  value_position_ = is_second ? &written : nullptr;
  Column column = value(written);
  if (column.source == Column::Source::Metadata || column.source == Column::Source::Embedding) {
    refuse(written.offset, fmt::format("{} cannot be compared as a whole{}", column.to_sql(),
                                       column.needs().metadata ? "; name a key, as in metadata.year" : ""));
  }
  return column;
}

Predicate ExpressionBinder::comparison(const Written& written) {
  const Written& first = written.operands[0];
  const Written& second = written.operands[1];
  const bool is_equality = written.type == Test::Equal || written.type == Test::Same;
  for (const Written& operand : written.operands) {
    check_literal(operand, !is_equality, written.offset);
  }
  if (is_equality && (is_literal(first, Kind::Absent) || is_literal(second, Kind::Absent))) {
    return folded({tested_for_absence(is_literal(second, Kind::Absent) ? first : second),
                   ValueSet::of_kind(Kind::Absent)});
  }
  Column subject = compared(first, false);
  if (second.type == Test::Literal && written.operands.size() == 2 && written.type != Test::Same &&
      subject.constant() == nullptr && !is_ordered_by_time(subject.type)) {
    // By far the commonest test, which needs no column made of its literal.
    binding_.hold(second.value.bytes());
    compare_with_kind(subject, second.value, second.offset);
    check_spellings(subject, {&second.value, 1}, {is_equality}, second.offset);
    return Predicate::among(std::move(subject), values_passing(written.type, second.value));
  }
  Column other = compared(second, true);
  if (written.type == Test::Between) {
    return compare(Test::GreaterOrEqual, subject, std::move(other), written.offset) &&
           compare(Test::LessOrEqual, subject, compared(written.operands[2], true), written.offset);
  }
  if (written.type == Test::Same) {
    const ValueSet absent = ValueSet::of_kind(Kind::Absent);
    return {Connective::Or,
            {compare(Test::Equal, subject, other, written.offset),
             folded({subject, absent}) && folded({other, absent})}};
  }
  return compare(written.type, std::move(subject), std::move(other), written.offset);
}

Predicate ExpressionBinder::compare(Test type, Column a, Column b, std::size_t offset) {
  if (a.constant() != nullptr &&
      (b.constant() == nullptr || (a.type == ValueType::Time && b.type != a.type))) {
    std::swap(a, b);
    type = mirrored(type);
  }
  if (const Value* value = b.constant(); value == nullptr) {
    compare_kinds(a, lineages_of(b, scope_, rules_.in_rows), {.for_equality = type == Test::Equal}, offset);
  } else if (a.constant() == nullptr) {
    compare_with_kind(a, *value, offset);
    check_spellings(a, {value, 1}, {type == Test::Equal, is_ordered_by_time(b.type)}, offset);
  }
  if (const auto instant = instant_to_compare(a, b)) {
    if (type != Test::Equal || a.type != ValueType::StoredTime) {
      return folded({std::move(a), instants_passing(type, *instant)});
    }
    return folded({in_one_spelling(a, offset), values_passing(type, timestamp_text(*instant))});
  }
  if (b.constant() == nullptr && !is_unknown(b) && !is_unknown(a)) {
    const TimeMeasure of_a = measure_for(known_of(a), known_of(b), type == Test::Equal);
    const TimeMeasure of_b = measure_for(known_of(b), known_of(a), type == Test::Equal);
    a = of_a(a);
    b = of_b(b);
  }
  if (const Value* bound = b.constant(); bound != nullptr && (bound->is_scalar() || bound->is_absent())) {
    return folded({std::move(a), values_passing(type, *bound)});
  }
  if (type == Test::Greater || type == Test::GreaterOrEqual) {
    std::swap(a, b);
    type = mirrored(type);
  }
  const std::string_view ordering = type == Test::Less ? "<" : "<=";
  return folded(
      {call(function_named(type == Test::Equal ? "=" : ordering), {std::move(a), std::move(b)}, offset),
       ValueSet::of_one(true)});
}

// The other collections of its table may spell a stored time in any way.
Column ExpressionBinder::in_one_spelling(const Column& time, std::size_t offset) {
  return has_only_stored_times(known_of(time).origin) ? time
                                                      : call(function_named("as_timestamp"), {time}, offset);
}

Predicate ExpressionBinder::among_times(const Column& time, std::span<const Value> literals,
                                        std::size_t offset) {
  std::vector<Predicate> ways;
  Value::Array stored_times;
  Value::Array others;
  for (const Value& literal : literals) {
    const auto instant = instant_to_compare(time, constant_column(literal));
    if (instant && time.type == ValueType::Time) {
      ways.push_back(folded({time, instants_passing(Test::Equal, *instant)}));
    }
    if (Value stored = instant && time.type != ValueType::Time ? timestamp_text(*instant) : Value();
        !stored.is_absent()) {
      stored_times.push_back(std::move(stored));
    } else {
      others.push_back(literal);
    }
  }
  if (!stored_times.empty()) {
    ways.push_back(folded({in_one_spelling(time, offset), ValueSet::of(std::move(stored_times))}));
  }
  ways.push_back(folded({time, ValueSet::of(std::move(others))}));
  return {Connective::Or, std::move(ways)};
}

Predicate ExpressionBinder::in_list(const Written& written) {
  const Value::Array& literals = written.value.array();
  binding_.count_terms(literals.size(), written.offset);
  const bool tests_absence = literals.size() == 1 && literals.front().is_absent();
  const Column subject = tests_absence ? tested_for_absence(written.operands.front())
                                       : compared(written.operands.front(), false);
  Kinds seen;
  std::size_t bytes = 0;
  for (const Value& literal : literals) {
    bytes += literal.bytes();
    if ((seen & only(literal.kind())).none()) {
      seen |= only(literal.kind());
      compare_with_kind(subject, literal, written.offset);
    }
  }
  binding_.hold(bytes);
  check_spellings(subject, literals, {.for_equality = true}, written.offset);
  std::vector<Predicate> ways = {is_ordered_by_time(subject.type)
                                     ? among_times(subject, literals, written.offset)
                                     : folded({subject, ValueSet::of(literals)})};
  for (const Written& other : std::span(written.operands).subspan(1)) {
    ways.push_back(compare(Test::Equal, subject, compared(other, true), other.offset));
  }
  return {Connective::Or, std::move(ways)};
}

void ExpressionBinder::suspect_pattern(const Written& written, const Value& pattern) {
  constexpr std::size_t kMostWarnings = 3;
  auto& warnings = scope_.query().warnings_if_empty;
  const std::string_view slip = likely_slip(pattern.string(), written.operands.size() > 2);
  if (!slip.empty() && warnings.size() < kMostWarnings) {
    warnings.push_back(fmt::format("no row was found, and in {} {} {}", name_of(written.pattern),
                                   abbreviate(to_sql(pattern)), slip));
  }
}

Predicate ExpressionBinder::match(const Written& written) {
  constexpr std::size_t kMostInstructions = 300'000;
  if (program_size_ > kMostInstructions) {
    throw Error(ErrorCode::LimitExceeded, "the REGEX and ILIKE tests of this clause are too large together",
                written.offset);
  }
  const bool is_negated = is_negated_;
  const Written& operand = written.operands[1];
  check_literal(operand, false, written.offset);
  Column subject = compared(written.operands[0], false);
  Column sought = compared(operand, true);
  std::optional<std::string> escape;
  if (written.operands.size() > 2) {
    if (!is_literal(written.operands[2], Kind::String)) {
      refuse(written.operands[2].offset, "ESCAPE takes a string of one character");
    }
    escape = written.operands[2].value.string();
  }
  const Value* constant = sought.constant();
  if (constant == nullptr || (operand.type != Test::Literal && !constant->is_string())) {
    std::vector<Column> arguments = {std::move(subject), constant_column(static_cast<int>(written.pattern)),
                                     std::move(sought)};
    if (escape) {
      arguments.push_back(constant_column(*escape));
    }
    return folded(
        {call(function_named("matches"), std::move(arguments), operand.offset), ValueSet::of_one(true)});
  }
  Pattern pattern = binding_.compile(written.pattern, *constant, escape, written.offset);
  program_size_ += pattern.program_size();
  compare_with_kind(subject, *constant, operand.offset);
  if (written.pattern == Pattern::Operator::Has) {
    check_spellings(subject, {constant, 1}, {.for_equality = true}, operand.offset);
  }
  if (!is_negated &&
      (written.pattern == Pattern::Operator::Like || written.pattern == Pattern::Operator::ILike)) {
    suspect_pattern(written, *constant);
  }
  if (pattern.op() == Pattern::Operator::Like && pattern.pieces().size() == 1) {
    return folded({std::move(subject), ValueSet::of_one(pattern.pieces().front())});
  }
  return folded({std::move(subject), Match{std::move(pattern)}});
}

}  // namespace csqld
