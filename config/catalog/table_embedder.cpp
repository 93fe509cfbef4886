#include "config/catalog/table_embedder.hpp"

#include <fmt/core.h>

#include "config/catalog/recorded_embedder.hpp"
#include "parser/base/error.hpp"
#include "parser/base/text.hpp"

namespace csqld {

EmbedderPtr embedder_of(const Table& table, const Settings& settings, std::optional<std::size_t> offset) {
  constexpr std::size_t kMiniLmDimension = 384;
  if (!table.settings->embedder.empty()) {
    return borrowed(settings.embedders.at(table.settings->embedder));
  }
  const auto refusal = [&](std::vector<std::string> named, const std::string& problem) {
    return StaleCatalog({table.name(), std::move(named)}, ErrorCode::InvalidQuery, problem, offset);
  };
  const Collection* recorder = nullptr;
  for (const Collection& collection : table.collections) {
    const std::string& record = collection.info.embedding_function;
    if (is_only_a_hint(record) || (!collection.info.dimension && !table.one_per_dimension.empty())) {
      continue;
    }
    recorder = recorder != nullptr ? recorder : &collection;
    if (!is_same_function(record, recorder->info.embedding_function)) {
      throw refusal({recorder->name, collection.name},
                    fmt::format("the collections {} and {} record different embedding functions; {}",
                                recorder->name, collection.name, how_to_name_an_embedder()));
    }
  }
  if (recorder != nullptr) {
    try {
      return std::make_shared<const EmbedderSettings>(recorded_embedder(
          recorder->info.embedding_function, settings.trust_recorded_embedders, environment_variable));
    } catch (const Error& error) {
      throw refusal({}, fmt::format("the embedding function that table {} records cannot be used: {}. Or {}",
                                    table.name(), error.what(), how_to_name_an_embedder()));
    }
  }
  const auto suits_minilm = [&](std::size_t at) {
    return table.collections[at].info.dimension == kMiniLmDimension;
  };
  if (!table.one_per_dimension.empty() && std::ranges::none_of(table.one_per_dimension, suits_minilm)) {
    throw refusal(
        {}, fmt::format("table {} has no embedder, and its vectors are not those of Chroma's default model, "
                        "which has dimension {}; {}",
                        table.name(), kMiniLmDimension, how_to_name_an_embedder()));
  }
  static const EmbedderSettings kDefault =
      recorded_embedder(R"({"name":"default"})", false, environment_variable);
  return borrowed(kDefault);
}

bool is_guess_for(const EmbedderSettings& embedder, const CollectionInfo& collection) {
  return !embedder.record.empty() && collection.dimension && is_only_a_hint(collection.embedding_function);
}

std::string how_to_name_an_embedder() {
  return R"(name the model with --embedder-url and --embedder-model, or under "embedders" in a config and as the )"
         R"(table's "embedder"; or give the vectors yourself)";
}

}  // namespace csqld
