#include "planner/normalize/rules.hpp"

namespace csqld::rules {

std::optional<Predicate> remove_duplicates(const Predicate& junction) {
  PredicateSet seen;
  std::vector<Predicate> terms;
  for (const Predicate& child : junction.children()) {
    // Domains of one column have been merged, so only other terms can repeat or oppose each other.
    const Leaf* leaf = child.leaf();
    const bool is_domain = leaf != nullptr && leaf->values() != nullptr;
    if (leaf != nullptr && !is_domain && seen.contains(child.negated())) {
      return Predicate::constant(junction.is(Connective::Or));
    }
    if (is_domain || seen.insert(child).second) {
      terms.push_back(child);
    }
  }
  if (terms.size() == junction.children().size()) {
    return std::nullopt;
  }
  return Predicate(junction.connective(), std::move(terms));
}

}  // namespace csqld::rules
