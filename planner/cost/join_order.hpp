#pragma once

#include <vector>

#include "planner/binding/query.hpp"

// Which side of a subquery runs first.
namespace csqld {

// The most parent rows that may lead. If there turn out to be more, the child leads after all.
inline constexpr std::size_t kMostLeadingParents = 2'000;

// The most child rows that are read before a narrow parent gets its turn.
inline constexpr std::size_t kFewChildRows = 100;

enum class Lead : std::uint8_t {
  Child,
  ChildIfFew,  // the estimates cannot tell, so the child's first rows do
  Parent,
};

struct SubqueryUse {
  std::size_t index = 0;  // in Query::subqueries
  bool negated = false;
  Lead lead = Lead::Child;
  Query child;  // limited to the keys that the parent's own conditions allow
};

// The subqueries that the predicate still refers to.
std::vector<SubqueryUse> plan_subqueries(const Query& parent, bool state_is_current);

// The parent's own conditions: its predicate with every subquery taken to pass.
Predicate without_subqueries(const Predicate& predicate);

// The child, asked only for these keys. Nothing changes if that could change which rows it gives.
Query restricted_to_keys(Query child, const ValueSet& keys);

}  // namespace csqld
