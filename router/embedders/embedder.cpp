#include "router/embedders/embedder.hpp"

#include <map>

#include "router/io/workers.hpp"

namespace csqld {

Vector Embedder::recall(const std::string& text) {
  const std::scoped_lock lock(mutex_);
  return cache_.peek(text) != nullptr ? cache_.use(text) : Vector();
}

void Embedder::remember(const std::string& text, const Vector& vector) {
  constexpr std::size_t kLongestCachedText = 8192;
  if (settings_.cache_size > 0 && text.size() <= kLongestCachedText) {
    const std::scoped_lock lock(mutex_);
    cache_.use(text) = vector;
  }
}

Task<std::vector<Vector>> Embedder::embed_queries(std::span<const std::string> texts, const Call& call) {
  std::map<std::string_view, Vector> known;
  std::vector<std::string> missing;
  for (const std::string& text : texts) {
    if (const auto [entry, fresh] = known.emplace(text, recall(text)); fresh && entry->second.empty()) {
      missing.push_back(text);
    }
  }
  if (!missing.empty()) {
    std::vector<Vector> fetched = co_await embed(missing, Purpose::Query, call);
    for (std::size_t i = 0; i < missing.size(); ++i) {
      remember(missing[i], fetched[i]);
      known.at(missing[i]) = std::move(fetched[i]);
    }
  }
  std::vector<Vector> vectors;
  for (const std::string& text : texts) {
    vectors.push_back(known.at(text));
  }
  co_return vectors;
}

bool Embedder::has_matched(const std::string& collection_id) const {
  const std::scoped_lock lock(mutex_);
  return matched_.contains(collection_id);
}

void Embedder::note_match(const std::string& collection_id) {
  const std::scoped_lock lock(mutex_);
  matched_.insert(collection_id);
}

std::shared_ptr<Embedder> make_embedder(const EmbedderSettings& settings) {
  switch (settings.type) {
    case EmbedderSettings::Type::OpenAi:
      return make_openai_embedder(settings);
    case EmbedderSettings::Type::Hashing:
      return make_hashing_embedder(settings);
    default:
      return make_python_embedder(settings);
  }
}

Task<std::shared_ptr<Embedder>> RecordedEmbedders::get(const EmbedderSettings& settings,
                                                       const Budget& budget) {
  const Gate::Permit permit = co_await turn_.enter(budget);
  if (by_record_.peek(settings.record) == nullptr) {
    const std::function<void()> make = [&] { by_record_.use(settings.record) = make_embedder(settings); };
    co_await offload(make);
  }
  co_return by_record_.use(settings.record);
}

}  // namespace csqld
