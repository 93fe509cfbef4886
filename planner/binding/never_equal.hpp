#pragma once

#include "planner/binding/lineage.hpp"

namespace csqld {

std::string kinds_in_words(Kinds kinds);
// Such as "page of table t holds only numbers".
std::string what_it_holds(const Column& column, const std::optional<Origin>& origin, Kinds kinds);

// The kinds that the rows hold, if they hold some but none of those that are wanted.
std::optional<Kinds> kinds_instead_of(Kinds wanted, const Lineage& lineage, const KeyChecker& keys);

struct Matching {
  bool for_equality = true;
  bool by_subquery = false;  // in which a list equals nothing
  bool for_a_write = false;  // then it could cost rows, so they are asked for what no listing tells
};

// What to say if two columns can never match, or one branch of a UNION can never match the other column.
std::optional<std::string> why_never_equal(const Lineages& a, const Lineages& b, const KeyChecker& keys,
                                           Matching matching);

}  // namespace csqld
