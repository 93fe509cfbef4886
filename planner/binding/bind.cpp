#include "planner/binding/bind.hpp"

#include <fmt/format.h>

#include "parser/base/text.hpp"
#include "planner/binding/select_binder.hpp"
#include "planner/normalize/normalize.hpp"

namespace csqld {
namespace {

// A filter is trusted with less than a query: `tenant != acme` would pass every row.
void require_plain_tests(const syntax::Expression& condition) {
  using Type = syntax::Expression::Type;
  if (condition.select) {
    refuse(condition.offset, "a subquery may stand only in a query's WHERE");
  }
  const bool is_connective =
      condition.type == Type::And || condition.type == Type::Or || condition.type == Type::Not;
  for (const syntax::Expression& operand : condition.operands) {
    const Type due = &operand == condition.operands.data() ? Type::Column : Type::Literal;
    if (is_connective) {
      require_plain_tests(operand);
    } else if (operand.type != due) {
      refuse(operand.offset, "a token's filter compares columns with values; a string is written in quotes");
    }
  }
  if (!condition.is_condition() && condition.type != Type::Literal) {
    refuse(condition.offset, "expected a comparison, such as =, <, IN, BETWEEN, IS NULL, CONTAINS or LIKE");
  }
}

bool names_collection(const syntax::Expression& expression) {
  return (expression.type == syntax::Expression::Type::Column && !expression.subscripted &&
          equals_ignoring_case(expression.name.back(), "_collection")) ||
         std::ranges::any_of(expression.operands, names_collection) ||
         (expression.type == syntax::Expression::Type::Exists && expression.select->where &&
          names_collection(*expression.select->where));
}

Query bind_with(const syntax::Select& select, const Catalog& catalog, const Access& access,
                const BindOptions& options, const Answers& answers) {
  Query query = SelectBinder(catalog, access, options, answers).bind_statement(select);
  query.tells_copies_apart =
      options.is_for_update() && options.assigned.empty() && select.where && names_collection(*select.where);
  if (!query.prerequisites.empty()) {
    query.rebind = [&select, &catalog, &access, options](const Answers& known) {
      return bind_with(select, catalog, access, options, known);
    };
  }
  return query;
}

std::optional<Predicate> bind_filter_over(const Access& access, const Scope::Source& source) {
  if (!access.filter) {
    return std::nullopt;
  }
  require_plain_tests(*access.filter);
  const Access everything;
  const BindOptions options;
  const Limits limits;
  Binding binding(everything, options, limits);
  binding.keys().fall_silent();
  Query query;
  Scope scope(query, binding.keys(), nullptr, nullptr);
  scope.add(source, 0);
  ExpressionBinder binder(binding, scope, nullptr, {.is_token_filter = true});
  Predicate filter = normalize(binder.condition(*access.filter));
  refuse_tests_of_distance(filter, access.filter->offset);
  return filter;
}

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

Column bind_target(const syntax::Expression& name, const Table& table,
                   const std::optional<std::string>& alias) {
  const Access everything;
  const KeyChecker keys(everything, nullptr);
  Query query;
  Scope scope(query, keys, nullptr, nullptr);
  scope.add({table.name(), alias, &table}, name.offset);
  return scope.resolve(name).column;
}

// A store's own columns mean here what they do in a query. Keys that rows come to have must change nothing.
std::optional<Predicate> bind_token_filter(const Access& access, const Table& table) {
  return bind_filter_over(access, {table.name(), {}, table.is_relational ? &table : nullptr});
}

std::optional<Predicate> token_filter_or_false(const Access& access, const Table& table) {
  try {
    return bind_token_filter(access, table);
  } catch (const Error& error) {
    if (error.code() != ErrorCode::Forbidden) {
      throw;
    }
    return Predicate::constant(false);
  }
}

void check_token_filter(const Access& access, std::string_view table) {
  bind_filter_over(access, {table});
}

Query bind_select(const syntax::Select& select, const Catalog& catalog, const Access& access,
                  const BindOptions& options) {
  return bind_with(select, catalog, access, options, {});
}

}  // namespace csqld
