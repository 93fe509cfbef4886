#pragma once

#include "server/routes/request_context.hpp"

namespace csqld {

// The HTTP API: checks who is asking, and hands the request to its route.
class Service final : public HttpHandler {
 public:
  Service(Engine& engine, Traffic& traffic);

  void apply(const Limits& limits);

  Limits limits() const override { return daemon_.engine.snapshot()->settings().limits; }
  MemoryPool& memory() override { return daemon_.engine.memory(); }
  std::size_t body_limit(const Message& head) const override;
  Task<> handle(Exchange& exchange, std::optional<Error> refusal) override;

 private:
  Task<> dispatch(Exchange& exchange, const std::optional<Error>& refusal);
  std::string request_id_for(const Message& request);

  Daemon daemon_;
  std::string id_prefix_;
  std::atomic<std::uint64_t> requests_ = 0;
};

}  // namespace csqld
