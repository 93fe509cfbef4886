#pragma once

#include <functional>

#include "parser/syntax/syntax.hpp"
#include "parser/values/predicate.hpp"

namespace csqld {

// Compiles the patterns of one statement. Each regular expression gets less memory than the one before.
class PatternCompiler {
 public:
  // `hold` is told what each may come to take, and throws if that is too much.
  explicit PatternCompiler(std::function<void(std::size_t)> hold = nullptr) : hold_(std::move(hold)) {}

  Pattern compile(const syntax::Condition& test);

 private:
  std::function<void(std::size_t)> hold_;
  std::size_t regexes_ = 0;
};

// Turns a written condition into a predicate, pushing NOT down to the leaves on the way.
// What a name means, and what a subquery is, depend on the clause, so the caller supplies both.
class ConditionBinder {
 public:
  using BindColumn = std::function<Column(const syntax::Expression&)>;
  using BindSubquery = std::function<Predicate(const syntax::Condition&)>;

  ConditionBinder(PatternCompiler& patterns, BindColumn column, BindSubquery subquery = nullptr)
      : patterns_(patterns), bind_column_(std::move(column)), bind_subquery_(std::move(subquery)) {}

  Predicate bind(const syntax::Condition& condition, bool negated = false);

 private:
  Predicate bind_test(const syntax::Condition& test);
  Predicate bind_match(const syntax::Condition& test, Column column);

  PatternCompiler& patterns_;
  BindColumn bind_column_;
  BindSubquery bind_subquery_;
  std::size_t program_size_ = 0;
};

// The values that pass `=`, IN, an ordering or BETWEEN.
ValueSet values_passing(const syntax::Condition& comparison);

// The terms of the condition's outermost ANDs.
void collect_conjuncts(const syntax::Condition& condition, std::vector<const syntax::Condition*>& conjuncts);

}  // namespace csqld
