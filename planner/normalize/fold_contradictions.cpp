#include <algorithm>

#include "planner/normalize/rules.hpp"

namespace csqld::rules {

std::optional<Predicate> fold_contradictions(const Predicate& junction) {
  // Each column tried costs a walk of the whole junction.
  constexpr std::size_t kMostColumns = 8;
  if (!junction.is(Connective::And)) {
    return std::nullopt;
  }
  std::vector<Column> tried;
  for (const Predicate& child : junction.children()) {
    if (child.leaf() != nullptr && child.leaf()->values() != nullptr) {
      continue;
    }
    // A column that an OR constrains is in every branch, so it is in the first.
    child.terms(Connective::Or).front().for_each_leaf([&](const Leaf& leaf) {
      if (tried.size() < kMostColumns && std::ranges::find(tried, leaf.column) == tried.end()) {
        tried.push_back(leaf.column);
      }
    });
  }
  if (std::ranges::any_of(tried,
                          [&](const Column& column) { return junction.implied_values(column).empty(); })) {
    return Predicate::constant(false);
  }
  return std::nullopt;
}

}  // namespace csqld::rules
