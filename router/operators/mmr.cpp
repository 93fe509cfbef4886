#include <algorithm>

#include "parser/base/checkpoint.hpp"
#include "router/operators/query_vectors.hpp"

namespace csqld {
namespace {

// Maximal marginal relevance: `k` of the candidates, in the order in which they are picked.
Rows pick_by_mmr(Rows candidates, const Vector& query, double lambda, std::size_t k) {
  struct Choice {
    Row* row;
    double relevance;
    double redundancy;  // its greatest cosine with a picked row
  };
  const auto cosine = [](const Vector& a, const Vector& b) {
    checkpoint();
    return a.size() == b.size() ? cosine_between(a, b) : 0;
  };
  std::vector<Choice> choices;
  for (Row& row : candidates) {
    choices.push_back({&row, cosine(query, row.embedding), 0});
  }
  Rows picked;
  while (picked.size() < k && !choices.empty()) {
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

}  // namespace

Task<> run_operator(plan::Mmr& /*op*/, Plan& node, RunContext context, const Sink& sink) {
  const Search& search = node.query().search.value();
  MemoryCharge charge(context.execution.memory(), "the candidates of MMR; lower TOPK or candidates");
  Rows rows = co_await collect(node.input(), context, charge);
  if (rows.empty()) {
    co_return;
  }
  const Vector& query = vector_of_source(context, node.query());
  const std::function<void()> pick = [&] {
    rows = pick_by_mmr(std::move(rows), query, search.mmr.value().lambda, search.k);
  };
  co_await context.execution.compute(
      std::chrono::nanoseconds(3 * search.k * rows.size() * (query.size() + 16)), pick);
  charge.set(bytes_of(rows));
  co_await emit(rows, charge, sink);
}

}  // namespace csqld
