#pragma once

#include <memory>
#include <mutex>
#include <set>
#include <span>
#include <string>

#include "config/settings/settings.hpp"
#include "planner/cost/lru_map.hpp"
#include "router/io/call.hpp"
#include "router/io/gate.hpp"

namespace csqld {

// The service will not embed one of the texts, even by itself.
class TextRefused : public Error {
 public:
  TextRefused(const std::string& message, std::size_t index)
      : Error(ErrorCode::BackendFailed, message), index_(index) {}

  std::size_t index() const { return index_; }

 private:
  std::size_t index_;
};

// Turns texts into vectors, one for each and in order. Safe to share between loops.
class Embedder {
 public:
  explicit Embedder(EmbedderSettings settings)
      : settings_(std::move(settings)), cache_(settings_.cache_size) {}
  Embedder(const Embedder&) = delete;
  Embedder& operator=(const Embedder&) = delete;
  virtual ~Embedder() = default;

  const EmbedderSettings& settings() const { return settings_; }

  // Recent texts need no call.
  Task<std::vector<Vector>> embed_queries(std::span<const std::string> texts, const Call& call);
  Task<std::vector<Vector>> embed_documents(std::span<const std::string> texts, const Call& call) {
    return embed(texts, Purpose::Document, call);
  }

  // Whether it has been seen to give the vectors of the collection with this id.
  bool has_matched(const std::string& collection_id) const;
  void note_match(const std::string& collection_id);

 protected:
  enum class Purpose : std::uint8_t { Query, Document };

  virtual Task<std::vector<Vector>> embed(std::span<const std::string> texts, Purpose purpose,
                                          const Call& call) = 0;
  const std::string& prefix_for(Purpose purpose) const {
    return purpose == Purpose::Query ? settings_.query_prefix : settings_.document_prefix;
  }

 private:
  Vector recall(const std::string& text);
  void remember(const std::string& text, const Vector& vector);

  EmbedderSettings settings_;
  mutable std::mutex mutex_;
  LruMap<std::string, Vector> cache_;
  std::set<std::string> matched_;
};

// They may read files, so they are not for an I/O thread.
std::shared_ptr<Embedder> make_embedder(const EmbedderSettings& settings);
std::shared_ptr<Embedder> make_openai_embedder(const EmbedderSettings& settings);
std::shared_ptr<Embedder> make_hashing_embedder(const EmbedderSettings& settings);
std::shared_ptr<Embedder> make_python_embedder(const EmbedderSettings& settings);

// The embedders that collections record, each made at its first use. Safe to share between loops.
class RecordedEmbedders {
 public:
  Task<std::shared_ptr<Embedder>> get(const EmbedderSettings& settings, const Budget& budget);

 private:
  // Each may be a process, and anyone who can write to Chroma can record another.
  static constexpr std::size_t kMostKept = 8;

  Gate turn_;
  LruMap<std::string, std::shared_ptr<Embedder>> by_record_{kMostKept};
};

// A lexical vector: texts are near when they share words, whatever the words mean.
Vector embed_by_hashing(std::string_view text, std::size_t dimensions);

}  // namespace csqld
