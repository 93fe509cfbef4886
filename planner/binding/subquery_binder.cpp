// The part of SelectBinder for IN, EXISTS and subqueries of one value.
#include <algorithm>

#include "planner/binding/result_binder.hpp"
#include "planner/binding/select_binder.hpp"

namespace csqld {
namespace {

// The scope that all the columns of an expression are of, if it has any and they agree.
std::optional<std::size_t> level_of(const syntax::Expression& written, const Scope& scope) {
  std::optional<std::size_t> level;
  const bool is_mixed = any_part(written, [&](const syntax::Expression& part) {
    if (part.type != syntax::Expression::Type::Column) {
      return false;
    }
    const std::size_t own = scope.levels_out(part);
    return std::exchange(level, own).value_or(own) != own;
  });
  return is_mixed ? std::nullopt : level;
}

QueryPtr measured(Query child, TimeMeasure measure) {
  Output& output = child.outputs.front();
  output = {output.name, measure(output.column.value_or(constant_column(Value())))};
  return std::make_shared<const Query>(std::move(child));
}

}  // namespace

SelectBinder::Tie SelectBinder::take_tie(const syntax::Expression& test, const Scope& scope,
                                         Conjuncts& conjuncts) {
  for (auto term = conjuncts.begin(); term != conjuncts.end(); ++term) {
    const auto& sides = (*term)->operands;
    for (std::size_t inner = 0; (*term)->type == syntax::Expression::Type::Equal && inner < 2; ++inner) {
      if (level_of(sides[inner], scope) == 0 && level_of(sides[1 - inner], scope) == 1) {
        conjuncts.erase(term);
        return {&sides[inner], &sides[1 - inner]};
      }
    }
  }
  refuse(test.offset,
         "EXISTS needs one equality that ties it to the query just outside, joined by AND to its other "
         "conditions. Name the outer column with its table, as in c.key = p.id");
}

// EXISTS (... WHERE c.y = p.x AND rest) is p.x IN (SELECT c.y ... WHERE rest).
SelectBinder::BoundSubquery SelectBinder::bind_exists(const syntax::Expression& test, const Scope& outer) {
  const syntax::Select& select = *test.select;
  if (has_aggregates(select) || !select.sources.empty() || select.keywords || !select.group_by.empty() ||
      select.having || select.limit_by || select.offset_rows > 0 ||
      (select.limit && select.limit->value == 0) || select.is_union) {
    refuse(test.offset,
           "EXISTS takes a plain SELECT with a WHERE; for a search, groups, limits or UNION, use IN (SELECT "
           "...)");
  }
  const NamedSelects named{select.with, outer.named_selects()};
  Query child = new_query(select.offset);
  Scope scope(child, binding_.keys(), &outer, &named);
  bind_tables(select, {.role = Setting::Role::Subquery, .outer = &outer, .named = &named, .picks_rows = true},
              scope);
  Conjuncts conjuncts = conjuncts_of(select);
  const Tie tie = take_tie(test, scope, conjuncts);
  bind_filters(select, conjuncts, scope);
  const Column key = filter_binder(scope, {}).value(*tie.inner);
  trace(child.outputs.emplace_back(Output{key.to_sql(), key}), scope);
  return {std::make_shared<const Query>(std::move(child)), tie.outer};
}

SelectBinder::BoundSubquery SelectBinder::bind_subquery(const syntax::Expression& written,
                                                        const Scope& scope) {
  if (written.type == syntax::Expression::Type::Exists) {
    return bind_exists(written, scope);
  }
  Query child = bind(*written.select, {.role = Setting::Role::Subquery,
                                       .outer = &scope,
                                       .named = scope.named_selects(),
                                       .is_aggregated = scope.is_aggregated &&
                                                        written.type == syntax::Expression::Type::InSelect,
                                       .picks_rows = true});
  const bool is_list = written.type == syntax::Expression::Type::InSelect;
  if (child.outputs.size() != 1) {
    refuse(written.select->offset, is_list
                                       ? "the subquery of IN must select exactly one column"
                                       : "a subquery that stands for a value must select exactly one column");
  }
  // A second row is enough to refuse it by.
  child.limit = is_list ? child.limit : std::min<std::size_t>(child.limit, 2);
  return {std::make_shared<const Query>(std::move(child)), is_list ? &written.operands.front() : nullptr};
}

const SelectBinder::BoundSubquery& SelectBinder::prerequisite(const syntax::Expression& written,
                                                              const Scope& scope) {
  const syntax::Select* select = written.select.get();
  if (const auto known = constants_.find(select); known != constants_.end()) {
    return known->second;
  }
  const std::size_t unknowns_before = unknowns_used_;
  BoundSubquery bound = bind_subquery(written, scope);
  if (!answers_.contains(select)) {
    prerequisites_.push_back(
        {select, bound.query, bound.tested != nullptr, unknowns_used_ == unknowns_before});
  }
  return constants_[select] = std::move(bound);
}

Column SelectBinder::unknown(const BoundSubquery& subquery) {
  ++unknowns_used_;
  Column column = column_of({.type = Expression::Type::Unknown, .value = subquery.query->number});
  column.type = column_for(subquery.query->outputs.front(), 0).type;
  return column;
}

Column SelectBinder::scalar(const syntax::Expression& written, Scope& scope) {
  const BoundSubquery& subquery = prerequisite(written, scope);
  const auto answer = answers_.find(written.select.get());
  if (answer == answers_.end()) {
    Column value = unknown(subquery);
    scope.note_subquery(value, subquery.query->outputs.front());
    return value;
  }
  binding_.hold(std::get<Value>(answer->second).bytes());
  const ValueType type = column_for(subquery.query->outputs.front(), 0).type;
  Column value = constant_column(std::get<Value>(answer->second), type == ValueType::Time);
  value.type = type == ValueType::StoredTime ? type : value.type;
  return value;
}

Predicate SelectBinder::membership(const syntax::Expression& test, ExpressionBinder& parent, bool may_join) {
  Scope& scope = parent.scope();
  const BoundSubquery subquery = may_join ? bind_subquery(test, scope) : prerequisite(test, scope);
  const Query& child = *subquery.query;
  Column tested = parent.value(*subquery.tested);
  parent.compare_kinds(tested, lineages_of(child.outputs.front()), {.by_subquery = true}, test.offset);
  const auto [of_tested, of_child] = parent.measures_for(tested, child.outputs.front());
  tested = of_tested(tested);
  QueryPtr asked = of_child == as_it_is ? subquery.query : measured(child, of_child);
  if (!may_join) {
    for (Prerequisite& pending : prerequisites_) {
      pending.query = pending.written == test.select.get() ? asked : pending.query;
    }
    const auto answer = answers_.find(test.select.get());
    if (answer != answers_.end()) {
      return folded({std::move(tested), std::get<ValueSet>(answer->second)});
    }
    return folded({column_of({.type = Expression::Type::Call,
                              .function = &function_named("="),
                              .arguments = {std::move(tested), unknown(subquery)}}),
                   ValueSet::of_one(true)});
  }
  const bool answers_without_rows = !child.groupings.empty() && child.groupings.front().keys.empty();
  if (child.predicate.is_false() && !answers_without_rows) {
    return Predicate::constant(false);
  }
  std::vector<Subquery>& subqueries = scope.query().subqueries;
  subqueries.push_back({tested, std::move(asked)});
  return Predicate(Leaf{std::move(tested), SubqueryKeys{subqueries.size() - 1}});
}

}  // namespace csqld
