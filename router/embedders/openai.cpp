#include <fmt/core.h>

#include <algorithm>

#include "parser/values/value_text.hpp"
#include "router/embedders/embedder.hpp"
#include "router/io/http/remote_service.hpp"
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
      : Embedder(settings), service_(settings.endpoint, "Authorization: Bearer ", kConcurrency) {}

 private:
  static constexpr std::size_t kConcurrency = 64;

  // The first so many texts, as far as they fit one request.
  static std::vector<Value> batch_of(std::span<const std::string> texts, const std::string& prefix,
                                     std::size_t most) {
    // OpenAI takes 300,000 tokens in a request, and a token is at least a byte.
    constexpr std::size_t kMostBytes = 280'000;
    std::vector<Value> batch;
    std::size_t bytes = 0;
    for (const std::string& text : texts.first(std::min(most, texts.size()))) {
      bytes += prefix.size() + text.size();
      if (bytes > kMostBytes && !batch.empty()) {
        break;
      }
      batch.emplace_back(prefix + text);
    }
    return batch;
  }

  Task<std::vector<Vector>> embed(std::span<const std::string> texts, Purpose purpose,
                                  const Call& call) override {
    std::vector<Vector> vectors;
    for (std::size_t most = settings().batch_size; vectors.size() < texts.size();) {
      const Value batch(batch_of(texts.subspan(vectors.size()), prefix_for(purpose), most));
      try {
        std::vector<Vector> fetched = co_await request(batch, call);
        std::ranges::move(fetched, std::back_inserter(vectors));
      } catch (const Error& error) {
        // Services have no one way to say that a batch is too large, so any refusal of its content counts.
        const auto* failure = dynamic_cast<const RemoteFailure*>(&error);
        const unsigned status = failure != nullptr ? failure->status() : 0;
        const std::string message = fmt::format("embedder {}: {}", settings().name, error.what());
        if (status != 400 && status != 413 && status != 422 &&
            message.find("too large") == std::string::npos) {
          throw Error(error.code(), message);
        }
        most = batch.array().size() / 2;
        if (most == 0) {
          throw TextRefused(message, vectors.size());
        }
      }
    }
    co_return vectors;
  }

  Task<std::vector<Vector>> request(const Value& texts, const Call& call) {
    Request request{"POST", settings().endpoint.url.path.ends_with("/embeddings") ? "" : "/embeddings"};
    request.body = fmt::format(
        R"({{"model":{},"input":{}{}}})", to_json(settings().model), to_json(texts),
        settings().dimensions == 0 ? "" : fmt::format(R"(,"dimensions":{})", settings().dimensions));
    std::vector<Vector> vectors;
    const RemoteService::Decode decode = [&](const std::string& body) {
      vectors = decode_embeddings(body, texts.array().size());
    };
    co_await service_.call(request, 0, call, decode);
    co_return vectors;
  }

  RemoteService service_;
};

}  // namespace

std::shared_ptr<Embedder> make_openai_embedder(const EmbedderSettings& settings) {
  return std::make_shared<OpenAiEmbedder>(settings);
}

}  // namespace csqld
