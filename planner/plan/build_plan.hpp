#pragma once

#include "planner/plan/plan.hpp"

namespace csqld {

// It must outlive the plans that are made with it.
struct PlanOptions {
  const Catalog& catalog;
  PassRates& pass_rates;
  std::optional<Strategy> strategy;
  // False when this daemon cannot tell whether the rows of configured tables are in place.
  bool state_is_current = true;
  bool may_ask_all = false;   // whatever a table's "fallback_to_all" says
  bool explain_only = false;  // the plan will not run, so it also shows what is otherwise planned on the way
  // Is told of the memory that a plan takes as it grows, from any thread, and may throw.
  std::function<void(std::size_t)> hold = [](std::size_t /*bytes*/) {};
  std::function<bool(const Table&, bool reads_metadata)> rows_are_changing =
      [](const Table& /*table*/, bool /*reads_metadata*/) { return false; };

  bool knows_state_of(const Table& table) const {
    return state_is_current || !catalog.tables().contains(table.name());
  }
};

// The operators of a SELECT, with its subqueries'.
Plan plan_query(const QueryPtr& query, bool tolerant, const PlanOptions& options);
// A guess at how long it takes to plan the query with this predicate.
std::chrono::nanoseconds planning_time(const Query& query, const Predicate& predicate);

// The rest is for operators that plan as they run.

Select route_select(const QueryPtr& query, const Predicate& predicate, bool tolerant,
                    const PlanOptions& options);
// The query's operators, with this in the place of its predicate.
Plan plan_select(const QueryPtr& query, const Predicate& predicate, bool tolerant,
                 const PlanOptions& options);
Plan plan_child(const JoinUse& use, Query child, bool parent_is_tolerant, const PlanOptions& options);
// The child, asked for one more row than `few` at most.
Query first_rows_of(Query child, std::size_t few);
// The nearest rows of a search that has joins, for Qualify. They have been through no LIMIT BY, unless
// `depth` is none: that is the search as it was asked for, which must have the joins as its screen.
Plan plan_candidates(const Select& select, const Predicate& predicate, std::optional<std::size_t> depth,
                     const PlanOptions& options);
// How deep Qualify goes at first.
std::size_t first_depth(const Search& search);
// Up to one more than kMostLeadingParents of the rows that pass the parent's own conditions.
Plan plan_leading_parents(const Select& parent, std::span<const JoinUse> uses, const PlanOptions& options);
// The rows of a filter query with ORDER BY, after its OFFSET and LIMIT; whole, or with only what orders them.
Plan plan_sorted(const SelectPtr& select, bool only_orders, const PlanOptions& options);

}  // namespace csqld
