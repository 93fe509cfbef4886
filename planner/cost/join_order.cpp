#include "planner/cost/join_order.hpp"

#include <map>

#include "planner/cost/selectivity.hpp"
#include "planner/normalize/normalize.hpp"

namespace csqld {
namespace {

// The column of the child's table that its keys come from, if a test of it can stand in for a test of them.
std::optional<Column> key_column(const Query& child) {
  std::optional<Column> column = child.is_plain_filter() ? child.outputs.front().column : std::nullopt;
  for (auto grouping = child.groupings.rbegin(); grouping != child.groupings.rend() && column; ++grouping) {
    column = grouping->keys.at(column->slot);
  }
  return column && column->source != Column::Source::Distance ? column : std::nullopt;
}

double estimate_own_rows(const Query& query, bool state_is_current) {
  return estimate_rows(plan_route(query, without_subqueries(query.predicate), {state_is_current}));
}

Lead choose_lead(double parent_rows, const Query& child, bool state_is_current) {
  constexpr double kFarNarrower = 10;
  if (parent_rows > kMostLeadingParents || !key_column(child)) {
    return Lead::Child;
  }
  const double child_rows = estimate_own_rows(child, state_is_current);
  if (child_rows > kFewChildRows && child_rows > parent_rows * kFarNarrower) {
    return Lead::Parent;
  }
  // A child that groups, or has subqueries, does all its work before it gives a row.
  return child.groupings.empty() && child.subqueries.empty() ? Lead::ChildIfFew : Lead::Child;
}

}  // namespace

Predicate without_subqueries(const Predicate& predicate) {
  return normalize(predicate.map_leaves(
      [](const Predicate& term) { return term.leaf()->subquery() != nullptr ? Predicate() : term; }));
}

Query restricted_to_keys(Query child, const ValueSet& keys) {
  if (const auto column = key_column(child)) {
    child.predicate = normalize(child.predicate && Predicate::among(*column, keys));
  }
  return child;
}

std::vector<SubqueryUse> plan_subqueries(const Query& parent, bool state_is_current) {
  std::map<std::size_t, bool> negated;
  parent.predicate.for_each_leaf([&](const Leaf& leaf) {
    if (const SubqueryKeys* keys = leaf.subquery()) {
      negated[keys->index] = keys->negated;
    }
  });
  const Predicate own = without_subqueries(parent.predicate);
  const double parent_rows = negated.empty() ? 0 : estimate_own_rows(parent, state_is_current);
  std::vector<SubqueryUse> uses;
  for (const auto& [index, is_negated] : negated) {
    const Subquery& subquery = parent.subqueries[index];
    const ValueSet allowed = own.implied_values(subquery.parent_column);
    const bool listed = allowed.is_finite();
    Query child =
        listed ? restricted_to_keys(*subquery.child, allowed & ValueSet::of_kind(Kind::Absent).complement())
               : *subquery.child;
    const Lead lead = listed ? Lead::Child : choose_lead(parent_rows, child, state_is_current);
    uses.push_back({index, is_negated, lead, std::move(child)});
  }
  return uses;
}

}  // namespace csqld
