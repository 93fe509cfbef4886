#include "server/cli/demo/demo.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

namespace csqld {

Settings demo_settings() {
  Settings settings = parse_settings(fmt::format(R"({{
    "backends": {{"demo": {{"type": "embedded", "path": "demo", "space": "cosine"}}}},
    "embedders": {{"words": {{"type": "hashing", "dimensions": {}}}}},
    "tables": {{
      "sap_data": {{"embedder": "words", "sealed": ["sap_*"], "routing": [{{"type": "map", "key": "model", "values": {}}}]}},
      "grants": {{"collections": ["grants"], "sealed": ["grants"]}}
    }}
  }})",
                                                 kDemoDimensions, nlohmann::json(demo_homes()).dump()),
                                     {});
  settings.state.type = StateSettings::Type::Memory;
  return settings;
}

std::string demo_welcome(const std::string& url) {
  return fmt::format(R"(
The demo is ready. Open {0}/ in a browser, or paste these into another terminal.

Search one model; 3 of the 37 collections are asked:
  curl '{0}/v1/query?format=table' -d "SELECT id, distance, document FROM sap_data USING EMBEDDING (TEXT 'vendor invoice') WHERE model = 'Table' TOPK 5"

See why:
  curl '{0}/v1/query?format=table' -d "EXPLAIN SELECT id FROM sap_data WHERE model = 'Table' AND module = 'FI'"

Count, across all collections:
  curl '{0}/v1/query?format=table' -d "SELECT model, COUNT(*) AS n, MAX(size_kb) FROM sap_data GROUP BY model ORDER BY n DESC LIMIT 5"

Search only what one user may see:
  curl '{0}/v1/query?format=table' -d "SELECT id, team, document FROM sap_data USING EMBEDDING (TEXT 'invoice approval') WHERE team IN (SELECT team FROM grants WHERE user = 'bob') TOPK 5"

Ctrl-C stops it.
)",
                     url);
}

}  // namespace csqld
