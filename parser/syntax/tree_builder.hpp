#pragma once

#include <string_view>
#include <vector>

#include "parser/syntax/expression_builder.hpp"
#include "parser/syntax/literals.hpp"

namespace csqld {

// Builds a statement from the grammar's actions. Each SELECT that is being read has a frame.
class TreeBuilder : public ExpressionBuilder {
 public:
  using ExpressionBuilder::ExpressionBuilder;

  syntax::Statement take_statement();

  // Queries within queries
  void begin_subquery(Text text);
  void attach_subquery(Text text);
  void begin_derived_table(Text text);
  void derived_table(Text text);
  void enclose(Text text);
  void unite(Text text, bool distinct);
  void begin_with(Text /*text*/) { withs_.emplace_back(); }
  void begin_named_select(Text text);
  void named_column(Text text);
  void named_select(Text /*text*/) { withs_.back().back().select = pop_select(); }
  void end_with(Text text);

  // Tables
  void table(Text text);
  void table_alias(Text text) { last_table().alias = name(text); }
  void begin_join(Text text, bool left);
  void join_condition(Text /*text*/) { select().joins.back().condition = pop(); }

  // Clauses
  void begin_select(Text text);
  void implied_document(Text text);
  void begin_clause(Text text);
  void distinct(Text /*text*/) { select().distinct = true; }
  void item(Text text);
  void item_alias(Text text) { select().items.back().alias = name(text); }
  void batch(Text /*text*/) { select().batch = true; }
  void keywords(Text /*text*/) { select().keywords = {take_string("KEYWORDS"), frame().clause_offset}; }
  void begin_source(Text text);
  void source_text(Text /*text*/) { select().sources.back().text = take_string("TEXT"); }
  void source_model(Text /*text*/) { select().sources.back().model = take_string("MODEL"); }
  void default_model(Text text);
  void source_vector(Text text);
  void vector_element(Text text);
  std::size_t plain_vector_elements(Text rest) {
    return read_plain_elements(rest, select().sources.back().vector);
  }
  void where(Text /*text*/) { select().where = pop(); }
  void where_document(Text /*text*/) { select().where_document = pop(); }
  void having(Text /*text*/) { select().having = pop(); }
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
  void limit_count(Text /*text*/) { frame().count = take_count("LIMIT"); }
  void limit(Text text);
  void offset_and_limit(Text text);
  void limit_by(Text text);
  void offset(Text /*text*/) { select().offset_rows = take_count("OFFSET"); }

  // Changes
  void begin_change(Text /*text*/, syntax::Change::Type type) { change_.emplace().type = type; }
  void changed_table(Text text);
  void target(Text text);
  void begin_row(Text text);
  void cell(Text text);

  // Statements
  [[noreturn]] void trailing_text(Text text) const;
  void verb(Text /*text*/, syntax::Statement::Type type) { type_ = type; }
  void begin_option(Text text);
  void option_value(Text /*text*/) { options_.back().value = take_value(); }

 private:
  struct Frame {
    syntax::Select select;
    std::vector<std::string_view> clauses;
    std::size_t clause_offset = 0;
    std::size_t count = 0;        // after LIMIT, until it is known what it counts
    bool takes_branches = false;  // it is a UNION that has not ended
  };

  Frame& frame() { return frames_.empty() ? frames_.emplace_back() : frames_.back(); }
  syntax::Select& select() { return frame().select; }
  syntax::TableReference& last_table();
  std::shared_ptr<const syntax::Select> pop_select();
  std::string take_string(std::string_view clause);
  std::size_t take_count(std::string_view clause);
  void note_clause(std::string_view clause);
  void require_room(std::size_t taken, std::size_t most, std::string_view clause);
  void append_element(std::optional<double> number, std::size_t offset);

  syntax::Statement::Type type_ = syntax::Statement::Type::Select;
  std::vector<Frame> frames_;
  std::vector<std::vector<syntax::NamedSelect>> withs_;
  std::vector<syntax::Option> options_;
  std::optional<syntax::Change> change_;
};

}  // namespace csqld
