#pragma once

#include <memory>
#include <span>
#include <string>

#include "config/settings/settings.hpp"
#include "router/io/call.hpp"
#include "router/io/http/remote_service.hpp"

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
  Embedder() = default;
  Embedder(const Embedder&) = delete;
  Embedder& operator=(const Embedder&) = delete;
  virtual ~Embedder() = default;

  // Recent texts need no call.
  virtual Task<std::vector<Vector>> embed_queries(std::span<const std::string> texts, const Call& call) = 0;
  virtual Task<std::vector<Vector>> embed_documents(std::span<const std::string> texts, const Call& call) = 0;
};

std::shared_ptr<Embedder> make_embedder(const EmbedderSettings& settings);
std::shared_ptr<Embedder> make_openai_embedder(const EmbedderSettings& settings);

// A lexical vector: texts are near when they share words, whatever the words mean.
Vector embed_by_hashing(std::string_view text, std::size_t dimensions);

}  // namespace csqld
