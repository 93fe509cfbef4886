#pragma once

#include "router/engine.hpp"
#include "server/http/session.hpp"
#include "server/metrics.hpp"

namespace csqld {

// What all routes share.
struct Daemon {
  Engine& engine;
  Traffic& traffic;
  Metrics metrics;
  Gate admission;
};

// One authenticated request to a route. A route answers, or throws for the service to answer.
struct Visit {
  Daemon& daemon;
  Exchange& exchange;
  const Snapshot& snapshot;
  const Access& access;
  std::string_view request_id;
  Clock::time_point began;

  double elapsed_ms() const {
    return std::chrono::duration<double, std::milli>(Clock::now() - began).count();
  }
  Task<> send_json(std::string body) const;
  // Waits for a place among the running queries. Throws if the daemon is overloaded or draining.
  Task<Gate::Permit> admit(Milliseconds patience) const;
  // Runs the statement once admitted, on behalf of this client, and counts and logs how it went.
  Task<QueryOutcome> run(QueryRequest& request, ResultSink& sink) const;
};

Task<> post_query(const Visit& visit);
Task<> post_rows(const Visit& visit);
Task<> get_tables(const Visit& visit);
Task<> get_jobs(const Visit& visit);
Task<> get_metrics(const Visit& visit);
Task<> get_health(const Visit& visit);
Task<> get_readiness(const Visit& visit);
Task<> get_asset(const Visit& visit);

// The routes of chromasql-server.
Task<> post_chromasql_execute(const Visit& visit);
Task<> get_chromasql_health(const Visit& visit);
Task<> get_chromasql_indices(const Visit& visit);

}  // namespace csqld
