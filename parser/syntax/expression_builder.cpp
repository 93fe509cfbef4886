#include "parser/syntax/expression_builder.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "parser/base/checkpoint.hpp"
#include "parser/base/error.hpp"
#include "parser/base/text.hpp"
#include "parser/functions/calendar.hpp"
#include "parser/functions/functions.hpp"
#include "parser/syntax/diagnostics.hpp"
#include "parser/syntax/literals.hpp"
#include "parser/values/value_text.hpp"

namespace csqld {

syntax::Expression ExpressionBuilder::pop() {
  syntax::Expression expression = std::move(top());
  stack_.pop_back();
  return expression;
}

void ExpressionBuilder::expected(std::string_view what, const char* where) const {
  const auto offset = static_cast<std::size_t>(where - query_.data());
  throw Error(ErrorCode::SyntaxError, describe_syntax_error(query_, offset, what), offset);
}

void ExpressionBuilder::refuse(std::string_view message, const char* where) const {
  throw Error(ErrorCode::SyntaxError, std::string(message), static_cast<std::size_t>(where - query_.data()));
}

ExpressionBuilder::Text ExpressionBuilder::as_written(Text text) const {
  if (!last_comment_.empty() && last_comment_.end() == text.end()) {
    text.remove_suffix(last_comment_.size());
  }
  return trim(text);
}

std::string ExpressionBuilder::name(Text text) const {
  const bool quoted = text.front() == '`' || text.front() == '\'' || text.front() == '"';
  return quoted ? decode_quoted(text, offset_of(text)) : std::string(text);
}

void ExpressionBuilder::count_term(std::size_t offset) {
  if (++terms_ > limits_.terms) {
    throw Error(ErrorCode::LimitExceeded,
                fmt::format("the query has more than {} terms (limits.max_terms)", limits_.terms), offset);
  }
}

void ExpressionBuilder::count_bytes(std::size_t bytes, std::size_t offset) {
  parameter_bytes_ += bytes;
  if (parameter_bytes_ > limits_.parameter_bytes) {
    throw Error(ErrorCode::LimitExceeded, "with its lists and parameters filled in, the query is too large",
                offset);
  }
}

void ExpressionBuilder::descend(Text text) {
  if (++depth_ > limits_.nesting) {
    throw Error(ErrorCode::LimitExceeded,
                fmt::format("the query nests more than {} deep (limits.max_nesting)", limits_.nesting),
                offset_of(text));
  }
}

void ExpressionBuilder::hold(Text text, Value value) {
  value_ = std::move(value);
  value_offset_ = offset_of(text);
}

void ExpressionBuilder::string(Text text) {
  hold(text, decode_quoted(text, offset_of(text)));
}

void ExpressionBuilder::number(Text text) {
  auto value = decode_number(text);
  if (!value) {
    throw Error(ErrorCode::InvalidQuery, fmt::format("the number {} is out of range", abbreviate(text)),
                offset_of(text));
  }
  hold(text, std::move(*value));
}

void ExpressionBuilder::parameter(Text text) {
  const auto found = parameters_.find(text.substr(1));
  if (found == parameters_.end()) {
    throw Error(ErrorCode::InvalidQuery, fmt::format("\"params\" has no value for {}", abbreviate(text)),
                offset_of(text));
  }
  count_bytes(found->second.bytes(), offset_of(text));
  hold(text, found->second);
}

void ExpressionBuilder::push_literal(Text /*text*/) {
  syntax::Expression& literal = stack_.emplace_back();
  literal.value = std::move(value_);
  literal.offset = value_offset_;
}

void ExpressionBuilder::as_literal(Text /*text*/) {
  if (top().double_quoted && top().is_word()) {
    top() = {.value = std::move(top().name.front()), .offset = top().offset};
  }
}

void ExpressionBuilder::typed_literal(Text text) {
  if (!value_.is_string() || !parse_moment(value_.string())) {
    throw Error(
        ErrorCode::InvalidQuery,
        fmt::format("{} is not a date such as '2025-06-15', or a timestamp such as '2025-06-15 10:30:00'",
                    abbreviate(to_sql(value_))),
        value_offset_);
  }
  push_literal(text);
  open_cast(literal_type_);
  close(text);
}

void ExpressionBuilder::first_name(Text text) {
  syntax::Expression& column = stack_.emplace_back();
  column.type = Type::Column;
  column.double_quoted = text.front() == '"';
  column.offset = offset_of(text);
  column.name.reserve(2);
  further_name(text);
}

void ExpressionBuilder::subscript(Text text) {
  as_literal(text);
  syntax::Expression key = pop();
  const auto is_metadata = [](const std::string& part) { return equals_ignoring_case(part, "metadata"); };
  if (key.type == Type::Literal && key.value.is_string() && top().type == Type::Column &&
      !top().subscripted && is_metadata(top().name.back())) {
    top().name.push_back(key.value.string());
    top().subscripted = true;
    return;
  }
  wrap(Type::Call);
  top().name = {"[]"};
  top().operands.push_back(std::move(key));
  close(text);
}

void ExpressionBuilder::reduce(Text text, Type type, std::size_t operands) {
  const auto first = stack_.end() - static_cast<std::ptrdiff_t>(operands);
  syntax::Expression node{.type = type, .offset = first->offset};
  node.operands.assign(std::make_move_iterator(first), std::make_move_iterator(stack_.end()));
  stack_.erase(first + 1, stack_.end());
  top() = std::move(node);
  close(text);
}

void ExpressionBuilder::join(Text /*text*/, Type type) {
  syntax::Expression term = pop();
  if (top().type != type) {
    wrap(type);
    top().height = top().operands.front().height;
  }
  if (!term.is_condition()) {
    count_term(term.offset);
  }
  top().height = std::max(top().height, term.height);
  top().operands.push_back(std::move(term));
}

// SUM(x) FILTER (WHERE p) is SUM(CASE WHEN p THEN x END).
void ExpressionBuilder::filter(Text text) {
  syntax::Expression condition = pop();
  const Function* function = find_function(top().name.front());
  if (function == nullptr || !function->aggregate || top().operands.size() != 1) {
    throw Error(ErrorCode::InvalidQuery, "FILTER may follow only an aggregate", condition.offset);
  }
  syntax::Expression counted = std::move(top().operands.front());
  if (counted.type == Type::Star && function->aggregate == AggregateFunction::Count) {
    counted = {.value = 1, .offset = counted.offset};
  }
  stack_.push_back(std::move(condition));
  stack_.push_back(std::move(counted));
  stack_.emplace_back();
  reduce(text, Type::Case, 3);
  syntax::Expression filtered = pop();
  top().operands.front() = std::move(filtered);
  close(text);
}

void ExpressionBuilder::open(Text text, Type type) {
  stack_.push_back({.type = type, .offset = offset_of(text)});
  if (type == Type::List) {
    lists_.emplace_back();
  }
}

void ExpressionBuilder::wrap(Type type) {
  syntax::Expression node{.type = type, .offset = top().offset};
  node.operands.reserve(2);
  node.operands.push_back(std::move(top()));
  top() = std::move(node);
}

void ExpressionBuilder::open_call(Text /*text*/) {
  top().type = Type::Call;
  top().name = {fmt::to_string(fmt::join(top().name, "."))};
}

void ExpressionBuilder::open_operator(Text text) {
  wrap(Type::Call);
  top().name.emplace_back(text);
}

void ExpressionBuilder::open_minus(Text text) {
  open(text, Type::Call);
  top().name = {"-"};
}

void ExpressionBuilder::open_cast(Text text) {
  wrap(Type::Cast);
  top().name = {ascii_lower(text.substr(0, text.find_first_of(" \t\r\n/-\xC2\xEF")))};
}

void ExpressionBuilder::open_extract(Text text) {
  open(text, Type::Call);
  top().name = {"date_part"};
}

void ExpressionBuilder::open_in(Text /*text*/) {
  wrap(Type::In);
  lists_.emplace_back();
}

void ExpressionBuilder::open_match(Text /*text*/, Pattern::Operator op) {
  wrap(Type::Match);
  top().pattern = op;
}

void ExpressionBuilder::when(Text text) {
  if (stack_[stack_.size() - 2].type == Type::CaseOf) {
    as_literal(text);
  }
  argument(text);
}

void ExpressionBuilder::argument(Text /*text*/) {
  count_bytes(sizeof(syntax::Expression), top().offset);
  syntax::Expression operand = pop();
  top().operands.push_back(std::move(operand));
}

void ExpressionBuilder::list_value(Value value, std::size_t offset) {
  if (top().type == Type::List) {
    count_bytes(sizeof(Value), offset);
  } else if (++list_values_ > limits_.terms) {
    throw Error(ErrorCode::LimitExceeded,
                fmt::format("the query lists more than {} values (limits.max_terms)", limits_.terms), offset);
  } else if (!value.is_scalar() && !value.is_absent()) {
    throw Error(ErrorCode::InvalidQuery,
                fmt::format("expected a single value, but this is an {}", name_of(value.kind())), offset);
  }
  lists_.back().push_back(std::move(value));
}

// Lists can be very long, so their literals do not become nodes.
void ExpressionBuilder::element(Text text) {
  as_literal(text);
  const syntax::Expression& list = stack_[stack_.size() - 2];
  const bool keeps_order = list.type == Type::List;
  if (top().type != Type::Literal || (keeps_order && !list.operands.empty())) {
    syntax::Expression operand = pop();
    for (Value& earlier : keeps_order ? std::exchange(lists_.back(), {}) : Value::Array()) {
      count_bytes(sizeof(syntax::Expression), operand.offset);
      top().operands.push_back({.value = std::move(earlier), .offset = top().offset});
    }
    stack_.push_back(std::move(operand));
    count_term(top().offset);
    argument(text);
    return;
  }
  syntax::Expression literal = pop();
  if (keeps_order || !literal.value.is_array()) {
    list_value(std::move(literal.value), literal.offset);
    return;
  }
  for (const Value& value : literal.value.array()) {
    list_value(value, literal.offset);
  }
}

// As in substring(x FROM 2 FOR 3).
void ExpressionBuilder::worded_separator(Text text) {
  const bool is_due = ascii_lower(text).starts_with(top().operands.size() == 1 ? "from" : "for");
  if (!is_due || find_function(top().name.front()) != &function_named("substr")) {
    expected("a comma or )", text.data());
  }
}

void ExpressionBuilder::unit(Text text) {
  top().operands.push_back({.value = name(text), .offset = offset_of(text)});
}

// INTERVAL 2 DAY is twice INTERVAL '1 day'.
void ExpressionBuilder::interval_unit(Text text) {
  auto& operands = top().operands;
  if (Value& amount = operands.front().value; amount.is_string()) {
    amount = amount.string() + " " + std::string(text);
  } else {
    operands.insert(operands.begin(), {.value = "1 " + std::string(text), .offset = offset_of(text)});
  }
}

void ExpressionBuilder::close(Text /*text*/) {
  // The stages after this one recurse, and a chain such as a + b + c is as deep as it is long.
  constexpr std::uint16_t kMostHeight = 256;
  checkpoint();
  syntax::Expression& node = top();
  if (node.type == Type::List || node.type == Type::In || node.type == Type::InSelect) {
    node.value = Value(std::move(lists_.back()));
    lists_.pop_back();
  }
  if (node.type != Type::Not && node.type != Type::List) {
    count_term(node.offset);
  }
  for (const syntax::Expression& operand : node.operands) {
    node.height = std::max(node.height, operand.height);
  }
  if (!node.is_condition() && ++node.height > kMostHeight) {
    throw Error(ErrorCode::LimitExceeded,
                fmt::format("this expression is more than {} operations deep", kMostHeight), node.offset);
  }
  highest_ = std::max(highest_, node.height);
}

}  // namespace csqld
