#include "planner/pruning/route.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "parser/base/checkpoint.hpp"
#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "planner/plan/dialect.hpp"

namespace csqld {
namespace {

// Leaves times collections, beyond which every candidate gets the whole predicate.
constexpr std::size_t kMostVerdicts = 4'000'000;

// The collections that can hold a row that passes a token's filter.
CollectionSet holders_for_token(const Table& table, const Predicate& filter, bool by_rules,
                                bool by_statistics) {
  const Pruner pruner(table, filter, {by_rules, by_statistics});
  CollectionSet holders = pruner.candidates();
  for (auto at = holders.find_first(); at != CollectionSet::npos; at = holders.find_next(at)) {
    holders.set(at,
                !(by_rules && table.collections[at].retired) && !pruner.residual(at).predicate.is_false());
  }
  return holders;
}

void choose_targets(Route& route) {
  const Pruner pruner(*route.table, route.predicate, route.knowledge);
  const CollectionSet candidates = pruner.candidates();
  const bool affordable = route.predicate.leaf_count() * candidates.count() <= kMostVerdicts;
  for (auto at = candidates.find_first(); at != CollectionSet::npos; at = candidates.find_next(at)) {
    checkpoint();
    Residual residual = affordable ? pruner.residual(at) : Residual{route.predicate};
    if (!residual.predicate.is_false()) {
      route.targets.push_back(
          {&route.table->collections[at], at, std::move(residual.predicate), residual.widened_by_rule});
    }
  }
}

Predicate with_shown_name(const Predicate& test, const Table& table, const CollectionSet& visible) {
  const Column name = Column::builtin(Column::Source::Collection);
  std::vector<Value> names;
  for (auto at = visible.find_first(); at != CollectionSet::npos; at = visible.find_next(at)) {
    names.emplace_back(table.collections[at].name);
  }
  const Column shown = column_of({.type = Expression::Type::Case,
                                  .arguments = {name, constant_column(kHiddenName)},
                                  .conditions = {Predicate::among(name, ValueSet::of(std::move(names)))}});
  return with_inputs(test, [&](const Column& input) { return input == name ? shown : input; });
}

std::string unknown_values_warning(const RoutingRule& rule, const std::vector<Value>& unknown) {
  constexpr std::size_t kMostShown = 5;
  std::vector<std::string> shown;
  for (const Value& value : std::span(unknown).first(std::min(kMostShown, unknown.size()))) {
    shown.push_back(abbreviate(to_sql(value)));
  }
  return fmt::format(
      "the {} does not list {}{}, so {}", rule.describe(), join(shown, ", "),
      unknown.size() > kMostShown ? fmt::format(" and {} more", unknown.size() - kMostShown) : "",
      rule.unknown_values_anywhere ? "all of its collections may hold that"
                                   : "none of its collections holds that");
}

}  // namespace

bool Target::rows_are_costly() const {
  return collection->info.dialect && collection->info.dialect->rows_are_costly();
}

Route plan_route(const Query& query, const Predicate& predicate, Trust trust) {
  const Integrity& integrity = query.table->integrity;
  Route route{query.table.get(), predicate};
  route.knowledge.rules = trust.state && !integrity.needs_repartition();
  // What statistics skip would tell a filtered token about other rows than its own.
  route.knowledge.statistics = trust.state && trust.rows && !query.token_filter;
  route.knowledge.rules_may_widen = query.search || (query.groupings.empty() && query.fields().metadata);
  choose_targets(route);
  if (query.token_filter) {
    route.visible = visible_collections(*query.table, query.token_filter);
  }
  if (query.token_filter && trust.state) {
    const CollectionSet holders =
        route.knowledge.rules && trust.rows
            ? route.visible
            : holders_for_token(*query.table, *query.token_filter, route.knowledge.rules, trust.rows);
    std::erase_if(route.targets, [&](const Target& target) { return !holders.test(target.position); });
  }
  return route;
}

CollectionSet visible_collections(const Table& table, const std::optional<Predicate>& token_filter) {
  return token_filter ? holders_for_token(table, *token_filter, true, true)
                      : CollectionSet(table.collections.size()).set();
}

Predicate on_shown_names(const Predicate& condition, const Query& query) {
  if (!query.token_filter) {
    return condition;
  }
  std::optional<CollectionSet> visible;
  return condition.map_leaves([&](const Predicate& term) {
    const Leaf& leaf = *term.leaf();
    if (!leaf.column.reads(Column::Source::Collection)) {
      return term;
    }
    if (!visible) {
      visible = visible_collections(*query.table, query.token_filter);
    }
    if (leaf.column.expression) {
      return with_shown_name(term, *query.table, *visible);
    }
    // The result lists only visible names: those that fare otherwise than a hidden one, which is no key.
    const SubqueryKeys* keys = leaf.subquery();
    const bool hidden_passes = keys != nullptr ? keys->negated : leaf.accepts(std::string(kHiddenName));
    std::vector<Value> names;
    for (auto at = visible->find_first(); at != CollectionSet::npos; at = visible->find_next(at)) {
      const std::string& name = query.table->collections[at].name;
      if (keys != nullptr || leaf.accepts(name) != hidden_passes) {
        names.emplace_back(name);
      }
    }
    const Predicate listed = Predicate::among(leaf.column, ValueSet::of(std::move(names)));
    const Predicate other = keys == nullptr ? listed : listed && (hidden_passes ? term.negated() : term);
    return hidden_passes ? other.negated() : other;
  });
}

std::optional<std::string> refusal_to_ask_all(const Query& query, const Route& route) {
  const Table& table = *query.table;
  if (table.settings->fallback_to_all || table.collections.size() < 2 ||
      route.targets.size() < table.collections.size()) {
    return std::nullopt;
  }
  // A query that the rules would prune is not at fault while they are out of use.
  Route by_rules{&table, route.predicate, {true, false}};
  choose_targets(by_rules);
  if (by_rules.targets.size() < table.collections.size()) {
    return std::nullopt;
  }
  std::vector<std::string> rules;
  for (const RuleIndex& index : table.rules) {
    rules.push_back(index.rule().describe());
  }
  return fmt::format(
      R"(the query would ask all {} collections of {}, which has "fallback_to_all": false; add a )"
      "condition that {} can prune by",
      table.collections.size(), table.name(), rules.empty() ? "statistics" : "its " + join(rules, " or "));
}

std::string repartition_advice(const Table& table) {
  return fmt::format(
      "table {0} needs a repartition, so its routing rules prune nothing; run {1}", table.name(),
      table.settings->writable ? fmt::format("REBUILD TABLE {} WITH repartition = TRUE", table.name())
                               : fmt::format("ANALYZE {0} once its rows are in place, or make it writable "
                                             "and run REBUILD TABLE {0} WITH repartition = TRUE",
                                             table.name()));
}

std::vector<std::string> routing_warnings(const Query& query) {
  std::vector<std::string> warnings;
  const Table& table = *query.table;
  if (!table.integrity.missing_rows.empty()) {
    // The text names collections.
    warnings.push_back(query.token_filter
                           ? "rows of table " + table.name() + " may be missing; the log says why"
                           : table.integrity.missing_rows);
  }
  if (table.integrity.needs_repartition()) {
    warnings.push_back(repartition_advice(table));
    return warnings;
  }
  for (const RuleIndex& index : table.rules) {
    const RoutingRule& rule = index.rule();
    // Whether a map lists a value is not for a filtered token to learn.
    if (rule.type != RoutingRule::Type::Map || query.token_filter) {
      continue;
    }
    std::vector<Value> unknown;
    query.predicate.for_each_leaf([&](const Leaf& leaf) {
      const ValueSet* values = leaf.values();
      if (leaf.column == rule.keys.front() && values != nullptr && !values->within(rule.known_values)) {
        const std::vector<Value> named = (values->has_arrays() ? values->complement() : *values).points();
        std::ranges::copy_if(named, std::back_inserter(unknown),
                             [&](const Value& value) { return !rule.known_values.contains(value); });
      }
    });
    if (!unknown.empty()) {
      warnings.push_back(unknown_values_warning(rule, ValueSet::of(std::move(unknown)).points()));
    }
  }
  return warnings;
}

}  // namespace csqld
