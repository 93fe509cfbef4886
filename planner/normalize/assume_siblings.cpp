#include <algorithm>
#include <unordered_map>

#include "planner/normalize/rules.hpp"
#include "planner/pruning/verdict.hpp"

namespace csqld::rules {
namespace {

// What must be so for a junction's other children to matter: under AND its leaves are true, under OR false.
class Assumptions {
 public:
  explicit Assumptions(const Predicate& junction) {
    for (const Predicate& child : junction.children()) {
      if (child.leaf() == nullptr) {
        continue;
      }
      const Predicate fact = junction.is(Connective::And) ? child : child.negated();
      if (const ValueSet* values = fact.leaf()->values()) {
        domains_.emplace(fact.leaf()->column, *values);
      } else {
        facts_.insert(fact);
      }
    }
  }

  Verdict judge(const Predicate& term) const {
    const Leaf& leaf = *term.leaf();
    if (leaf.values() == nullptr && !facts_.empty()) {
      if (facts_.contains(term)) {
        return Verdict::Always;
      }
      if (facts_.contains(term.negated())) {
        return Verdict::Never;
      }
    }
    const auto domain = domains_.find(leaf.column);
    return domain == domains_.end() ? Verdict::Maybe : csqld::judge(leaf, domain->second);
  }

 private:
  std::unordered_map<Column, ValueSet, ColumnHash> domains_;
  PredicateSet facts_;
};

}  // namespace

std::optional<Predicate> assume_siblings(const Predicate& junction) {
  if (junction.leaf_count() == junction.children().size()) {
    return std::nullopt;
  }
  const Assumptions assumptions(junction);
  const auto decide = [&](const Predicate& leaf) { return substitute(assumptions.judge(leaf), leaf); };
  std::vector<Predicate> terms;
  for (const Predicate& child : junction.children()) {
    terms.push_back(child.leaf() != nullptr ? child : child.map_leaves(decide));
  }
  Predicate simpler(junction.connective(), std::move(terms));
  return simpler.leaf_count() < junction.leaf_count() ? std::optional(std::move(simpler)) : std::nullopt;
}

}  // namespace csqld::rules
