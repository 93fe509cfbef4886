#pragma once

#include "planner/binding/expression_binder.hpp"

namespace csqld {

// Where a SELECT stands.
struct Setting {
  enum class Role : std::uint8_t {
    Answer,    // the client gets its result
    Subquery,  // of IN, or of one value
    Derived,   // a table to the SELECT around it
    Listed,    // its columns go by position, so it has just those that it lists: in a UNION or an INSERT
  };

  Role role = Role::Answer;
  const Scope* outer = nullptr;
  const NamedSelects* named = nullptr;
  bool is_first = false;       // its table is the statement's first, which BindOptions may replace
  bool is_aggregated = false;  // by a SELECT around it
  bool picks_rows = false;     // all of it decides which rows a statement is about
};

// Binds the SELECTs of one statement: their tables, joins and WHERE. result_binder.cpp does the rest.
class SelectBinder final : public ExpressionBinder::Subqueries {
 public:
  SelectBinder(const Catalog& catalog, const Access& access, const BindOptions& options,
               const Answers& answers)
      : catalog_(catalog),
        access_(access),
        answers_(answers),
        binding_(access, options, catalog.settings().limits) {}

  Query bind_statement(const syntax::Select& select);

  Column scalar(const syntax::Expression& written, Scope& scope) override;
  Predicate membership(const syntax::Expression& test, ExpressionBinder& parent, bool may_join) override;

 private:
  using Conjuncts = std::vector<const syntax::Expression*>;

  // select_binder.cpp
  Query bind(const syntax::Select& select, Setting setting);
  void bind_tables(const syntax::Select& select, const Setting& setting, Scope& scope);
  void bind_source(const syntax::TableReference& reference, const Setting& setting, Query& query);
  bool bind_named_select(const syntax::TableReference& reference, Setting setting, Query& query);
  void bind_branches(const syntax::TableReference& reference, const Setting& setting, Query& query);
  void bind_filters(const syntax::Select& select, const Conjuncts& conjuncts, Scope& scope);
  Query new_query(std::size_t offset);
  ExpressionBinder filter_binder(Scope& scope, std::span<const syntax::Item> aliases);

  // subquery_binder.cpp
  struct Tie {
    const syntax::Expression* inner = nullptr;
    const syntax::Expression* outer = nullptr;
  };
  struct BoundSubquery {
    QueryPtr query;
    const syntax::Expression* tested = nullptr;  // for EXISTS, the outer side of its tie
  };
  BoundSubquery bind_subquery(const syntax::Expression& written, const Scope& scope);
  BoundSubquery bind_exists(const syntax::Expression& test, const Scope& outer);
  static Tie take_tie(const syntax::Expression& test, const Scope& scope, Conjuncts& conjuncts);
  const BoundSubquery& prerequisite(const syntax::Expression& written, const Scope& scope);
  Column unknown(const BoundSubquery& subquery);

  const Catalog& catalog_;
  const Access& access_;
  const Answers& answers_;
  Binding binding_;
  std::size_t queries_ = 0;
  std::map<const syntax::Select*, BoundSubquery> constants_;
  std::vector<Prerequisite> prerequisites_;
  std::size_t unknowns_used_ = 0;
};

// The terms of WHERE and WHERE_DOCUMENT.
std::vector<const syntax::Expression*> conjuncts_of(const syntax::Select& select);

void refuse_tests_of_distance(const Predicate& predicate, std::size_t offset);

}  // namespace csqld
