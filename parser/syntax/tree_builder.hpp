#pragma once

#include <string_view>
#include <vector>

#include "parser/syntax/literals.hpp"
#include "parser/syntax/parse.hpp"

namespace csqld {

// Builds the syntax tree from the grammar's actions, and enforces the limits on its size.
// Each action gets the text that was matched. A value or an expression is held until an action uses it.
class TreeBuilder {
 public:
  using Text = std::string_view;

  TreeBuilder(Text query, const Parameters& parameters, ParseLimits limits)
      : query_(query), parameters_(parameters), limits_(limits) {}

  syntax::Statement take_statement();
  syntax::Condition take_condition();
  [[noreturn]] void expected(std::string_view what, const char* where) const;

  // Values
  void string(Text text);
  void number(Text text);
  void parameter(Text text);
  void boolean(Text text, bool value) { hold(text, value); }
  void null(Text text) { hold(text, Value()); }

  // Expressions
  void first_name(Text text);
  void further_name(Text text);
  void function(Text text, syntax::Function function);
  void all_rows(Text text);
  void distinct_argument(Text /*text*/) { call_.distinct = true; }
  void end_function(Text text);
  void constant(Text text);

  // Conditions
  void descend(Text text);
  void ascend(Text /*text*/) { --depth_; }
  void begin_test(Text text, syntax::Condition::Type type);
  void begin_match(Text text, Pattern::Operator op);
  void begin_exists(Text text);
  void constant_test(Text text, bool value);
  void implied_document(Text text);
  void operand(Text text);
  void list_values(Text text);
  void other_column(Text text);
  void attach_subquery(Text text);
  void negate(Text text);
  void begin_junction(Text /*text*/) { junction_starts_.push_back(conditions_.size()); }
  void end_junction(Text text, syntax::Condition::Type type);

  // Clauses
  void begin_select(Text /*text*/) { frames_.emplace_back(); }
  void begin_clause(Text text);
  void distinct(Text /*text*/) { select().distinct = true; }
  void star_item(Text text);
  void item(Text text);
  void item_alias(Text text) { select().items.back().alias = name(text); }
  void table(Text text) { select().table = {name(text), offset_of(text)}; }
  void table_alias(Text text) { select().alias = name(text); }
  void batch(Text /*text*/) { select().batch = true; }
  void begin_source(Text text);
  void source_text(Text /*text*/) { select().sources.back().text = take_string("TEXT"); }
  void source_model(Text /*text*/) { select().sources.back().model = take_string("MODEL"); }
  void default_model(Text text);
  void source_vector(Text text);
  void vector_element(Text text);
  std::size_t plain_vector_elements(Text rest) {
    return read_plain_elements(rest, select().sources.back().vector);
  }
  void where(Text /*text*/) { select().where = take_condition(); }
  void where_document(Text /*text*/) { select().where_document = take_condition(); }
  void having(Text /*text*/) { select().having = take_condition(); }
  void similarity(Text text);
  void top_k(Text /*text*/) { select().top_k = {take_count("TOPK"), frame().clause_offset}; }
  void threshold(Text text);
  void rerank(Text text, syntax::Rerank::Method method);
  void rerank_options(Text text);
  void group_key(Text text);
  void order_key(Text text);
  void descending(Text /*text*/) { select().order_by.back().descending = true; }
  void nulls_first(Text /*text*/) { select().order_by.back().nulls_first = true; }
  void begin_limit(Text text) { frame().clause_offset = offset_of(text); }
  void limit(Text text);
  void limit_by(Text text);
  void offset(Text /*text*/) { select().offset_rows = take_count("OFFSET"); }

  // Changes
  void begin_change(Text /*text*/, syntax::Change::Type type) { change_.emplace().type = type; }
  void changed_table(Text /*text*/) { change_->table = select().table; }
  void target(Text text);
  void begin_row(Text text);
  void cell(Text text);
  void begin_list(Text text) { list_ = {{}, offset_of(text)}; }
  void list_element(Text text);
  void end_list(Text text);

  // Statements
  [[noreturn]] void trailing_text(Text text) const;
  void verb(Text /*text*/, syntax::Statement::Type type) { type_ = type; }
  void begin_option(Text text);
  void option_value(Text /*text*/) { options_.back().value = std::move(value_); }

 private:
  struct Frame {
    syntax::Select select;
    std::vector<std::string_view> clauses;
    std::size_t clause_offset = 0;
  };

  Frame& frame() { return frames_.empty() ? frames_.emplace_back() : frames_.back(); }
  syntax::Select& select() { return frame().select; }
  std::size_t offset_of(Text text) const { return static_cast<std::size_t>(text.data() - query_.data()); }
  std::string name(Text text) const;
  void hold(Text text, Value value);
  std::string take_string(std::string_view clause);
  std::size_t take_count(std::string_view clause);
  void note_clause(std::string_view clause);
  void require_room(std::size_t taken, std::size_t most, std::string_view clause) const;
  void count_bytes(std::size_t bytes, std::size_t offset);
  void count_term(std::size_t offset);
  void append_element(std::optional<double> number, std::size_t offset);

  Text query_;
  const Parameters& parameters_;
  ParseLimits limits_;

  syntax::Statement::Type type_ = syntax::Statement::Type::Select;
  std::vector<Frame> frames_;
  std::vector<syntax::Condition> conditions_;
  std::vector<std::size_t> junction_starts_;
  std::vector<syntax::Option> options_;
  std::optional<syntax::Change> change_;
  syntax::Placed<Value::Array> list_;
  Value value_;
  std::size_t value_offset_ = 0;
  syntax::Expression expression_;
  syntax::Expression call_;  // the aggregate whose argument is being read

  std::size_t depth_ = 0;
  std::size_t terms_ = 0;
  std::size_t list_values_ = 0;
  std::size_t parameter_bytes_ = 0;
};

}  // namespace csqld
