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

constexpr std::size_t kMostItems = 1'000;
constexpr std::size_t kMostKeys = 64;

syntax::Statement TreeBuilder::take_statement() {
  syntax::Placed<std::string> table = select().from ? select().from->name : syntax::Placed<std::string>();
  return {type_, std::move(select()), std::move(table), std::move(options_), std::move(change_)};
}

std::string TreeBuilder::take_string(std::string_view clause) {
  if (!value().is_string()) {
    throw Error(ErrorCode::InvalidQuery, fmt::format("{} takes a string", clause), value_offset());
  }
  return value().string();
}

std::size_t TreeBuilder::take_count(std::string_view clause) {
  if (!value().is_integer() || value().integer() < 0) {
    throw Error(ErrorCode::InvalidQuery,
                fmt::format("{} takes a whole number from 0, not {}", clause, abbreviate(to_sql(value()))),
                value_offset());
  }
  return static_cast<std::size_t>(value().integer());
}

std::shared_ptr<const syntax::Select> TreeBuilder::pop_select() {
  count_term(select().offset);
  count_bytes(sizeof(syntax::Select), select().offset);
  auto popped = std::make_shared<const syntax::Select>(std::move(select()));
  frames_.pop_back();
  return popped;
}

// A node is as high as the highest in its subquery. Meanwhile it keeps the highest from before.
void TreeBuilder::begin_subquery(Text /*text*/) {
  top().type = top().type == Type::In ? Type::InSelect : top().type;
  top().height = std::exchange(highest(), 0);
}

void TreeBuilder::attach_subquery(Text /*text*/) {
  top().height = std::exchange(highest(), std::max(highest(), top().height));
  top().select = pop_select();
}

void TreeBuilder::begin_derived_table(Text text) {
  last_table().name.offset = offset_of(text);
}

void TreeBuilder::derived_table(Text /*text*/) {
  auto derived = pop_select();
  last_table().branches.push_back({std::move(derived)});
}

// The SELECT on top becomes the one branch of a new one.
void TreeBuilder::enclose(Text /*text*/) {
  const std::size_t offset = select().offset;
  syntax::TableReference from{{"", offset}, {{pop_select()}}};
  frames_.emplace_back().select = {.offset = offset,
                                   .items = {{{.type = Type::Star, .offset = offset}}},
                                   .from = std::move(from),
                                   .is_union = true};
}

// What orders and limits the last branch is meant for the whole UNION.
void TreeBuilder::unite(Text text, bool distinct) {
  Frame last = std::move(frame());
  frames_.pop_back();
  if (!frame().takes_branches) {
    enclose(text);
    frame().takes_branches = true;
  }
  if (!ascii_lower(after(text).substr(0, 5)).starts_with("union")) {
    select().order_by = std::exchange(last.select.order_by, {});
    select().limit = std::exchange(last.select.limit, {});
    select().offset_rows = std::exchange(last.select.offset_rows, 0);
  }
  frames_.push_back(std::move(last));
  auto branch = pop_select();
  last_table().branches.push_back({std::move(branch), distinct});
}

void TreeBuilder::begin_named_select(Text text) {
  constexpr std::size_t kMostNames = 256;
  std::string chosen = name(text);
  if (withs_.back().size() == kMostNames) {
    throw Error(ErrorCode::LimitExceeded, fmt::format("WITH takes at most {} names", kMostNames),
                offset_of(text));
  }
  for (const syntax::NamedSelect& other : withs_.back()) {
    if (equals_ignoring_case(other.name.value, chosen)) {
      refuse(fmt::format("WITH has the name {} twice", abbreviate(chosen)), text.data());
    }
  }
  withs_.back().push_back({{std::move(chosen), offset_of(text)}});
}

void TreeBuilder::named_column(Text text) {
  count_term(offset_of(text));
  withs_.back().back().columns.push_back(name(text));
}

void TreeBuilder::end_with(Text /*text*/) {
  select().with = std::move(withs_.back());
  withs_.pop_back();
}

syntax::TableReference& TreeBuilder::last_table() {
  if (!select().joins.empty()) {
    return select().joins.back().table;
  }
  auto& from = select().from;
  return from ? *from : from.emplace();
}

void TreeBuilder::table(Text text) {
  last_table().name = {name(text), offset_of(text)};
  const Text rest = after(text);
  const auto is_in_name = [](char c) {
    return std::isalnum(static_cast<unsigned char>(c)) != 0 || c == '_' || c == '-' || c == '.';
  };
  const Text tail(rest.begin(),
                  rest.starts_with("--") ? std::ranges::find_if_not(rest, is_in_name) : rest.begin());
  if (is_in_name(text.back()) && tail.find_first_not_of('-') != Text::npos) {
    last_table().name_with_comment = std::string(text).append(tail);
  }
}

void TreeBuilder::begin_join(Text text, bool left) {
  count_term(offset_of(text));
  count_bytes(sizeof(syntax::Join), offset_of(text));
  select().joins.emplace_back().left = left;
}

void TreeBuilder::begin_select(Text text) {
  constexpr std::size_t kUsualCount = 4;
  frames_.emplace_back().select.offset = offset_of(text);
  select().items.reserve(kUsualCount);
  frame().clauses.reserve(kUsualCount);
}

void TreeBuilder::implied_document(Text text) {
  if (frame().clauses.empty() || !equals_ignoring_case(frame().clauses.back(), "WHERE_DOCUMENT")) {
    expected("a column, such as document", text.data());
  }
  open(text, Type::ImpliedDocument);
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

void TreeBuilder::require_room(std::size_t taken, std::size_t most, std::string_view clause) {
  if (taken >= most) {
    throw Error(ErrorCode::LimitExceeded, fmt::format("{} takes at most {} columns", clause, most),
                top().offset);
  }
}

void TreeBuilder::item(Text text) {
  require_room(select().items.size(), kMostItems, "SELECT");
  const bool is_plain = top().type == Type::Literal || (top().type == Type::Column && !top().subscripted);
  select().items.push_back({pop(), std::nullopt, std::string(is_plain ? "" : as_written(text))});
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
  if (!value().is_array() || value().array().empty()) {
    throw Error(ErrorCode::InvalidQuery, "VECTOR takes a list of one or more numbers", value_offset());
  }
  for (const Value& element : value().array()) {
    append_element(element.is_number() ? std::optional(element.number()) : std::nullopt, value_offset());
  }
}

void TreeBuilder::similarity(Text text) {
  select().similarity = {ascii_lower(text), frame().clause_offset};
}

void TreeBuilder::threshold(Text /*text*/) {
  if (!value().is_number()) {
    throw Error(ErrorCode::InvalidQuery, "SCORE THRESHOLD takes a number", value_offset());
  }
  select().threshold = {take_value(), frame().clause_offset};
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
  select().group_by.push_back(pop());
}

void TreeBuilder::order_key(Text /*text*/) {
  require_room(select().order_by.size(), kMostKeys, "ORDER BY");
  select().order_by.push_back({pop()});
}

void TreeBuilder::limit(Text /*text*/) {
  note_clause("LIMIT");
  select().limit = {frame().count, frame().clause_offset};
}

void TreeBuilder::offset_and_limit(Text text) {
  note_clause("OFFSET");
  select().offset_rows = std::exchange(frame().count, take_count("LIMIT"));
  limit(text);
}

void TreeBuilder::limit_by(Text /*text*/) {
  note_clause("LIMIT BY");
  select().limit_by = {frame().count, pop()};
}

void TreeBuilder::changed_table(Text /*text*/) {
  change_->table = last_table().name;
  if (!last_table().name_with_comment.empty()) {
    throw Error(ErrorCode::InvalidQuery, name_is_cut_short(last_table()), change_->table.offset);
  }
  select().offset = change_->table.offset;
  if (change_->type == syntax::Change::Type::Insert) {
    select().from.reset();
  }
}

void TreeBuilder::target(Text /*text*/) {
  require_room(change_->columns.size(), kMostItems, "a statement");
  change_->columns.push_back(pop());
}

void TreeBuilder::begin_row(Text text) {
  count_term(offset_of(text));
  change_->rows.push_back({{}, offset_of(text)});
}

void TreeBuilder::cell(Text text) {
  as_literal(text);
  syntax::Expression given = pop();
  syntax::Change::Cell cell{.offset = given.offset};
  count_bytes(sizeof cell, cell.offset);
  if (given.type == Type::Literal || (given.type == Type::List && given.operands.empty())) {
    cell.value = std::move(given.value);
  } else {
    count_term(cell.offset);
    cell.item = select().items.size();
    select().items.push_back({std::move(given), std::nullopt, std::string(as_written(text))});
  }
  change_->rows.back().value.push_back(std::move(cell));
}

void TreeBuilder::trailing_text(Text text) const {
  if (!change_ || (change_->type == syntax::Change::Type::Insert && change_->rows.empty())) {
    expected("another clause or the end", text.data());
  }
  expected(change_->type == syntax::Change::Type::Insert ? "another row or the end" : "WHERE or the end",
           text.data());
}

}  // namespace csqld
