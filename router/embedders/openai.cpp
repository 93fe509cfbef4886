#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <mutex>

#include "parser/values/value_text.hpp"
#include "planner/cost/lru_map.hpp"
#include "router/embedders/embedder.hpp"
#include "router/io/json_reader.hpp"

namespace csqld {
namespace {

std::vector<Vector> decode_embeddings(std::string_view body, std::size_t expected) {
  const JsonDocument document(body);
  std::vector<Vector> vectors(expected);
  std::size_t position = 0;
  for (const JsonElement entry : array_of(member(document.root(), "data"), "data")) {
    const auto index = find_member(entry, "index");
    const std::size_t place = index ? count_of(*index, "index") : position;
    if (place >= expected) {
      throw MalformedJson("it has more vectors than there were texts");
    }
    vectors[place] = vector_of(member(entry, "embedding"), "an embedding");
    ++position;
  }
  if (std::ranges::any_of(vectors, &Vector::empty)) {
    throw MalformedJson("a text got no vector");
  }
  return vectors;
}

class OpenAiEmbedder final : public Embedder {
 public:
  explicit OpenAiEmbedder(const EmbedderSettings& settings)
      : settings_(settings),
        service_(settings.endpoint, "Authorization: Bearer ", kConcurrency),
        cache_(settings.cache_size) {}

  Task<std::vector<Vector>> embed_queries(std::span<const std::string> texts, const Call& call) override {
    std::map<std::string_view, Vector> known;
    std::vector<std::string> missing;
    for (const std::string& text : texts) {
      if (const auto [entry, fresh] = known.emplace(text, recall(text)); fresh && entry->second.empty()) {
        missing.push_back(text);
      }
    }
    if (!missing.empty()) {
      std::vector<Vector> fetched = co_await request(missing, call);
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

  Task<std::vector<Vector>> embed_documents(std::span<const std::string> texts, const Call& call) override {
    constexpr std::size_t kTextsPerRequest = 64;
    std::vector<Vector> vectors;
    while (vectors.size() < texts.size()) {
      const auto part =
          texts.subspan(vectors.size(), std::min(kTextsPerRequest, texts.size() - vectors.size()));
      std::vector<Vector> fetched = co_await request(part, call);
      std::ranges::move(fetched, std::back_inserter(vectors));
    }
    co_return vectors;
  }

 private:
  static constexpr std::size_t kConcurrency = 64;
  static constexpr std::size_t kLongestCachedText = 8192;

  Vector recall(const std::string& text) {
    const std::scoped_lock lock(mutex_);
    return cache_.peek(text) != nullptr ? cache_.use(text) : Vector();
  }

  void remember(const std::string& text, const Vector& vector) {
    if (settings_.cache_size > 0 && text.size() <= kLongestCachedText) {
      const std::scoped_lock lock(mutex_);
      cache_.use(text) = vector;
    }
  }

  Task<std::vector<Vector>> request(std::span<const std::string> texts, const Call& call) {
    Request request{
        "POST", settings_.endpoint.url.path.ends_with("/embeddings") ? "" : "/embeddings", {}, {}, {}};
    request.body = fmt::format(
        R"({{"model":{},"input":{}{}}})", to_json(settings_.model),
        to_json(Value(Value::Array(texts.begin(), texts.end()))),
        settings_.dimensions == 0 ? "" : fmt::format(R"(,"dimensions":{})", settings_.dimensions));
    std::vector<Vector> vectors;
    const RemoteService::Decode decode = [&](const std::string& body) {
      vectors = decode_embeddings(body, texts.size());
    };
    try {
      co_await service_.call(request, 0, call, decode);
    } catch (const Error& error) {
      throw Error(error.code(), fmt::format("embedder {}: {}", settings_.name, error.what()));
    }
    co_return vectors;
  }

  EmbedderSettings settings_;
  RemoteService service_;
  std::mutex mutex_;
  LruMap<std::string, Vector> cache_;
};

}  // namespace

std::shared_ptr<Embedder> make_openai_embedder(const EmbedderSettings& settings) {
  return std::make_shared<OpenAiEmbedder>(settings);
}

}  // namespace csqld
