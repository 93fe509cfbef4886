#include "server/output/metrics.hpp"

#include <prometheus/counter.h>
#include <prometheus/gauge.h>
#include <prometheus/histogram.h>
#include <prometheus/registry.h>
#include <prometheus/text_serializer.h>

namespace csqld {
namespace {

using prometheus::Counter;
using prometheus::Registry;

prometheus::Family<Counter>& counters(Registry& registry, const std::string& name, const std::string& help) {
  return prometheus::BuildCounter().Name(name).Help(help).Register(registry);
}

prometheus::Family<prometheus::Gauge>& gauges(Registry& registry, const std::string& name,
                                              const std::string& help) {
  return prometheus::BuildGauge().Name(name).Help(help).Register(registry);
}

}  // namespace

struct Metrics::Families {
  Registry registry;
  prometheus::Family<Counter>& queries =
      counters(registry, "csqld_queries_total", "Statements, by outcome: ok, partial or an error's code.");
  Counter& whole = queries.Add({{"outcome", "ok"}});
  Counter& partial = queries.Add({{"outcome", "partial"}});
  Counter& asked =
      counters(registry, "csqld_collections_asked_total", "Collections that statements read.").Add({});
  Counter& skipped = counters(registry, "csqld_collections_skipped_total",
                              "Collections that statements had no need to read.")
                         .Add({});
  Counter& rows_written = counters(registry, "csqld_rows_written_total", "Rows that clients wrote.").Add({});
  prometheus::Histogram& latency =
      prometheus::BuildHistogram()
          .Name("csqld_query_duration_seconds")
          .Help("Time from a statement's arrival to its answer.")
          .Register(registry)
          .Add({}, prometheus::Histogram::BucketBoundaries{0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05,
                                                           0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30});
};

Metrics::Metrics() : families_(std::make_unique<Families>()) {}
Metrics::~Metrics() = default;

void Metrics::note_answer(const QueryOutcome& outcome, double seconds) {
  note_rows_written(outcome.rows_written);
  (outcome.failed.empty() ? families_->whole : families_->partial).Increment();
  families_->latency.Observe(seconds);
  if (outcome.has_rows) {
    families_->asked.Increment(static_cast<double>(outcome.collections_queried));
    families_->skipped.Increment(
        static_cast<double>(outcome.collections_total - outcome.collections_queried));
  }
}

void Metrics::note_failure(ErrorCode code, double seconds) {
  families_->queries.Add({{"outcome", std::string(name_of(code))}}).Increment();
  families_->latency.Observe(seconds);
}

void Metrics::note_rows_written(std::size_t rows) {
  families_->rows_written.Increment(static_cast<double>(rows));
}

std::string Metrics::render(const Snapshot& snapshot, const Traffic& traffic, const Access& access) const {
  // These are read from where they are kept anyway.
  Registry now;
  auto& calls =
      counters(now, "csqld_backend_calls_total", "Requests to a backend, retries and upkeep included.");
  auto& errors =
      counters(now, "csqld_backend_errors_total", "Requests to a backend that failed or ran out of time.");
  for (const auto& [name, backend] : snapshot.services->backends) {
    calls.Add({{"backend", name}}).Increment(static_cast<double>(backend->counts().calls));
    errors.Add({{"backend", name}}).Increment(static_cast<double>(backend->counts().errors));
  }
  auto& flagged = gauges(now, "csqld_needs_repartition", "1 while the table's routing rules prune nothing.");
  for (const auto& [name, table] : snapshot.catalog->tables()) {
    if (snapshot.catalog->allows(access, name)) {
      flagged.Add({{"table", name}}).Set(table->integrity.needs_repartition() ? 1 : 0);
    }
  }
  gauges(now, "csqld_connections", "Open connections from clients.")
      .Add({})
      .Set(static_cast<double>(traffic.connections));
  gauges(now, "csqld_requests_running", "Requests that are being answered or are queued.")
      .Add({})
      .Set(static_cast<double>(traffic.requests));
  const prometheus::TextSerializer text;
  return text.Serialize(families_->registry.Collect()) + text.Serialize(now.Collect());
}

}  // namespace csqld
