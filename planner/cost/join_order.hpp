#pragma once

#include <vector>

#include "planner/binding/query.hpp"

// Which side of a join runs first. The query's own table is the parent, and the other side its child.
namespace csqld {

// The most parent rows that may lead a semi-join. If there turn out to be more, the child leads after all.
inline constexpr std::size_t kMostLeadingParents = 2'000;
// The most child rows that are read before a narrow parent gets its turn.
inline constexpr std::size_t kFewChildRows = 100;
// The same, where the parent would have to be read whole.
inline constexpr std::size_t kManyChildRows = 20'000;

enum class Lead : std::uint8_t {
  Child,       // it is read whole, and its keys prune and filter the parent
  ChildIfFew,  // the estimates cannot tell, so the child's first rows do
  Parent,      // its keys probe the child
};

struct JoinUse {
  enum class Kind : std::uint8_t { Semi, Anti, Inner, Left };

  Kind kind = Kind::Semi;
  std::size_t index = 0;  // in Query::subqueries, or in Query::joins
  Lead lead = Lead::Child;
  Query child;                      // with what the parent's conditions ask of it
  std::size_t few = kFewChildRows;  // for ChildIfFew

  // Whether it only tests the parent's rows, and adds no column to them.
  bool only_filters() const { return kind == Kind::Semi || kind == Kind::Anti; }
};

// The subqueries that the conditions still refer to, and then the joined tables.
std::vector<JoinUse> plan_joins(const Query& parent, bool state_is_current);

// Asks a joined table only for the rows that can pass this condition on the joined rows, and chooses the
// lead.
void narrow_join(const Query& parent, JoinUse& use, const Predicate& condition, bool state_is_current);

// The parent's own conditions: its predicate with every subquery taken to pass.
Predicate without_subqueries(const Predicate& predicate);

// The one result of a subquery, as a column of its results.
Column key_of_subquery();

// Whether it has a condition of its own, which its first rows would show the breadth of.
bool is_filtered(const Query& child);

}  // namespace csqld
