#pragma once

#include <fmt/core.h>

#include "router/backends/embedded/embedded.hpp"
#include "router/engine.hpp"

namespace csqld::testing {

// An engine whose one table `t`, given as JSON, is in memory. Statements run to their end on this thread.
class MemoryEngine {
 public:
  MemoryEngine(const std::string& table, const ByName<Rows>& collections, std::size_t max_results,
               bool has_indexes = false)
      : engine_(settings_for(table, max_results, has_indexes),
                {[&](const BackendSettings& backend) { return make_embedded_backend(collections, backend); },
                 {},
                 {}}) {}

  ValueRows run(const std::string& sql, std::optional<Strategy> strategy = std::nullopt) {
    QueryRequest request;
    request.sql = sql;
    request.strategy = strategy;
    Collector collector;
    run_to_end(loop_, run(request, collector));
    return std::move(collector.collected);
  }

 private:
  struct Collector final : ResultSink {
    void start(std::vector<std::string> /*columns*/) override { collected.clear(); }
    bool can_start_again() const override { return true; }
    Task<> write(ValueRows& rows) override {
      collected.insert(collected.end(), rows.begin(), rows.end());
      co_return;
    }

    ValueRows collected;
  };

  // A small `max_results` makes a few rows take many pages.
  static Settings settings_for(const std::string& table, std::size_t max_results, bool has_indexes) {
    Settings settings = parse_settings(
        fmt::format(
            R"({{"backends": {{"b": {{"type": "embedded", "path": "-", "space": "l2"}}}}, "tables": {{"t": {}}}}})",
            table),
        {});
    settings.state.type = StateSettings::Type::Memory;
    settings.backends.at("b").limits.max_results = max_results;
    if (has_indexes) {
      settings.backends.at("b").indexes_sealed = true;
      settings.backends.at("b").sealed = {"*"};
    }
    return settings;
  }

  Task<> run(const QueryRequest& request, ResultSink& sink) {
    const Access everything;
    co_await engine_.run(request, everything, sink);
  }

  Engine engine_;
  asio::io_context loop_;
};

}  // namespace csqld::testing
