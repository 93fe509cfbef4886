#include "parser/values/expression.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "parser/base/checkpoint.hpp"
#include "parser/base/error.hpp"
#include "parser/base/text.hpp"
#include "parser/functions/functions.hpp"
#include "parser/values/predicate_text.hpp"
#include "parser/values/value_text.hpp"

namespace csqld {
namespace {

// The bytes of the arguments that calls in progress have computed. They leave less room for the next.
thread_local std::size_t bytes_in_arguments = 0;

class HeldArguments {
 public:
  HeldArguments() = default;
  HeldArguments(const HeldArguments&) = delete;
  HeldArguments& operator=(const HeldArguments&) = delete;
  ~HeldArguments() { bytes_in_arguments = before_; }

 private:
  std::size_t before_ = bytes_in_arguments;
};

Value call_with(const Expression& call, const Row& row, std::span<Value> scratch,
                std::span<const Value*> values) {
  const HeldArguments held;
  const auto room = [&] { return call.most_bytes - std::min(call.most_bytes, bytes_in_arguments); };
  for (std::size_t i = 0; i < values.size(); ++i) {
    values[i] = &row.at(call.arguments[i], scratch[i]);
    if (!call.function->accepts(i, *values[i])) {
      return {};
    }
    if (values[i] == &scratch[i]) {
      Arguments({}, room()).require_room(scratch[i].bytes());
      bytes_in_arguments += scratch[i].bytes();
    }
  }
  return call.function->apply(Arguments(values, room(), call.is_time));
}

Value evaluate_call(const Expression& call, const Row& row) {
  constexpr std::size_t kFew = 4;
  const std::size_t count = call.arguments.size();
  checkpoint();
  if (count <= kFew) {
    std::array<Value, kFew> scratch;
    std::array<const Value*, kFew> values{};
    return call_with(call, row, scratch, std::span(values).first(count));
  }
  std::vector<Value> scratch(count);
  std::vector<const Value*> values(count);
  return call_with(call, row, scratch, values);
}

void add_to_summary(Expression::Summary& summary, const Column& part) {
  constexpr std::size_t kMostWeight = std::size_t{1} << 24U;
  summary.hash = mix_hashes(summary.hash, part.hash());
  summary.needs = summary.needs | part.needs();
  summary.weight = std::min(kMostWeight, summary.weight + part.weight());
  if (part.expression) {
    summary.size += part.expression->summary.size;
    summary.sources |= part.expression->summary.sources;
    summary.has_unknowns = summary.has_unknowns || part.expression->summary.has_unknowns;
  } else {
    ++summary.size;
    summary.sources.set(static_cast<std::size_t>(part.source));
  }
}

Expression::Summary summarize(const Expression& expression) {
  constexpr std::size_t kBytesInSmallRow = 200;
  constexpr std::size_t kUnboundedWeight = 10'000;
  Expression::Summary summary{
      mix_hashes(expression.value.hash(), static_cast<std::uint64_t>(expression.type))};
  summary.has_unknowns = expression.type == Expression::Type::Unknown;
  summary.weight = expression.value.bytes() / kBytesInSmallRow;
  if (expression.function != nullptr) {
    summary.hash = hash_bytes(expression.function->name, summary.hash);
    summary.weight = expression.function->is_costly ? kUnboundedWeight : 1;
  }
  for (const Column& argument : expression.arguments) {
    add_to_summary(summary, argument);
  }
  for (const Predicate& condition : expression.conditions) {
    summary.weight += condition.leaf_count() + condition.pattern_weight();
    condition.for_each_leaf([&](const Leaf& leaf) { add_to_summary(summary, leaf.column); });
  }
  return summary;
}

void drop_settled_branches(Expression& choice) {
  std::size_t kept = 0;
  std::size_t at = 0;
  for (; at < choice.conditions.size() && !choice.conditions[at].is_true(); ++at) {
    if (!choice.conditions[at].is_false()) {
      std::swap(choice.conditions[kept], choice.conditions[at]);
      std::swap(choice.arguments[kept++], choice.arguments[at]);
    }
  }
  std::swap(choice.arguments[kept], choice.arguments[at]);
  choice.conditions.resize(kept);
  choice.arguments.resize(kept + 1);
}

// Equal values are not always the same constant: 1 and 1.0 give different text.
bool is_spelt_alike(const Value& a, const Value& b) {
  if (a.is_array() && b.is_array()) {
    return std::ranges::equal(a.array(), b.array(), is_spelt_alike);
  }
  return a == b && a.is_integer() == b.is_integer();
}

ValueType type_of(const Expression& expression) {
  if (expression.type == Expression::Type::Case) {
    return common_type(expression.arguments);
  }
  if (expression.function == nullptr) {
    static constexpr std::array kByKind = {ValueType::Boolean, ValueType::Number, ValueType::Text};
    const Value& value = expression.value;
    const bool is_scalar = expression.type == Expression::Type::Constant && value.is_scalar();
    const ValueType by_kind = is_scalar ? kByKind.at(static_cast<std::size_t>(value.kind())) : ValueType::Any;
    return expression.is_time ? ValueType::Time : by_kind;
  }
  const Function& function = *expression.function;
  if (function.name == "date_minus") {
    const ValueType taken = expression.arguments.back().type;
    const ValueType otherwise = taken == ValueType::Any ? ValueType::Any : ValueType::Number;
    return taken == ValueType::Number ? ValueType::Time : otherwise;
  }
  if (function.name == "||") {
    return std::ranges::count(expression.arguments, ValueType::Any, &Column::type) == 0 ? ValueType::Text
                                                                                        : ValueType::Any;
  }
  return function.gives ? *function.gives : common_type(expression.arguments);
}

constexpr std::size_t kLongestText = 400;

std::string case_sql(const Expression& choice) {
  if (choice.conditions.size() == 1 && choice.arguments.front() == constant_column(true) &&
      choice.arguments.back() == constant_column(false)) {
    return "(" + to_sql(choice.conditions.front()) + ")";
  }
  std::string text = "CASE";
  for (std::size_t i = 0; i < choice.conditions.size() && text.size() < kLongestText; ++i) {
    text += fmt::format(" WHEN {} THEN {}", to_sql(choice.conditions[i]), choice.arguments[i].to_sql());
  }
  return fmt::format("{} ELSE {} END", text, choice.arguments.back().to_sql());
}

std::string call_sql(const Expression& call) {
  std::vector<std::string> parts;
  for (std::size_t bytes = 0; parts.size() < call.arguments.size() && bytes < kLongestText;) {
    bytes += parts.emplace_back(call.arguments[parts.size()].to_sql()).size() + 1;
  }
  const std::string_view name = call.function->name;
  if (call.function->is_operator() && parts.size() == 2) {
    return fmt::format("({} {} {})", parts.front(), name, parts.back());
  }
  return fmt::format("{}({})", name, join(parts, ", "));
}

}  // namespace

const Value& Expression::evaluate(const Row& row, Value& scratch) const {
  if (type == Type::Constant) {
    return value;
  }
  if (type == Type::Case) {
    const auto passing =
        std::ranges::find_if(conditions, [&](const Predicate& condition) { return condition.accepts(row); });
    return row.at(arguments[static_cast<std::size_t>(passing - conditions.begin())], scratch);
  }
  if (type == Type::Unknown) {
    throw std::logic_error("a query ran before its subqueries");
  }
  try {
    scratch = evaluate_call(*this, row);
  } catch (const FunctionError& error) {
    throw Error(error.code(), error.what(), offset);
  }
  return scratch;
}

std::string Expression::to_sql() const {
  switch (type) {
    case Type::Constant:
      return abbreviate(csqld::to_sql(value), kLongestText);
    case Type::Call:
      return abbreviate(call_sql(*this), kLongestText);
    case Type::Case:
      return abbreviate(case_sql(*this), kLongestText);
    case Type::Unknown:
      break;
  }
  return "(subquery)";
}

bool Expression::operator==(const Expression& other) const {
  return summary.hash == other.summary.hash && type == other.type && function == other.function &&
         is_spelt_alike(value, other.value) && arguments == other.arguments && conditions == other.conditions;
}

ValueType common_type(std::span<const Column> columns) {
  // As in coalesce(day, CURRENT_DATE), one time says what the others are.
  for (const ValueType time : {ValueType::Time, ValueType::StoredTime}) {
    if (std::ranges::count(columns, time, &Column::type) > 0) {
      return time;
    }
  }
  std::optional<ValueType> common;
  for (const Column& column : columns) {
    if (column.constant() == nullptr || !column.constant()->is_absent()) {
      common = common.value_or(column.type) == column.type ? column.type : ValueType::Any;
    }
  }
  return common.value_or(ValueType::Any);
}

Column column_of(Expression expression) {
  constexpr std::size_t kMostNodes = 1'000'000;
  if (expression.type == Expression::Type::Case) {
    drop_settled_branches(expression);
    if (expression.conditions.empty()) {
      return std::move(expression.arguments.front());
    }
  }
  const ValueType type = type_of(expression);
  expression.is_time = is_ordered_by_time(type);
  expression.summary = summarize(expression);
  if (expression.summary.size > kMostNodes) {
    throw Error(ErrorCode::LimitExceeded, "written out in full, this expression is too large",
                expression.offset);
  }
  if (expression.type == Expression::Type::Call &&
      std::ranges::all_of(expression.arguments, &Column::constant)) {
    Value result;
    expression.evaluate(Row(), result);
    return constant_column(std::move(result), expression.is_time);
  }
  return {Column::Source::Expression, {}, 0, std::make_shared<const Expression>(std::move(expression)), type};
}

Column constant_column(Value value, bool is_time) {
  return column_of({.value = std::move(value), .is_time = is_time});
}

Column truth_of(Predicate predicate) {
  return column_of({.type = Expression::Type::Case,
                    .arguments = {constant_column(true), constant_column(false)},
                    .conditions = {std::move(predicate)}});
}

Predicate folded(Leaf leaf) {
  const Value* constant = leaf.subquery() == nullptr ? leaf.column.constant() : nullptr;
  return constant != nullptr ? Predicate::constant(leaf.accepts(*constant)) : Predicate(std::move(leaf));
}

void for_each_input(const Column& column, const ColumnVisitor& visit) {
  if (!column.expression) {
    visit(column);
    return;
  }
  checkpoint();
  for (const Predicate& condition : column.expression->conditions) {
    for_each_input(condition, visit);
  }
  for (const Column& argument : column.expression->arguments) {
    for_each_input(argument, visit);
  }
}

void for_each_input(const Predicate& predicate, const ColumnVisitor& visit) {
  predicate.for_each_leaf([&](const Leaf& leaf) { for_each_input(leaf.column, visit); });
}

Column with_inputs(const Column& column, const Substitution& replace) {
  if (!column.expression) {
    return replace(column);
  }
  if (column.expression->summary.sources.none()) {
    return column;
  }
  checkpoint();
  Expression changed = *column.expression;
  for (Predicate& condition : changed.conditions) {
    condition = with_inputs(condition, replace);
  }
  for (Column& argument : changed.arguments) {
    argument = with_inputs(argument, replace);
  }
  // A key of a derived table's metadata turns out to be a key of the table beneath.
  if (changed.function == &function_named("[]") && changed.arguments[0].source == Column::Source::Metadata) {
    if (const Value* key = changed.arguments[1].constant(); key != nullptr && key->is_string()) {
      return Column::key(key->string());
    }
  }
  return column_of(std::move(changed));
}

Predicate with_inputs(const Predicate& predicate, const Substitution& replace) {
  return predicate.map_leaves([&](const Predicate& term) {
    return folded({with_inputs(term.leaf()->column, replace), term.leaf()->test});
  });
}

}  // namespace csqld
