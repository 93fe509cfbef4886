#include <algorithm>
#include <iterator>

#include "planner/normalize/rules.hpp"

namespace csqld::rules {

std::optional<Predicate> factor_shared_terms(const Predicate& junction) {
  const Connective inner = dual(junction.connective());
  const auto branches = junction.children();
  if (!std::ranges::all_of(branches, [&](const Predicate& branch) { return branch.is(inner); })) {
    return std::nullopt;
  }
  PredicateSet shared(branches.front().children().begin(), branches.front().children().end());
  for (const Predicate& branch : branches.subspan(1)) {
    PredicateSet still_shared;
    std::ranges::copy_if(branch.children(), std::inserter(still_shared, still_shared.end()),
                         [&](const Predicate& term) { return shared.contains(term); });
    shared = std::move(still_shared);
    if (shared.empty()) {
      return std::nullopt;
    }
  }
  const auto terms_of = [&](const Predicate& branch, bool wanted_shared) {
    std::vector<Predicate> terms;
    std::ranges::copy_if(branch.children(), std::back_inserter(terms),
                         [&](const Predicate& term) { return shared.contains(term) == wanted_shared; });
    return terms;
  };
  std::vector<Predicate> remainders;
  for (const Predicate& branch : branches) {
    remainders.emplace_back(inner, terms_of(branch, false));
  }
  std::vector<Predicate> factors = terms_of(branches.front(), true);
  factors.emplace_back(junction.connective(), std::move(remainders));
  return Predicate(inner, std::move(factors));
}

}  // namespace csqld::rules
