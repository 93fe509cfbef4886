#include "planner/cost/join_order.hpp"

#include <algorithm>
#include <map>

#include "planner/cost/selectivity.hpp"
#include "planner/normalize/normalize.hpp"
#include "planner/normalize/push_down.hpp"
#include "planner/pruning/route.hpp"

namespace csqld {
namespace {

double estimate_own_rows(const Query& query, bool state_is_current) {
  const Predicate own = without_subqueries(query.predicate);
  if (query.table) {
    return estimate_rows(plan_route(query, own, {state_is_current}));
  }
  double rows = 0;
  for (const QueryPtr& branch : query.branches) {
    const std::size_t most = std::min(branch->limit, branch->search ? branch->search->k : kNoLimit);
    rows += std::min(static_cast<double>(most), estimate_own_rows(narrowed(*branch, own), state_is_current));
  }
  return rows;
}

// One that does not has done all its work before it gives a row.
bool streams(const Query& query) {
  return query.groupings.empty() && query.subqueries.empty() &&
         std::ranges::all_of(query.branches, [](const QueryPtr& branch) { return streams(*branch); });
}

Lead lead_of_subquery(double parent_rows, const Query& child, bool state_is_current) {
  constexpr double kFarNarrower = 10;
  if (parent_rows > kMostLeadingParents || !child.is_plain_filter() ||
      !is_narrowed_by(child, key_of_subquery())) {
    return Lead::Child;
  }
  const double child_rows = estimate_own_rows(child, state_is_current);
  if (child_rows > kFewChildRows && child_rows > parent_rows * kFarNarrower) {
    return Lead::Parent;
  }
  return streams(child) ? Lead::ChildIfFew : Lead::Child;
}

std::map<std::size_t, bool> subqueries_in(const Predicate& predicate) {
  std::map<std::size_t, bool> negated;
  predicate.for_each_leaf([&](const Leaf& leaf) {
    if (const SubqueryKeys* keys = leaf.subquery()) {
      negated[keys->index] = keys->negated;
    }
  });
  return negated;
}

}  // namespace

Column key_of_subquery() {
  return Column::computed("", 0);
}

Predicate without_subqueries(const Predicate& predicate) {
  return normalize(predicate.map_leaves(
      [](const Predicate& term) { return term.leaf()->subquery() != nullptr ? Predicate() : term; }));
}

bool is_filtered(const Query& child) {
  return !child.predicate.is_true() ||
         std::ranges::any_of(child.branches, [](const QueryPtr& branch) { return is_filtered(*branch); });
}

void narrow_join(const Query& parent, JoinUse& use, const Predicate& condition, bool state_is_current) {
  const Join& join = parent.joins[use.index];
  // The rest of WHERE passes the rows that a LEFT JOIN adds, so it says nothing of the child.
  use.child = narrowed(std::move(use.child), part_for_child(join, join.left ? join.condition : condition));
  const Query& child = use.child;
  if (std::ranges::none_of(join.right_keys, [&](const Column& key) { return can_be_probed(child, key); })) {
    use.lead = Lead::Child;
    return;
  }
  const double parent_rows = estimate_own_rows(parent, state_is_current);
  const bool stops_early =
      parent.search || (parent.limit != kNoLimit && parent.order.empty() && parent.groupings.empty());
  const bool reads_much = !stops_early && parent_rows > kMostLeadingParents;
  if (join.left || parent_rows <= kFewChildRows || (parent.search && !is_filtered(child)) ||
      (!streams(child) && !reads_much)) {
    use.lead = Lead::Parent;
    return;
  }
  use.lead = Lead::ChildIfFew;
  use.few = reads_much && (is_filtered(child) || !streams(child)) ? kManyChildRows : kFewChildRows;
}

std::vector<JoinUse> plan_joins(const Query& parent, bool state_is_current) {
  const auto after_joins = subqueries_in(parent.joined_filter);
  auto negated = subqueries_in(parent.predicate);
  negated.insert(after_joins.begin(), after_joins.end());
  const Predicate own = without_subqueries(parent.predicate);
  const double parent_rows =
      negated.empty() || !parent.table ? 0 : estimate_own_rows(parent, state_is_current);
  std::vector<JoinUse> uses;
  for (const auto& [index, is_negated] : negated) {
    const Subquery& subquery = parent.subqueries[index];
    JoinUse& use = uses.emplace_back(
        JoinUse{is_negated ? JoinUse::Kind::Anti : JoinUse::Kind::Semi, index, Lead::Child, *subquery.child});
    if (const ValueSet allowed = own.implied_values(subquery.parent_column); allowed.is_finite()) {
      const ValueSet keys = allowed & ValueSet::of_kind(Kind::Absent).complement();
      use.child = narrowed(std::move(use.child), Predicate::among(key_of_subquery(), keys));
    } else if (parent.table && !after_joins.contains(index)) {
      use.lead = lead_of_subquery(parent_rows, use.child, state_is_current);
    }
  }
  for (std::size_t index = 0; index < parent.joins.size(); ++index) {
    const Join& join = parent.joins[index];
    uses.push_back({join.left ? JoinUse::Kind::Left : JoinUse::Kind::Inner, index, Lead::Child, *join.child});
    narrow_join(parent, uses.back(), parent.joined_filter, state_is_current);
  }
  return uses;
}

}  // namespace csqld
