#pragma once

#include "planner/binding/binding.hpp"
#include "planner/binding/misspelling.hpp"
#include "planner/binding/never_equal.hpp"
#include "planner/binding/scope.hpp"
#include "planner/binding/time_measures.hpp"

namespace csqld {

// Turns what was written into columns and predicates. It folds constants, pushes NOT down to the leaves, and
// warns of what is probably a slip. Three further files have parts of it.
class ExpressionBinder {
 public:
  using Written = syntax::Expression;

  // Binds the subqueries that expressions have in them.
  class Subqueries {
   public:
    virtual ~Subqueries() = default;
    virtual Column scalar(const Written& select, Scope& scope) = 0;
    // IN or EXISTS. It may become a join of the scope's query only if `may_join`.
    virtual Predicate membership(const Written& test, ExpressionBinder& parent, bool may_join) = 0;
  };

  // How a clause reads names.
  struct Rules {
    std::span<const syntax::Item> aliases;  // in sight
    bool aliases_first = false;             // else only where no table has such a column
    bool requires_keys = false;             // one that the table lacks is an error
    bool spares_assigned = false;           // but not one that the statement sets
    bool is_token_filter = false;
    std::span<const Written> group_keys;
    InRows in_rows;
    // Is asked first about each part. An aggregate that it leaves is refused.
    std::function<std::optional<Column>(const Written&, const Rules&)> intercept;
  };

  ExpressionBinder(Binding& binding, Scope& scope, Subqueries* subqueries, Rules rules)
      : binding_(binding), scope_(scope), subqueries_(subqueries), rules_(std::move(rules)) {}

  Scope& scope() const { return scope_; }

  Column value(const Written& written);
  // For a column of the answer, where a missing value is plain to see.
  Column shown(const syntax::Expression& written);
  Predicate condition(const Written& written, bool may_join = false) {
    return test(written, false, may_join);
  }
  // The item that a word is the alias of, by the rules.
  const syntax::Item* aliased_item(const Written& written) const;
  // These object if the column never matches the other, or of a kind that the function takes.
  void compare_kinds(const Column& column, const Lineages& other, Matching matching, std::size_t offset);
  void check_argument(const Function& function, std::size_t index, const Column& argument,
                      std::size_t offset);
  std::pair<TimeMeasure, TimeMeasure> measures_for(const Column& column, const Output& result) const;

 private:
  // expression_binder.cpp
  Column bind_value(const Written& written);
  Column column(const Written& name);
  std::optional<Column> clock_word(const Written& name) const;
  Column choice(const Written& written);
  Column constant(Value value);
  std::size_t room_for_values() const;
  Column call(const Function& function, std::vector<Column> arguments, std::size_t offset);
  // A warning, or an error if it could cost rows.
  void report_slip(const std::string& problem, std::size_t offset);
  Column tested_for_absence(const Written& written);
  void check_builtin(const Column& column, std::size_t offset);
  void check_key(const Column& column, const KeyUse& use);

  // kind_checks.cpp
  struct Known {
    const Column& column;
    std::optional<Origin> origin;
    Kinds kinds;
  };
  Known known_of(const Column& column, std::optional<Origin> origin) const;
  Known known_of(const Column& column) const;
  bool is_sure_of(const Known& known) const;
  static TimeMeasure measure_for(const Known& own, const Known& other, bool for_equality);
  void compare_with_kind(const Column& column, const Value& value, std::size_t offset);
  void check_spellings(const Column& column, std::span<const Value> values, Comparing comparing,
                       std::size_t offset);

  // call_binder.cpp
  Column function_call(const Written& written);
  Column operation(const Written& written);
  std::optional<Column> with_interval(const Written& written);
  std::optional<std::pair<Interval, Column>> interval(const Written& written);
  Column add_interval(Column date, const Interval& interval, Column times, std::size_t offset);
  Column cast(const Written& written);

  // condition_binder.cpp
  Predicate test(const Written& written, bool negated, bool may_join);
  Predicate positive_test(const Written& written, bool may_join);
  Predicate is_true(const Column& column, std::size_t offset);
  Column compared(const Written& written, bool is_second);
  Predicate comparison(const Written& written);
  Predicate compare(Written::Type type, Column a, Column b, std::size_t offset);
  Column in_one_spelling(const Column& time, std::size_t offset);
  Predicate among_times(const Column& time, std::span<const Value> literals, std::size_t offset);
  Predicate in_list(const Written& written);
  Predicate match(const Written& written);
  void suspect_pattern(const Written& written, const Value& pattern);

  Binding& binding_;
  Scope& scope_;
  Subqueries* subqueries_;
  Rules rules_;
  const Written* value_position_ = nullptr;  // the operand being bound, if a literal would be usual there
  const Written* shown_ = nullptr;
  bool is_negated_ = false;
  std::size_t program_size_ = 0;
};

// Null unless the expression is a call of an aggregate.
const Function* aggregate_called(const syntax::Expression& written);
// Whether some part of it, outside of subqueries, passes the test.
bool any_part(const syntax::Expression& written,
              const std::function<bool(const syntax::Expression&)>& passes);
// The terms of a condition's outermost ANDs.
void collect_conjuncts(const syntax::Expression& condition,
                       std::vector<const syntax::Expression*>& conjuncts);

}  // namespace csqld
