#include "planner/binding/bind.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "parser/base/error.hpp"
#include "parser/base/text.hpp"
#include "planner/binding/condition_binder.hpp"
#include "planner/binding/result_binder.hpp"
#include "planner/binding/search_binder.hpp"
#include "planner/normalize/normalize.hpp"
#include "planner/pruning/route.hpp"

namespace csqld {
namespace {

using syntax::Condition;
using Conjuncts = std::vector<const Condition*>;

Column filter_column(const Scope& scope, const syntax::Expression& expression) {
  if (expression.function) {
    refuse(expression.offset, "an aggregate cannot stand in WHERE; test it in HAVING");
  }
  Column column = scope.own_column(expression);
  if (column.source == Column::Source::Distance) {
    refuse(expression.offset,
           "distance is tested only with < or <=, joined by AND to the rest of a query with USING EMBEDDING");
  }
  return column;
}

Conjuncts conjuncts_of(const syntax::Select& select) {
  Conjuncts conjuncts;
  for (const auto* clause : {&select.where, &select.where_document}) {
    if (*clause) {
      collect_conjuncts(**clause, conjuncts);
    }
  }
  return conjuncts;
}

bool bounds_distance(const Condition& term, const Scope& scope) {
  return (term.type == Condition::Type::Less || term.type == Condition::Type::LessOrEqual) &&
         !term.subject.function && term.operands.front().is_number() &&
         scope.resolve(term.subject).column.source == Column::Source::Distance;
}

class SelectBinder {
 public:
  SelectBinder(const Catalog& catalog, const Access& access, const BindOptions& options)
      : catalog_(catalog), access_(access), options_(options), patterns_(options.hold) {}

  Query bind(const syntax::Select& select, const Scope* outer) {
    const Scope scope{select.table.value, select.alias, outer};
    Query query = bind_rows(select, scope, conjuncts_of(select));
    bind_result(select, scope, patterns_, query);
    return query;
  }

 private:
  // Which rows the SELECT is about: its table, search and predicate.
  Query bind_rows(const syntax::Select& select, const Scope& scope, const Conjuncts& conjuncts) {
    constexpr std::size_t kMostSubqueries = 256;
    Query query;
    query.number = queries_++;
    if (query.number > kMostSubqueries) {
      throw Error(ErrorCode::LimitExceeded,
                  fmt::format("a query takes at most {} subqueries", kMostSubqueries), select.table.offset);
    }
    query.table = options_.table && scope.outer == nullptr
                      ? bind_table({*options_.table, 0}, catalog_, access_)
                      : bind_table(select.table, catalog_, access_);
    query.search = bind_search(select, *query.table, catalog_.settings(), options_.table.has_value());
    query.token_filter = bind_token_filter(access_, query.table->name());

    ConditionBinder binder(
        patterns_, [&](const syntax::Expression& name) { return filter_column(scope, name); },
        [&](const Condition& test) { return bind_subquery(test, scope, query); });
    std::vector<Predicate> terms = {query.token_filter.value_or(Predicate())};
    for (const Condition* term : conjuncts) {
      if (query.search && bounds_distance(*term, scope)) {
        query.search->distances = query.search->distances & values_passing(*term);
      } else {
        terms.push_back(on_shown_names(binder.bind(*term), query));
      }
    }
    query.predicate = normalize(Predicate(Connective::And, std::move(terms)));
    return query;
  }

  Predicate bind_subquery(const Condition& test, const Scope& scope, Query& parent) {
    Subquery subquery =
        test.type == Condition::Type::Exists ? bind_exists(test, scope) : bind_in(test, scope);
    const Query& child = *subquery.child;
    const bool answers_without_rows = !child.groupings.empty() && child.groupings.front().keys.empty();
    if (child.predicate.is_false() && !answers_without_rows) {
      return Predicate::constant(false);
    }
    parent.subqueries.push_back(std::move(subquery));
    return Predicate(
        Leaf{parent.subqueries.back().parent_column, SubqueryKeys{parent.subqueries.size() - 1}});
  }

  Subquery bind_in(const Condition& test, const Scope& scope) {
    auto child = std::make_shared<const Query>(bind(*test.select, &scope));
    if (child->outputs.size() != 1) {
      refuse(test.select->table.offset, "the subquery of IN must select exactly one column");
    }
    return {filter_column(scope, test.subject), std::move(child)};
  }

  // EXISTS (... WHERE c.y = p.x AND rest) is p.x IN (SELECT c.y ... WHERE rest).
  Subquery bind_exists(const Condition& test, const Scope& outer) {
    const syntax::Select& select = *test.select;
    const bool aggregates = std::ranges::any_of(
        select.items, [](const auto& item) { return item.expression && item.expression->function; });
    if (aggregates || !select.sources.empty() || !select.group_by.empty() || select.having ||
        select.limit_by || select.offset_rows > 0 || (select.limit && select.limit->value == 0)) {
      refuse(test.offset,
             "EXISTS takes a plain SELECT with a WHERE; for a search, groups or limits, use IN (SELECT ...)");
    }
    const Scope scope{select.table.value, select.alias, &outer};
    Conjuncts conjuncts = conjuncts_of(select);
    const auto tie = std::ranges::find(conjuncts, Condition::Type::EqualsColumn, &Condition::type);
    if (tie == conjuncts.end()) {
      refuse(test.offset,
             "EXISTS needs one equality that ties it to the outer query, such as c.key = p.id, joined by "
             "AND to its other conditions");
    }
    const Condition& equality = **tie;
    conjuncts.erase(tie);
    auto [inner, parent] = tied_columns(equality, scope);
    Query child = bind_rows(select, scope, conjuncts);
    child.outputs.push_back({inner.to_sql(), std::move(inner), {}});
    return {std::move(parent), std::make_shared<const Query>(std::move(child))};
  }

  static std::pair<Column, Column> tied_columns(const Condition& equality, const Scope& scope) {
    if (equality.other && !equality.subject.function) {
      Scope::Resolved inner = scope.resolve(equality.subject);
      Scope::Resolved parent = scope.resolve(*equality.other);
      if (inner.levels_out > 0) {
        std::swap(inner, parent);
      }
      if (inner.levels_out == 0 && parent.levels_out == 1 &&
          parent.column.source != Column::Source::Distance) {
        return {std::move(inner.column), std::move(parent.column)};
      }
    }
    refuse(equality.offset,
           "this equality must tie a column of the subquery to one of the query just outside it, "
           "named with that table's name or alias");
  }

  const Catalog& catalog_;
  const Access& access_;
  const BindOptions& options_;
  PatternCompiler patterns_;
  std::size_t queries_ = 0;
};

}  // namespace

std::shared_ptr<const Table> bind_table(const syntax::Placed<std::string>& name, const Catalog& catalog,
                                        const Access& access) {
  if (!catalog.allows(access, name.value)) {
    throw Error(ErrorCode::Forbidden,
                fmt::format("this token may not use the table {}", abbreviate(name.value)), name.offset);
  }
  auto table = catalog.find(name.value);
  if (!table) {
    const std::string hint = did_you_mean(name.value, catalog.table_names(access));
    const std::string message = fmt::format("there is no table {}{}", abbreviate(name.value),
                                            hint.empty() ? "; SHOW TABLES lists them" : hint);
    if (catalog.exposes_collections()) {
      throw StaleCatalog({name.value}, ErrorCode::UnknownTable, message, name.offset);
    }
    throw Error(ErrorCode::UnknownTable, message, name.offset);
  }
  if (!table->failure.empty()) {
    throw StaleCatalog({name.value}, ErrorCode::BackendFailed,
                       fmt::format("the collections of {} are not known: {}", abbreviate(name.value),
                                   access.filter ? "the log says why" : table->failure));
  }
  return table;
}

std::optional<Predicate> bind_token_filter(const Access& access, std::string_view table) {
  if (!access.filter) {
    return std::nullopt;
  }
  const Scope scope{table, {}, nullptr};
  PatternCompiler patterns;
  return normalize(ConditionBinder(patterns, [&](const syntax::Expression& name) {
                     return filter_column(scope, name);
                   }).bind(*access.filter));
}

Query bind_select(const syntax::Select& select, const Catalog& catalog, const Access& access,
                  const BindOptions& options) {
  return SelectBinder(catalog, access, options).bind(select, nullptr);
}

}  // namespace csqld
