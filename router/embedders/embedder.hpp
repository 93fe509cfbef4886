#pragma once

#include <memory>
#include <span>
#include <string>

#include "config/settings/settings.hpp"
#include "router/io/call.hpp"
#include "router/io/http/remote_service.hpp"

namespace csqld {

// Turns texts into vectors, one for each and in order. Safe to share between loops.
class Embedder {
 public:
  Embedder() = default;
  Embedder(const Embedder&) = delete;
  Embedder& operator=(const Embedder&) = delete;
  virtual ~Embedder() = default;

  // In one call at most; recent texts need none.
  virtual Task<std::vector<Vector>> embed_queries(std::span<const std::string> texts, const Call& call) = 0;
  virtual Task<std::vector<Vector>> embed_documents(std::span<const std::string> texts, const Call& call) = 0;
};

std::shared_ptr<Embedder> make_embedder(const EmbedderSettings& settings);
std::shared_ptr<Embedder> make_openai_embedder(const EmbedderSettings& settings);

// A lexical vector: texts are near when they share words, whatever the words mean.
Vector embed_by_hashing(std::string_view text, std::size_t dimensions);

}  // namespace csqld
