#include <algorithm>
#include <cctype>
#include <cmath>
#include <numeric>

#include "parser/base/text.hpp"
#include "router/embedders/embedder.hpp"
#include "router/io/workers.hpp"

namespace csqld {
namespace {

bool is_in_word(char c) {
  return std::isalnum(static_cast<unsigned char>(c)) != 0 || static_cast<unsigned char>(c) >= 0x80U;
}

// Each word adds to a few places, so that two words that share one place still differ.
void add_word(Vector& vector, std::string_view word) {
  constexpr std::uint64_t kPlacesPerWord = 4;
  const bool plural = word.size() > 3 && word.ends_with('s') && !word.ends_with("ss");
  const std::uint64_t word_hash = hash_bytes(word.substr(0, word.size() - (plural ? 1 : 0)));
  for (std::uint64_t place = 0; place < kPlacesPerWord; ++place) {
    const std::uint64_t hash = mix_hashes(word_hash, place);
    vector[(hash >> 1U) % vector.size()] += hash % 2 == 0 ? 1.0F : -1.0F;
  }
}

class HashingEmbedder final : public Embedder {
 public:
  using Embedder::Embedder;

 private:
  Task<std::vector<Vector>> embed(std::span<const std::string> texts, Purpose purpose,
                                  const Call& call) override {
    constexpr std::size_t kLongText = 10'000;
    std::vector<Vector> vectors;
    const std::function<void()> work = [&] {
      for (const std::string& text : texts) {
        vectors.push_back(embed_by_hashing(prefix_for(purpose) + text, settings().dimensions));
      }
    };
    co_await offload_if(texts.size() != 1 || texts.front().size() > kLongText, work, call.budget);
    co_return vectors;
  }
};

}  // namespace

Vector embed_by_hashing(std::string_view text, std::size_t dimensions) {
  Vector vector(dimensions);
  const std::string lower = ascii_lower(text);
  for (auto word = std::ranges::find_if(lower, is_in_word); word != lower.end();) {
    const auto end = std::find_if_not(word, lower.end(), is_in_word);
    add_word(vector, {word, end});
    word = std::find_if(end, lower.end(), is_in_word);
  }
  const float length = std::sqrt(std::inner_product(vector.begin(), vector.end(), vector.begin(), 0.0F));
  for (float& element : vector) {
    element /= std::max(length, 1.0F);
  }
  return vector;
}

std::shared_ptr<Embedder> make_hashing_embedder(const EmbedderSettings& settings) {
  return std::make_shared<HashingEmbedder>(settings);
}

}  // namespace csqld
