#include "parser/syntax/tree_builder.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>

#include "parser/base/error.hpp"
#include "parser/base/text.hpp"
#include "parser/syntax/diagnostics.hpp"
#include "parser/syntax/literals.hpp"
#include "parser/values/value_text.hpp"

namespace csqld {

using syntax::Condition;

constexpr std::size_t kMostItems = 1'000;
constexpr std::size_t kMostKeys = 64;

syntax::Statement TreeBuilder::take_statement() {
  return {type_, std::move(select()), std::move(options_), std::move(change_)};
}

Condition TreeBuilder::take_condition() {
  Condition condition = std::move(conditions_.back());
  conditions_.pop_back();
  return condition;
}

void TreeBuilder::expected(std::string_view what, const char* where) const {
  const auto offset = static_cast<std::size_t>(where - query_.data());
  throw Error(ErrorCode::SyntaxError, describe_syntax_error(query_, offset, what), offset);
}

std::string TreeBuilder::name(Text text) const {
  const bool quoted = text.front() == '`' || text.front() == '\'' || text.front() == '"';
  return quoted ? decode_quoted(text, offset_of(text)) : std::string(text);
}

void TreeBuilder::count_term(std::size_t offset) {
  if (++terms_ > limits_.terms) {
    throw Error(ErrorCode::LimitExceeded,
                fmt::format("the query has more than {} terms (limits.max_terms)", limits_.terms), offset);
  }
}

void TreeBuilder::count_bytes(std::size_t bytes, std::size_t offset) {
  parameter_bytes_ += bytes;
  if (parameter_bytes_ > limits_.parameter_bytes) {
    throw Error(ErrorCode::LimitExceeded, "with its lists and parameters filled in, the query is too large",
                offset);
  }
}

void TreeBuilder::hold(Text text, Value value) {
  value_ = std::move(value);
  value_offset_ = offset_of(text);
}

void TreeBuilder::string(Text text) {
  hold(text, decode_quoted(text, offset_of(text)));
}

void TreeBuilder::number(Text text) {
  auto value = decode_number(text);
  if (!value) {
    throw Error(ErrorCode::InvalidQuery, fmt::format("the number {} is out of range", abbreviate(text)),
                offset_of(text));
  }
  hold(text, std::move(*value));
}

void TreeBuilder::parameter(Text text) {
  const auto found = parameters_.find(text.substr(1));
  if (found == parameters_.end()) {
    throw Error(ErrorCode::InvalidQuery, fmt::format("\"params\" has no value for {}", abbreviate(text)),
                offset_of(text));
  }
  count_bytes(found->second.bytes(), offset_of(text));
  hold(text, found->second);
}

std::string TreeBuilder::take_string(std::string_view clause) {
  if (!value_.is_string()) {
    throw Error(ErrorCode::InvalidQuery, fmt::format("{} takes a string", clause), value_offset_);
  }
  return value_.string();
}

std::size_t TreeBuilder::take_count(std::string_view clause) {
  if (!value_.is_integer() || value_.integer() < 0) {
    throw Error(ErrorCode::InvalidQuery,
                fmt::format("{} takes a whole number from 0, not {}", clause, abbreviate(to_sql(value_))),
                value_offset_);
  }
  return static_cast<std::size_t>(value_.integer());
}

void TreeBuilder::first_name(Text text) {
  expression_ = {};
  expression_.offset = offset_of(text);
  expression_.name.reserve(2);
  further_name(text);
}

void TreeBuilder::further_name(Text text) {
  expression_.name.push_back(name(text));
}

void TreeBuilder::function(Text text, syntax::Function function) {
  call_ = {};
  call_.function = function;
  call_.offset = offset_of(text);
}

void TreeBuilder::all_rows(Text text) {
  if (call_.function != syntax::Function::Count) {
    expected("a column", text.data());
  }
  expression_ = {};
}

void TreeBuilder::end_function(Text /*text*/) {
  call_.name = std::move(expression_.name);
  expression_ = std::move(call_);
}

void TreeBuilder::constant(Text /*text*/) {
  expression_ = {};
  expression_.constant = std::move(value_);
  expression_.offset = value_offset_;
}

void TreeBuilder::descend(Text text) {
  if (++depth_ > limits_.nesting) {
    throw Error(ErrorCode::LimitExceeded,
                fmt::format("the query nests more than {} deep (limits.max_nesting)", limits_.nesting),
                offset_of(text));
  }
}

void TreeBuilder::begin_test(Text /*text*/, Condition::Type type) {
  count_term(expression_.offset);
  Condition& test = conditions_.emplace_back();
  test.type = type;
  test.offset = expression_.offset;
  test.subject = std::move(expression_);
}

void TreeBuilder::begin_match(Text text, Pattern::Operator op) {
  begin_test(text, Condition::Type::Match);
  conditions_.back().pattern = op;
}

void TreeBuilder::begin_exists(Text text) {
  expression_ = {};
  expression_.offset = offset_of(text);
  begin_test(text, Condition::Type::Exists);
}

void TreeBuilder::constant_test(Text text, bool value) {
  begin_exists(text);
  conditions_.back().type = Condition::Type::Constant;
  conditions_.back().operands.emplace_back(value);
}

void TreeBuilder::implied_document(Text text) {
  if (frame().clauses.empty() || !equals_ignoring_case(frame().clauses.back(), "WHERE_DOCUMENT")) {
    expected("a column, such as document", text.data());
  }
  expression_ = {};
  expression_.name.emplace_back("document");
  expression_.offset = offset_of(text);
}

void TreeBuilder::operand(Text /*text*/) {
  if (!value_.is_scalar() && !value_.is_absent()) {
    throw Error(ErrorCode::InvalidQuery,
                fmt::format("expected a single value, but this is an {}", name_of(value_.kind())),
                value_offset_);
  }
  conditions_.back().operands.push_back(std::move(value_));
}

void TreeBuilder::list_values(Text text) {
  list_values_ += value_.is_array() ? value_.array().size() : 1;
  if (list_values_ > limits_.terms) {
    throw Error(ErrorCode::LimitExceeded,
                fmt::format("the query lists more than {} values (limits.max_terms)", limits_.terms),
                value_offset_);
  }
  if (!value_.is_array()) {
    operand(text);
    return;
  }
  const Value list = std::move(value_);
  for (const Value& element : list.array()) {
    value_ = element;
    operand(text);
  }
}

void TreeBuilder::other_column(Text /*text*/) {
  conditions_.back().type = Condition::Type::EqualsColumn;
  conditions_.back().other = std::move(expression_);
}

void TreeBuilder::attach_subquery(Text /*text*/) {
  Condition& test = conditions_.back();
  if (test.type != Condition::Type::Exists) {
    test.type = Condition::Type::InSelect;
  }
  test.select = std::make_shared<const syntax::Select>(std::move(select()));
  frames_.pop_back();
}

void TreeBuilder::negate(Text /*text*/) {
  Condition negation;
  negation.type = Condition::Type::Not;
  negation.offset = conditions_.back().offset;
  negation.children.push_back(take_condition());
  conditions_.push_back(std::move(negation));
}

void TreeBuilder::end_junction(Text /*text*/, Condition::Type type) {
  const auto first = conditions_.begin() + static_cast<std::ptrdiff_t>(junction_starts_.back());
  junction_starts_.pop_back();
  if (conditions_.end() - first > 1) {
    Condition junction;
    junction.type = type;
    junction.offset = first->offset;
    junction.children.assign(std::make_move_iterator(first), std::make_move_iterator(conditions_.end()));
    conditions_.erase(first, conditions_.end());
    conditions_.push_back(std::move(junction));
  }
}

void TreeBuilder::note_clause(std::string_view clause) {
  auto& seen = frame().clauses;
  if (std::ranges::any_of(seen,
                          [&](std::string_view other) { return equals_ignoring_case(other, clause); })) {
    const bool filter = ascii_lower(clause).starts_with("where") || equals_ignoring_case(clause, "HAVING");
    throw Error(ErrorCode::SyntaxError,
                fmt::format("{} may appear only once{}", clause,
                            filter ? "; join its conditions with AND or OR" : ""),
                frame().clause_offset);
  }
  seen.push_back(clause);
}

void TreeBuilder::begin_clause(Text text) {
  frame().clause_offset = offset_of(text);
  const auto* end = std::ranges::find_if(text, [](char c) { return c < 'A'; });
  note_clause(Text(text.begin(), end));
}

void TreeBuilder::star_item(Text text) {
  count_term(offset_of(text));
  select().items.emplace_back();
}

void TreeBuilder::require_room(std::size_t taken, std::size_t most, std::string_view clause) const {
  if (taken >= most) {
    throw Error(ErrorCode::LimitExceeded, fmt::format("{} takes at most {} columns", clause, most),
                expression_.offset);
  }
}

void TreeBuilder::item(Text /*text*/) {
  require_room(select().items.size(), kMostItems, "SELECT");
  select().items.push_back({std::move(expression_), std::nullopt});
}

void TreeBuilder::begin_source(Text text) {
  count_term(offset_of(text));
  select().sources.emplace_back().offset = offset_of(text);
}

void TreeBuilder::default_model(Text /*text*/) {
  const std::string model = take_string("MODEL");
  for (syntax::Source& source : select().sources) {
    source.model = source.model.value_or(model);
  }
}

void TreeBuilder::append_element(std::optional<double> number, std::size_t offset) {
  const auto element = number ? to_vector_element(*number) : std::nullopt;
  if (!element) {
    throw Error(ErrorCode::InvalidQuery, "a vector holds only numbers within the range of 32-bit floats",
                offset);
  }
  frames_.back().select.sources.back().vector.push_back(*element);
}

void TreeBuilder::vector_element(Text text) {
  double number = 0;
  const auto read = std::from_chars(text.begin() + (text.front() == '+' ? 1 : 0), text.end(), number);
  append_element(read.ec == std::errc() ? std::optional(number) : std::nullopt, offset_of(text));
}

void TreeBuilder::source_vector(Text /*text*/) {
  if (!value_.is_array() || value_.array().empty()) {
    throw Error(ErrorCode::InvalidQuery, "VECTOR takes a list of one or more numbers", value_offset_);
  }
  for (const Value& element : value_.array()) {
    append_element(element.is_number() ? std::optional(element.number()) : std::nullopt, value_offset_);
  }
}

void TreeBuilder::similarity(Text text) {
  select().similarity = {ascii_lower(text), frame().clause_offset};
}

void TreeBuilder::threshold(Text /*text*/) {
  if (!value_.is_number()) {
    throw Error(ErrorCode::InvalidQuery, "SCORE THRESHOLD takes a number", value_offset_);
  }
  select().threshold = {std::move(value_), frame().clause_offset};
}

void TreeBuilder::rerank(Text /*text*/, syntax::Rerank::Method method) {
  select().rerank = {method, {}, frame().clause_offset};
}

void TreeBuilder::rerank_options(Text /*text*/) {
  if (auto& rerank = select().rerank) {
    rerank->options = std::exchange(options_, {});
  }
}

void TreeBuilder::begin_option(Text text) {
  count_term(offset_of(text));
  options_.push_back({ascii_lower(text), {}, offset_of(text)});
}

void TreeBuilder::group_key(Text /*text*/) {
  require_room(select().group_by.size(), kMostKeys, "GROUP BY");
  select().group_by.push_back(std::move(expression_));
}

void TreeBuilder::order_key(Text /*text*/) {
  require_room(select().order_by.size(), kMostKeys, "ORDER BY");
  select().order_by.push_back({std::move(expression_)});
}

void TreeBuilder::limit(Text /*text*/) {
  note_clause("LIMIT");
  select().limit = {take_count("LIMIT"), frame().clause_offset};
}

void TreeBuilder::limit_by(Text /*text*/) {
  note_clause("LIMIT BY");
  select().limit_by = {take_count("LIMIT"), std::move(expression_)};
}

void TreeBuilder::target(Text /*text*/) {
  require_room(change_->columns.size(), kMostItems, "a statement");
  change_->columns.push_back(std::move(expression_));
}

void TreeBuilder::begin_row(Text text) {
  count_term(offset_of(text));
  change_->rows.push_back({{}, offset_of(text)});
}

void TreeBuilder::cell(Text /*text*/) {
  count_bytes(sizeof(Value), value_offset_);
  change_->rows.back().value.push_back({std::move(value_), value_offset_});
}

void TreeBuilder::list_element(Text /*text*/) {
  count_bytes(sizeof(Value), value_offset_);
  list_.value.push_back(std::move(value_));
}

void TreeBuilder::end_list(Text /*text*/) {
  value_ = Value(std::move(list_.value));
  value_offset_ = list_.offset;
}

void TreeBuilder::trailing_text(Text text) const {
  if (!change_ || (change_->type == syntax::Change::Type::Insert && change_->rows.empty())) {
    expected("another clause or the end", text.data());
  }
  expected(change_->type == syntax::Change::Type::Insert ? "another row or the end" : "WHERE or the end",
           text.data());
}

}  // namespace csqld
