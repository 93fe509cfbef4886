#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "config/settings/fields.hpp"
#include "config/settings/layout_reader.hpp"
#include "config/settings/postgres_url.hpp"
#include "config/settings/settings.hpp"
#include "config/text/text_file.hpp"
#include "config/text/words.hpp"
#include "parser/base/error.hpp"
#include "parser/base/text.hpp"
#include "parser/syntax/parse.hpp"

namespace csqld {
namespace {

template <class Parse>
auto parsed_at(const JsonNode& node, const std::string& text, Parse parse) {
  try {
    return parse(text);
  } catch (const Error& error) {
    node.fail(error.what());
  }
}

std::string read_secret(const JsonNode& node) {
  std::string text = node.text();
  if (text.starts_with("env:")) {
    const std::string name = text.substr(4);
    text = std::string(trim(environment_variable(name)));
    if (text.empty()) {
      node.fail(fmt::format("the environment variable {} is not set", name));
    }
  }
  if (std::ranges::any_of(text, [](char c) { return static_cast<unsigned char>(c) < ' '; })) {
    node.fail("the value may not hold line breaks or other control characters");
  }
  return text;
}

void read_headers(const JsonNode& node, ByName<std::string>& headers) {
  static constexpr std::array<std::string_view, 6> kOwnHeaders = {
      "host", "connection", "content-length", "content-type", "transfer-encoding", "accept-encoding"};
  for (const JsonNode& header : node.members()) {
    const std::string name = ascii_lower(header.key());
    if (name.empty() || percent_encode(name) != name) {
      header.fail("a header's name takes letters, digits, hyphens and underscores");
    }
    if (std::ranges::count(kOwnHeaders, name) > 0) {
      header.fail("csqld sets this header itself");
    }
    if (std::ranges::any_of(headers,
                            [&](const auto& other) { return equals_ignoring_case(other.first, name); })) {
      header.fail("the header is given twice");
    }
    headers[header.key()] = read_secret(header);
  }
}

template <class T>
Field reference(const char* key, std::string& to, const ByName<T>& defined) {
  return {key, [&to, &defined](const JsonNode& node) {
            to = node.text();
            if (!defined.contains(to)) {
              std::vector<std::string> names;
              for (const auto& [name, entry] : defined) {
                names.push_back(name);
              }
              node.fail(fmt::format("no {} is named \"{}\"{}", node.key(), to, did_you_mean(to, names)));
            }
          }};
}

class SettingsReader {
 public:
  explicit SettingsReader(std::filesystem::path folder) : folder_(std::move(folder)) {}

  Settings read(const JsonNode& root) {
    Settings& s = settings_;
    read_fields(root, {{"listen", [&](const JsonNode& node) { read_listen(node); }},
                       {"tls", [&](const JsonNode& node) { read_tls(node); }},
                       field("threads", s.listener.threads, 1, 1024),
                       field("allow_unauthenticated", s.allow_unauthenticated),
                       field("trust_recorded_embedders", s.trust_recorded_embedders),
                       field("allowed_hosts", s.allowed_hosts),
                       field("cors_origins", s.cors_origins),
                       field("refresh_ms", s.refresh, 10),
                       {"log", [&](const JsonNode& node) { read_log(node); }},
                       {"limits", [&](const JsonNode& node) { read_limits(node); }},
                       each_member("embedders", &SettingsReader::read_embedder),
                       each_member("backends", &SettingsReader::read_backend),
                       each_member("tables", &SettingsReader::read_table),
                       {"state", [&](const JsonNode& node) { read_state(node); }},
                       {"tokens", [&](const JsonNode& node) { read_tokens(node); }}});
    if (s.backends.empty()) {
      root.at("backends").fail("at least one backend is required");
    }
    return std::move(settings_);
  }

 private:
  Field each_member(const char* key, void (SettingsReader::*read_one)(const JsonNode&)) {
    return {key, [this, read_one](const JsonNode& node) {
              for (const JsonNode& member : node.members()) {
                if (member.key().empty() || member.key().find_first_of("/*") != std::string::npos) {
                  member.fail("a name may not be empty or hold / or *");
                }
                (this->*read_one)(member);
              }
            }};
  }

  Field path(const char* key, std::filesystem::path& to) const {
    return {key, [this, &to](const JsonNode& node) { to = (folder_ / node.text()).lexically_normal(); }};
  }

  // `key_header` is where its "api_key" goes.
  void read_endpoint(const JsonNode& node, Endpoint& endpoint, std::string_view key_header,
                     bool may_have_query, std::vector<Field> fields) const {
    const auto locate = [&](const std::string& text) {
      endpoint.url = Url::parse(text, may_have_query);
      return proxy_for(endpoint.url, environment_variable);
    };
    fields.insert(
        fields.begin(),
        {read_elsewhere("type"),
         {"url", [&](const JsonNode& url) { endpoint.proxy = parsed_at(url, read_secret(url), locate); }},
         {"api_key", [&](const JsonNode& key) { endpoint.api_key = read_secret(key); }},
         {"headers", [&](const JsonNode& headers) { read_headers(headers, endpoint.headers); }},
         path("ca_file", endpoint.ca_file)});
    read_fields(node, fields);
    node.at("url");
    for (const auto& [name, value] : endpoint.headers) {
      if (!endpoint.api_key.empty() && equals_ignoring_case(name, key_header)) {
        node.at("headers").at(name).fail(R"("api_key" is sent in this header; give one or the other)");
      }
    }
  }

  void read_listen(const JsonNode& node) {
    settings_.listener.address =
        parsed_at(node, node.text(), [](const std::string& text) { return Address::parse(text); });
  }

  void read_tls(const JsonNode& node) {
    ListenerSettings& listener = settings_.listener;
    read_fields(node, {path("certificate", listener.certificate), path("private_key", listener.private_key)});
    node.at("certificate");
    node.at("private_key");
  }

  void read_log(const JsonNode& node) {
    LogSettings& log = settings_.log;
    read_fields(node,
                {{"format", [&](const JsonNode& format) { log.json = format.choice({"text", "json"}) == 1; }},
                 {"level",
                  [&](const JsonNode& level) {
                    level.choice({"debug", "info", "warning", "error"});
                    log.level = level.text();
                  }},
                 field("slow_query_ms", log.slow_query, 0)});
  }

  void read_limits(const JsonNode& node) {
    Limits& l = settings_.limits;
    // Parsing recurses, so nesting has a ceiling that the stack can hold.
    read_fields(
        node, {field("max_body_bytes", l.max_body_bytes), field("max_nesting", l.max_nesting, 1, 512),
               field("max_terms", l.max_terms), field("max_k", l.max_k),
               field("max_result_rows", l.max_result_rows), field("max_query_bytes", l.max_query_bytes),
               field("max_memory_bytes", l.max_memory_bytes), field("max_index_bytes", l.max_index_bytes, 0),
               field("timeout_ms", l.timeout), field("max_timeout_ms", l.max_timeout),
               field("max_connections", l.max_connections),
               field("max_concurrent_queries", l.max_concurrent_queries),
               field("max_queued_queries", l.max_queued_queries, 0),
               field("request_timeout_ms", l.request_timeout), field("idle_timeout_ms", l.idle_timeout)});
    // A config that allows one request much must not be undone by the default for all together.
    if (!node.find("max_memory_bytes")) {
      l.max_memory_bytes = std::max({l.max_memory_bytes, 4 * l.max_query_bytes, 16 * l.max_body_bytes});
    }
  }

  void read_embedder(const JsonNode& node) {
    EmbedderSettings& embedder = settings_.embedders[node.key()];
    embedder.name = node.key();
    embedder.type =
        static_cast<EmbedderSettings::Type>(node.at("type").choice({"openai", "hashing", "minilm"}));
    std::vector<Field> fields = {field("batch_size", embedder.batch_size),
                                 field("cache_size", embedder.cache_size, 0),
                                 prefix_field("query_prefix", embedder.query_prefix),
                                 prefix_field("document_prefix", embedder.document_prefix)};
    if (embedder.type != EmbedderSettings::Type::MiniLm) {
      fields.push_back(field("dimensions", embedder.dimensions, 1, 65'536));
    }
    if (embedder.type != EmbedderSettings::Type::OpenAi) {
      const bool hashes = embedder.type == EmbedderSettings::Type::Hashing;
      embedder.model = hashes ? "hashing" : EmbedderSettings::kMiniLm;
      embedder.dimensions = hashes ? 128 : 0;
      fields.push_back(read_elsewhere("type"));
      read_fields(node, fields);
      return;
    }
    fields.push_back(field("model", embedder.model));
    read_endpoint(node, embedder.endpoint, "Authorization", true, std::move(fields));
    node.at("model");
  }

  static void read_backend_limits(const JsonNode& node, BackendLimits& l) {
    // A page overlaps the one before it by a row, so it needs room for two.
    read_fields(
        node,
        {field("max_results", l.max_results, 2), field("max_predicates", l.max_predicates),
         field("max_list_values", l.max_list_values), field("max_search_length", l.max_search_length),
         field("max_write_rows", l.max_write_rows), field("max_concurrent_reads", l.max_concurrent_reads)});
  }

  void read_chroma(const JsonNode& node, BackendSettings& backend, std::vector<Field> fields) const {
    const auto read_dialect = [&](const JsonNode& dialect) {
      backend.dialect =
          static_cast<BackendSettings::Dialect>(dialect.choice({"auto", "single", "distributed"}));
    };
    fields.insert(
        fields.end(),
        {{"dialect", read_dialect}, field("tenant", backend.tenant), field("database", backend.database)});
    read_endpoint(node, backend.endpoint, "X-Chroma-Token", false, std::move(fields));
    if (backend.endpoint.url.address.host.ends_with(".trychroma.com")) {
      backend.limits = BackendLimits::of_chroma_cloud();
    }
    if (const auto limits = node.find("limits")) {
      read_backend_limits(*limits, backend.limits);
    }
  }

  static void read_postgres(const JsonNode& node, BackendSettings& backend, std::vector<Field> fields) {
    constexpr std::size_t kUsualConnections = 16;
    const auto read_columns = [&](const JsonNode& tables) {
      for (const JsonNode& table : tables.members()) {
        ColumnRoles& roles = backend.columns[table.key()];
        read_fields(table, {field("id", roles.id), field("document", roles.document),
                            field("embedding", roles.embedding), field("metadata", roles.metadata)});
      }
    };
    fields.insert(fields.end(), {read_elsewhere("type"),
                                 read_elsewhere("url"),
                                 field("schema", backend.schema),
                                 {"columns", read_columns},
                                 field("space", backend.space)});
    read_fields(node, fields);
    backend.connection = read_secret(node.at("url"));
    backend.server = parsed_at(node.at("url"), backend.connection, postgres_server_in);
    BackendLimits& l = backend.limits;
    l.max_concurrent_reads = kUsualConnections;
    if (const auto limits = node.find("limits")) {
      read_fields(*limits, {field("max_results", l.max_results, 2), field("max_write_rows", l.max_write_rows),
                            field("max_concurrent_reads", l.max_concurrent_reads)});
    }
  }

  void read_backend(const JsonNode& node) {
    BackendSettings& backend = settings_.backends[node.key()];
    backend.name = node.key();
    backend.type =
        static_cast<BackendSettings::Type>(node.at("type").choice({"chroma", "embedded", "postgres"}));
    std::vector<Field> fields = {field("expose_collections", backend.expose_collections),
                                 reference("embedder", backend.embedder, settings_.embedders),
                                 field("sealed", backend.sealed)};
    if (backend.type == BackendSettings::Type::Embedded) {
      fields.insert(fields.end(),
                    {read_elsewhere("type"), path("path", backend.path), field("space", backend.space)});
      read_fields(node, fields);
      node.at("path");
      backend.indexes_sealed = false;
      return;
    }
    fields.insert(fields.end(), {field("writable", backend.writable), read_elsewhere("limits")});
    if (backend.type == BackendSettings::Type::Postgres) {
      read_postgres(node, backend, std::move(fields));
    } else {
      read_chroma(node, backend, std::move(fields));
    }
    if (backend.writable && !backend.expose_collections) {
      node.at("writable")
          .fail(R"(it is for exposed collections; set "expose_collections", or put it in a table)");
    }
  }

  void read_table(const JsonNode& node) {
    TableSettings& table = settings_.tables[node.key()];
    table.name = node.key();
    if (settings_.backends.size() == 1) {
      table.backend = settings_.backends.begin()->first;
    }
    read_fields(node,
                {reference("backend", table.backend, settings_.backends),
                 reference("embedder", table.embedder, settings_.embedders),
                 {"sealed",
                  [&](const JsonNode& names) { table.sealed = read_collection_names(names, table.backend); }},
                 {"language",
                  [&](const JsonNode& name) {
                    table.language = stemmed_languages()[name.choice(stemmed_languages())];
                  }},
                 field("fallback_to_all", table.fallback_to_all),
                 field("writable", table.writable),
                 {"space", [&](const JsonNode& space) { table.space = read_space(space); }},
                 read_elsewhere("collections"),
                 read_elsewhere("routing")});
    if (table.backend.empty()) {
      node.at("backend");
    }
    const BackendSettings& backend = settings_.backends.at(table.backend);
    if (backend.expose_collections && !node.find("collections") && !node.find("routing")) {
      // It only adds settings to the exposed collection of its name.
      table.layout = parse_layout(Json{{"collections", {table.name}}}.dump());
      table.embedder = table.embedder.empty() ? backend.embedder : table.embedder;
      table.writable = node.find("writable") ? table.writable : backend.writable;
    } else {
      table.layout = read_layout(node, table.backend, folder_);
    }
    check_collections(node, table);
  }

  void check_collections(const JsonNode& node, const TableSettings& table) const {
    auto names = table.layout.named_collections();
    names.insert(names.end(), table.layout.collections.begin(), table.layout.collections.end());
    if (names.empty()) {
      node.fail(R"(the table has no collections; list them in "collections" or in a "routing" rule)");
    }
    for (const std::string& name : names) {
      const std::size_t slash = name.find('/');
      const auto backend =
          settings_.backends.find(slash == std::string::npos ? table.backend : name.substr(0, slash));
      if (backend == settings_.backends.end()) {
        node.fail(fmt::format("\"{}\" names a backend that is not defined", name));
      }
      if (table.writable && backend->second.type == BackendSettings::Type::Embedded) {
        node.at("writable").fail(fmt::format("\"{}\" is in an embedded backend, which is read-only", name));
      }
    }
  }

  void read_state(const JsonNode& node) {
    StateSettings& state = settings_.state;
    read_fields(node, {path("path", state.path), reference("backend", state.backend, settings_.backends),
                       field("lease_ms", state.lease, 50), field("settle_ms", state.settle, 0)});
    if (state.path.empty() == state.backend.empty()) {
      node.fail(R"(give either "path" or "backend")");
    }
    state.type = state.path.empty() ? StateSettings::Type::Backend : StateSettings::Type::Folder;
    if (!state.backend.empty() &&
        settings_.backends.at(state.backend).type == BackendSettings::Type::Embedded) {
      node.at("backend").fail("state needs a chroma or postgres backend, as an embedded one is read-only");
    }
  }

  void read_tokens(const JsonNode& list) {
    for (const JsonNode& node : list.elements()) {
      Token token;
      Access& access = token.access;
      access.role = Role::Read;
      read_fields(node, {read_elsewhere("token"),
                         {"role",
                          [&](const JsonNode& role) {
                            access.role = static_cast<Role>(role.choice({"read", "write", "admin"}));
                          }},
                         {"tables", [&](const JsonNode& tables) { access.tables = tables.texts(); }},
                         {"filter", [&](const JsonNode& filter) {
                            access.filter = parsed_at(filter, filter.text(), parse_condition);
                          }}});
      token.secret = read_secret(node.at("token"));
      if (std::ranges::find(settings_.tokens, token.secret, &Token::secret) != settings_.tokens.end()) {
        node.at("token").fail("an earlier entry has the same token");
      }
      settings_.tokens.push_back(std::move(token));
    }
  }

  std::filesystem::path folder_;
  Settings settings_;
};

}  // namespace

Settings parse_settings(const std::string& json, const std::filesystem::path& folder) {
  const Json document = parse_json_document(json);
  return SettingsReader(folder).read(JsonNode(document));
}

Settings load_settings(const std::filesystem::path& file) {
  const std::string text = read_text_file(file);
  try {
    return parse_settings(text, std::filesystem::absolute(file).parent_path());
  } catch (const Error& error) {
    throw Error(ErrorCode::InvalidConfig, file.string() + ": " + error.what());
  }
}

}  // namespace csqld
