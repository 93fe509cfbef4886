#include "router/upkeep/embedder_check.hpp"

#include <fmt/core.h>

#include "config/catalog/table_embedder.hpp"
#include "planner/plan/scans.hpp"
#include "router/backends/collection_error.hpp"
#include "router/io/concurrently.hpp"

namespace csqld {
namespace {

constexpr std::size_t kRowsCompared = 3;

// Nothing if the collection is empty.
Task<std::optional<Rows>> rows_with_documents(Backend& backend, const Collection& collection,
                                              const Call& call) {
  constexpr std::size_t kMostRowsRead = 2'000;
  const auto prepared = prepare_scan(collection, {});
  const auto cursor = backend.open(collection.info, prepared, {{.document = true, .embedding = true}});
  Rows found;
  std::size_t read = 0;
  while (found.empty() && read < kMostRowsRead && !cursor->done()) {
    found = co_await cursor->next(kRowsCompared + (4 * read), call);
    read += found.size();
    std::erase_if(found, [](const Row& row) {
      return !row.document.is_string() || row.document.string().empty() || row.embedding.empty();
    });
  }
  found.resize(std::min(found.size(), kRowsCompared));
  co_return read == 0 ? std::nullopt : std::optional(std::move(found));
}

}  // namespace

OnUnread rethrow_unread(const Table& table) {
  return [&table](const Collection& collection, const Error& error) {
    rethrow_naming(table, collection, error);
  };
}

Task<EmbedderVerdict> compare_with_stored(const Snapshot& snapshot, const Collection& collection,
                                          Embedder& embedder, const Call& call, const OnUnread& on_unread) {
  // One model in 8 bits agrees with itself to 0.99, and its nearest relatives to less than 0.9.
  constexpr double kLeastSimilarity = 0.96;
  using Outcome = EmbedderVerdict::Outcome;
  std::optional<Rows> rows;
  try {
    rows = co_await rows_with_documents(snapshot.backend_of(collection), collection, call);
  } catch (const Error& error) {
    on_unread(collection, error);
  }
  if (!rows || rows->empty()) {
    co_return EmbedderVerdict{rows ? Outcome::NoDocuments : Outcome::NoRows,
                              "no document was found there to try it on"};
  }
  std::vector<std::string> documents;
  for (const Row& row : *rows) {
    documents.push_back(row.document.string());
  }
  const std::vector<Vector> made = co_await embedder.embed_documents(documents, call);
  std::vector<double> similarities;
  for (std::size_t i = 0; i < made.size(); ++i) {
    const Vector& stored = (*rows)[i].embedding;
    if (made[i].size() != stored.size()) {
      co_return EmbedderVerdict{Outcome::Differs, fmt::format("it gives dimension {}, and they have {}",
                                                              made[i].size(), stored.size())};
    }
    similarities.push_back(cosine_between(made[i], stored));
  }
  // The median, as a document may have been changed without its vector.
  std::ranges::sort(similarities);
  const double similarity = similarities[similarities.size() / 2];
  co_return EmbedderVerdict{
      similarity >= kLeastSimilarity ? Outcome::Matches : Outcome::Differs,
      fmt::format("a stored document's new vector has a cosine of {:.2f} with its stored one", similarity)};
}

Task<> confirm_guesses(const Snapshot& snapshot, const Table& table,
                       std::span<const Collection* const> collections, const EmbedderSettings& settings,
                       const Call& call, const OnUnread& on_unread) {
  constexpr std::size_t kAtOnce = 8;
  const std::shared_ptr<Embedder> embedder = co_await snapshot.embedder(settings, call.budget);
  std::vector<const Collection*> guessed;
  std::ranges::copy_if(collections, std::back_inserter(guessed), [&](const Collection* collection) {
    return is_guess_for(settings, collection->info) && !embedder->has_matched(collection->info.id);
  });
  const IndexedWork confirm = [&](std::size_t i) -> Task<> {
    const Collection& collection = *guessed[i];
    const EmbedderVerdict verdict =
        co_await compare_with_stored(snapshot, collection, *embedder, call, on_unread);
    if (verdict.outcome == EmbedderVerdict::Outcome::Matches) {
      embedder->note_match(collection.info.id);
    } else if (verdict.outcome != EmbedderVerdict::Outcome::NoRows) {
      const bool is_minilm = settings.type == EmbedderSettings::Type::MiniLm;
      throw StaleCatalog(
          {table.name(), {collection.name}}, ErrorCode::InvalidQuery,
          fmt::format("collection {} does not say which model made its vectors, and {} does not seem to "
                      "have: {}; {}{}",
                      collection.name, settings.name, verdict.evidence, how_to_name_an_embedder(),
                      is_minilm
                          ? fmt::format(". To use it all the same, give --embedder-model {}", settings.model)
                          : ""));
    }
  };
  co_await for_each_concurrently(guessed.size(), kAtOnce, confirm);
}

}  // namespace csqld
