#include <unordered_map>

#include "planner/normalize/rules.hpp"

namespace csqld::rules {

std::optional<Predicate> merge_domains(const Predicate& junction) {
  struct Domain {
    std::size_t place = 0;
    std::vector<ValueSet> sets;
  };
  std::unordered_map<Column, Domain, ColumnHash> domains;
  std::vector<Predicate> terms;
  for (const Predicate& child : junction.children()) {
    if (const Leaf* leaf = child.leaf(); leaf != nullptr && leaf->values() != nullptr) {
      const auto [domain, first] = domains.try_emplace(leaf->column, Domain{terms.size(), {}});
      domain->second.sets.push_back(*leaf->values());
      if (!first) {
        continue;
      }
    }
    terms.push_back(child);
  }
  if (terms.size() == junction.children().size()) {
    return std::nullopt;
  }
  for (const auto& [column, domain] : domains) {
    terms[domain.place] =
        Predicate::among(column, junction.is(Connective::And) ? ValueSet::intersect(domain.sets)
                                                              : ValueSet::unite(domain.sets));
  }
  return Predicate(junction.connective(), std::move(terms));
}

}  // namespace csqld::rules
