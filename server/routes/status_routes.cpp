#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "config/json_node.hpp"
#include "planner/binding/bind.hpp"
#include "router/async/concurrently.hpp"
#include "server/console/assets.hpp"
#include "server/routes/visit.hpp"

namespace csqld {
namespace {

OrderedJson text_or_null(const std::string& text) {
  return text.empty() ? OrderedJson() : OrderedJson(text);
}

OrderedJson describe_rules(const Table& table) {
  OrderedJson rules = OrderedJson::array();
  for (const RoutingRule& rule : table.settings->layout.rules) {
    const std::string description = rule.describe();
    std::vector<std::string> keys;
    std::ranges::transform(rule.keys, std::back_inserter(keys), &Column::to_sql);
    rules.push_back({{"type", description.substr(0, description.find(' '))},
                     {"keys", keys},
                     {"description", description}});
  }
  return rules;
}

OrderedJson table_entry(const Table& table, const Access& access) {
  return {{"name", table.name()},
          {"collections", visible_collections(table, bind_token_filter(access, table.name())).count()},
          {"needs_repartition", table.integrity.needs_repartition()},
          // The reason may name a row or a collection that a filtered token is not to know of.
          {"repartition_reason", text_or_null(access.filter ? "" : table.integrity.repartition_reason)},
          {"writable", table.settings->writable},
          {"embedder", text_or_null(table.settings->embedder)},
          {"rules", describe_rules(table)}};
}

OrderedJson job_entry(const JobStatus& job) {
  const std::string_view ending = job.error.empty() ? "done" : "failed";
  return {{"id", job.id},
          {"kind", job.kind},
          {"table", job.table},
          {"state", job.ended ? ending : "running"},
          {"rows_done", job.rows_done},
          {"rows_total", job.rows_total},
          {"collections_done", job.collections_done},
          {"collections_total", job.collections_total},
          {"rows_moved", job.rows_moved},
          {"elapsed_ms",
           std::chrono::duration_cast<Milliseconds>(job.ended.value_or(Clock::now()) - job.began).count()},
          {"error", text_or_null(job.error)}};
}

std::string dump_as(const char* name, OrderedJson list) {
  return OrderedJson{{name, std::move(list)}}.dump(-1, ' ', false, OrderedJson::error_handler_t::replace);
}

std::string_view asset_type(std::string_view name) {
  static constexpr std::array<std::pair<std::string_view, std::string_view>, 4> kTypes = {
      {{".html", "text/html; charset=utf-8"},
       {".css", "text/css; charset=utf-8"},
       {".js", "text/javascript; charset=utf-8"},
       {".svg", "image/svg+xml"}}};
  const auto* found =
      std::ranges::find_if(kTypes, [&](const auto& type) { return name.ends_with(type.first); });
  return found == kTypes.end() ? "application/json" : found->second;
}

}  // namespace

Task<> get_tables(const Visit& visit) {
  std::string body;
  const std::function<void()> describe = [&] {
    OrderedJson tables = OrderedJson::array();
    for (const std::string& name : visit.snapshot.catalog->table_names()) {
      if (visit.access.may_see(name)) {
        tables.push_back(table_entry(*visit.snapshot.catalog->find(name), visit.access));
      }
    }
    body = dump_as("tables", std::move(tables));
  };
  co_await offload(describe);
  co_await visit.send_json(std::move(body));
}

Task<> get_jobs(const Visit& visit) {
  OrderedJson jobs = OrderedJson::array();
  for (const JobStatus& job : visit.daemon.engine.jobs().list()) {
    if (visit.access.may_see(job.table) && !visit.access.filter) {
      jobs.push_back(job_entry(job));
    }
  }
  return visit.send_json(dump_as("jobs", std::move(jobs)));
}

Task<> get_metrics(const Visit& visit) {
  return visit.exchange.send(
      {200, "text/plain; version=0.0.4; charset=utf-8",
       visit.daemon.metrics.render(visit.snapshot, visit.daemon.traffic, visit.access)});
}

Task<> get_health(const Visit& visit) {
  return visit.send_json(R"({"status":"alive"})");
}

Task<> get_readiness(const Visit& visit) {
  if (const auto reason = visit.daemon.traffic.draining ? "the daemon is stopping"
                                                        : visit.daemon.engine.upkeep().why_not_ready()) {
    throw Error(ErrorCode::Unavailable, *reason);
  }
  return visit.send_json(R"({"status":"ready"})");
}

Task<> get_asset(const Visit& visit) {
  const std::string_view path = visit.exchange.path();
  const std::string_view name = path == "/" ? "index.html" : path.substr(path.rfind('/') + 1);
  const auto content = find_asset(name);
  if (!content || (path.starts_with("/console/") && name.ends_with(".json"))) {
    throw Error(ErrorCode::NotFound, "the console has no such file");
  }
  visit.exchange.add_header("Content-Security-Policy", "default-src 'self'; frame-ancestors 'none'");
  visit.exchange.add_header("Cache-Control", "no-cache");
  return visit.exchange.send({200, asset_type(name), std::string(*content)});
}

}  // namespace csqld
