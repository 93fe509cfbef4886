#include "router/operators/search.hpp"

#include <set>

#include "planner/binding/search_binder.hpp"
#include "router/operators/copy_filter.hpp"
#include "router/operators/nearest.hpp"
#include "router/operators/rerank.hpp"

namespace csqld {
namespace {

void collect_texts(const Query& query, const Effort& effort, ByName<std::set<std::string>>& texts) {
  if (query.predicate.is_false()) {
    return;
  }
  for (const Subquery& subquery : query.subqueries) {
    collect_texts(*subquery.child, effort, texts);
  }
  if (!query.search) {
    return;
  }
  for (const SearchSource& source : query.search->sources) {
    if (source.embedder != nullptr && !effort.embedded.contains({source.embedder->name, source.text})) {
      texts[source.embedder->name].insert(source.text);
    }
  }
}

QueryVector vector_for(Reader& reader, const SearchSource& source) {
  if (source.embedder == nullptr) {
    return QueryVector(source.vector);
  }
  const Vector& embedded = reader.execution().effort().embedded.at({source.embedder->name, source.text});
  check_dimension(*reader.route().table, embedded.size(), source.offset);
  return QueryVector(embedded);
}

}  // namespace

Task<> embed_texts(Execution& execution, const Query& query) {
  ByName<std::set<std::string>> by_embedder;
  collect_texts(query, execution.effort(), by_embedder);
  for (const auto& entry : by_embedder) {
    const std::vector<std::string> texts(entry.second.begin(), entry.second.end());
    const Call call{execution.budget(), execution.options().trace_headers, nullptr};
    std::vector<Vector> vectors =
        co_await execution.snapshot().services->embedders.at(entry.first)->embed_queries(texts, call);
    for (std::size_t i = 0; i < texts.size(); ++i) {
      execution.effort().embedded.emplace(std::pair(entry.first, texts[i]), std::move(vectors[i]));
    }
  }
}

Task<std::vector<Rows>> run_search(Reader& reader) {
  constexpr std::size_t kSourcesAtOnce = 8;
  constexpr std::size_t kManyComparisons = 2'000;
  Execution& execution = reader.execution();
  const Route& route = reader.route();
  const Search& search = reader.query().search.value();
  std::vector<Rows> lists(search.sources.size());
  const bool can_find_rows =
      !route.targets.empty() && search.k > 0 && (!search.limit_by || search.limit_by->count > 0);

  const Observation recent = route.predicate.is_true() ? Observation() : execution.pass_rates().use(route);
  const SearchPlan plan = plan_search(route, search.depth(), recent, execution.options().strategy);
  if (Trace* trace = execution.trace_of(reader.query())) {
    trace->search = plan;
  }
  Observation seen;
  MemoryCharge charge(execution, "the results of its searches");
  const IndexedWork search_one = [&](std::size_t i) -> Task<> {
    const QueryVector vector = vector_for(reader, search.sources[i]);
    Rows& rows = lists[i];
    rows = co_await find_nearest(reader, plan, vector, seen);
    if (search.mmr) {
      const std::function<void()> pick = [&] {
        rows = pick_by_mmr(std::move(rows), vector.numbers, search.mmr->lambda, search.k, execution.budget());
      };
      co_await offload_if(search.k * rows.size() > kManyComparisons, pick);
    }
    charge.add(bytes_of(rows));
  };
  co_await execution.for_each(can_find_rows ? lists.size() : 0, search_one, kSourcesAtOnce);
  if (seen.overall.tested > 0) {
    execution.pass_rates().record(route, seen);
  }
  if (search.rrf_constant) {
    const CopyFilter copies(reader);
    Rows fused = fuse_by_rank(std::move(lists), *search.rrf_constant, search.k,
                              [&](const Row& row) { return copies.identity_of(row); });
    lists.clear();
    lists.push_back(std::move(fused));
  }
  co_return lists;
}

}  // namespace csqld
