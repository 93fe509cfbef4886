#include "router/operators/query_vectors.hpp"

namespace csqld {
namespace {

struct TextsFor {
  EmbedderPtr embedder;
  std::set<std::string> texts;
};

void collect_texts(const Query& query, const StatementState& statement, ByName<TextsFor>& texts) {
  const bool gives_nothing = query.predicate.is_false();
  if (!gives_nothing || !query.joins.empty() || !query.prerequisites.empty()) {
    for_each_child(query, [&](const Query& child) { collect_texts(child, statement, texts); });
  }
  if (gives_nothing || !query.search) {
    return;
  }
  for (const SearchSource& source : query.search->sources) {
    if (source.embedder != nullptr &&
        !statement.embedded.contains({source.embedder->identity(), source.text})) {
      texts.try_emplace(source.embedder->identity(), TextsFor{source.embedder})
          .first->second.texts.insert(source.text);
    }
  }
}

}  // namespace

Task<> embed_texts(Execution& execution, const Query& query) {
  StatementState& statement = execution.statement();
  ByName<TextsFor> by_embedder;
  collect_texts(query, statement, by_embedder);
  for (const auto& entry : by_embedder) {
    const std::vector<std::string> texts(entry.second.texts.begin(), entry.second.texts.end());
    const Call call{execution.budget(), statement.trace_headers};
    const auto embedder = co_await execution.snapshot().embedder(*entry.second.embedder, call.budget);
    std::vector<Vector> vectors = co_await embedder->embed_queries(texts, call);
    for (std::size_t i = 0; i < texts.size(); ++i) {
      statement.embedded.emplace(std::pair(entry.first, texts[i]), std::move(vectors[i]));
    }
  }
}

const Vector& vector_of_source(RunContext context, const Query& query) {
  const SearchSource& source = query.search.value().sources[context.source];
  return source.embedder == nullptr
             ? source.vector
             : context.execution.statement().embedded.at({source.embedder->identity(), source.text});
}

}  // namespace csqld
