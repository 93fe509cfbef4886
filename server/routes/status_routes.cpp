#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "config/settings/json_node.hpp"
#include "planner/binding/bind.hpp"
#include "router/io/workers.hpp"
#include "server/console/assets.hpp"
#include "server/routes/request_context.hpp"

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
          {"collections", visible_collections(table, token_filter_or_false(access, table)).count()},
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

Task<> get_tables(const RequestContext& context) {
  std::string body;
  const std::function<void()> describe = [&] {
    OrderedJson tables = OrderedJson::array();
    for (const std::string& name : context.snapshot.catalog->table_names(context.access)) {
      tables.push_back(table_entry(*context.snapshot.catalog->find(name), context.access));
    }
    body = dump_as("tables", std::move(tables));
  };
  co_await offload(describe);
  co_await context.send_json(std::move(body));
}

Task<> get_jobs(const RequestContext& context) {
  OrderedJson jobs = OrderedJson::array();
  for (const JobStatus& job : context.daemon.engine.jobs().list()) {
    if (context.snapshot.catalog->allows(context.access, job.table) && !context.access.filter) {
      jobs.push_back(job_entry(job));
    }
  }
  return context.send_json(dump_as("jobs", std::move(jobs)));
}

Task<> get_metrics(const RequestContext& context) {
  return context.exchange.send(
      {200, "text/plain; version=0.0.4; charset=utf-8",
       context.daemon.metrics.render(context.snapshot, context.daemon.traffic, context.access)});
}

Task<> get_health(const RequestContext& context) {
  return context.send_json(R"({"status":"alive"})");
}

Task<> get_readiness(const RequestContext& context) {
  if (const auto reason = context.daemon.traffic.draining ? "the daemon is stopping"
                                                          : context.daemon.engine.upkeep().why_not_ready()) {
    throw Error(ErrorCode::Unavailable, *reason);
  }
  return context.send_json(R"({"status":"ready"})");
}

Task<> get_asset(const RequestContext& context) {
  const std::string_view path = context.exchange.path();
  const std::string_view name = path == "/" ? "index.html" : path.substr(path.rfind('/') + 1);
  const auto content = find_asset(name);
  if (!content || (path.starts_with("/console/") && name.ends_with(".json"))) {
    throw Error(ErrorCode::NotFound, "the console has no such file");
  }
  context.exchange.add_header("Content-Security-Policy", "default-src 'self'; frame-ancestors 'none'");
  context.exchange.add_header("Cache-Control", "no-cache");
  return context.exchange.send({200, asset_type(name), std::string(*content)});
}

}  // namespace csqld
