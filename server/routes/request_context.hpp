#pragma once

#include "router/engine.hpp"
#include "server/http/session.hpp"
#include "server/output/metrics.hpp"

namespace csqld {

// What all routes share.
struct Daemon {
  Engine& engine;
  Traffic& traffic;
  Metrics metrics;
  Gate admission;
};

// One authenticated request to a route. A route answers, or throws for the service to answer.
struct RequestContext {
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
  void require_not_draining() const;
  // Waits for a place among the running queries. Throws if the daemon is overloaded or draining.
  Task<Gate::Permit> admit(Milliseconds patience) const;
  // Runs the statement once admitted, on behalf of this client, and counts and logs how it went.
  Task<QueryOutcome> run(QueryRequest& request, ResultSink& sink) const;
};

Task<> post_query(const RequestContext& context);
Task<> post_rows(const RequestContext& context);
Task<> delete_rows(const RequestContext& context);
Task<> get_tables(const RequestContext& context);
Task<> get_jobs(const RequestContext& context);
Task<> get_metrics(const RequestContext& context);
Task<> get_health(const RequestContext& context);
Task<> get_readiness(const RequestContext& context);
Task<> get_asset(const RequestContext& context);

// The routes of chromasql-server.
Task<> post_chromasql_execute(const RequestContext& context);
Task<> get_chromasql_health(const RequestContext& context);
Task<> get_chromasql_indices(const RequestContext& context);

}  // namespace csqld
