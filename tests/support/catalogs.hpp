#pragma once

#include <fmt/core.h>

#include "config/catalog/catalog.hpp"
#include "config/statistics/statistics_builder.hpp"
#include "parser/syntax/parse.hpp"
#include "planner/binding/bind.hpp"
#include "planner/plan/build_plan.hpp"
#include "router/backends/chroma/dialect.hpp"

namespace csqld::testing {

// A catalog with one table `t`, given as JSON, over a Chroma that is never called. It has the collections
// that the table names and those in `contents`, which also get statistics.
inline Catalog make_catalog(const std::string& table, const ByName<Rows>& contents = {},
                            const std::string& limits = "{}", std::size_t dimension = 2) {
  Catalog::Sources sources;
  sources.settings = std::make_shared<const Settings>(parse_settings(
      fmt::format(
          R"({{"backends": {{"b": {{"type": "chroma", "url": "http://127.0.0.1:1", "limits": {}}}}}, "tables": {{"t": {}}}}})",
          limits, table),
      {}));
  const auto dialect = chroma::make_dialect({sources.settings->backends.at("b").limits});
  Listing listing;
  for (const std::string& name : sources.settings->tables.at("t").layout.named_collections()) {
    listing.collections[name] = {name, name, dimension, Space::Cosine, dialect};
  }
  for (const auto& [name, rows] : contents) {
    listing.collections[name] = {name, name, dimension, Space::Cosine, dialect};
    StatisticsBuilder builder;
    builder.add(rows);
    Statistics statistics = builder.finish();
    statistics.collection_id = name;
    statistics.sealed = true;
    sources.statistics[sources.settings->backends.at("b").identity() + "/" + name] =
        std::make_shared<const Statistics>(decode_statistics(encode_statistics(statistics)));
  }
  sources.listings["b"] = std::make_shared<const Listing>(std::move(listing));
  return Catalog(std::move(sources));
}

inline Query bind_sql(const Catalog& catalog, const std::string& sql) {
  return bind_select(parse_statement(sql).select, catalog, {});
}

// As for EXPLAIN. The options must outlive the plan.
inline Plan plan_sql(const PlanOptions& options, const std::string& sql) {
  return plan_query(std::make_shared<const Query>(bind_sql(options.catalog, sql)), false, options);
}

}  // namespace csqld::testing
