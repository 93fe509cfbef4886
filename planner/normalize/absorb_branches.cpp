#include <algorithm>

#include "planner/normalize/rules.hpp"

namespace csqld::rules {
namespace {

bool implies(const Predicate& a, const Predicate& b) {
  if (a == b) {
    return true;
  }
  return a.leaf() != nullptr && b.leaf() != nullptr && b.leaf()->values() != nullptr &&
         a.leaf()->column == b.leaf()->column && a.leaf()->envelope().within(*b.leaf()->values());
}

// Under OR the stricter branch adds nothing; under AND the looser one.
bool absorbs(const Predicate& kept, const Predicate& dropped, Connective outer) {
  return std::ranges::all_of(kept.children(), [&](const Predicate& needed) {
    return std::ranges::any_of(dropped.children(), [&](const Predicate& term) {
      return outer == Connective::Or ? implies(term, needed) : implies(needed, term);
    });
  });
}

}  // namespace

std::optional<Predicate> absorb_branches(const Predicate& junction) {
  // Comparing all pairs is quadratic, so only this many small branches get to absorb others.
  constexpr std::size_t kMostAbsorbers = 32;
  constexpr std::size_t kMostTerms = 16;
  if (junction.leaf_count() < junction.children().size() + 2) {
    return std::nullopt;
  }
  std::vector<Predicate> branches(junction.children().begin(), junction.children().end());
  const Predicate& neutral = Predicate::constant(junction.is(Connective::And));
  std::size_t absorbers = 0;
  for (const Predicate& kept : branches) {
    if (kept.children().empty() || kept.children().size() > kMostTerms || ++absorbers > kMostAbsorbers) {
      continue;
    }
    for (Predicate& other : branches) {
      if (&other != &kept && absorbs(kept, other, junction.connective())) {
        other = neutral;
      }
    }
  }
  Predicate simpler(junction.connective(), std::move(branches));
  return simpler.leaf_count() < junction.leaf_count() ? std::optional(std::move(simpler)) : std::nullopt;
}

}  // namespace csqld::rules
