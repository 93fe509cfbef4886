#include <algorithm>
#include <limits>

#include "router/operators/rerank.hpp"

namespace csqld {

Rows pick_by_mmr(Rows candidates, const Vector& query, double lambda, std::size_t k, const Budget& budget) {
  struct Choice {
    Row* row;
    double relevance;
    double redundancy;  // its greatest cosine with a picked row
  };
  const auto cosine = [](const Vector& a, const Vector& b) {
    return a.size() == b.size() ? cosine_between(a, b) : 0;
  };
  std::vector<Choice> choices;
  for (Row& row : candidates) {
    choices.push_back({&row, cosine(query, row.embedding), 0});
  }
  Rows picked;
  while (picked.size() < k && !choices.empty()) {
    budget.check();
    const auto best = std::ranges::max_element(choices, {}, [&](const Choice& choice) {
      return (lambda * choice.relevance) - ((1 - lambda) * choice.redundancy);
    });
    picked.push_back(std::move(*best->row));
    choices.erase(best);
    for (Choice& choice : choices) {
      const double likeness = cosine(choice.row->embedding, picked.back().embedding);
      choice.redundancy = picked.size() == 1 ? likeness : std::max(choice.redundancy, likeness);
    }
  }
  return picked;
}

}  // namespace csqld
