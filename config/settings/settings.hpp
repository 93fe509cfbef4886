#pragma once

#include <chrono>
#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "config/catalog/layout.hpp"
#include "config/catalog/space.hpp"
#include "config/settings/proxy.hpp"
#include "parser/syntax/syntax.hpp"

namespace csqld {

template <class T>
using ByName = std::map<std::string, T, std::less<>>;

using Milliseconds = std::chrono::milliseconds;

// A server that csqld calls.
struct Endpoint {
  Url url;
  std::string api_key;
  ByName<std::string> headers;
  std::optional<Proxy> proxy;
  std::filesystem::path ca_file;  // trusted in place of the system's authorities
  bool operator==(const Endpoint&) const = default;
};

// The defaults stay below the sizes at which a single Chroma node fails.
struct BackendLimits {
  std::size_t max_results = 30'000;
  std::size_t max_predicates = 200;
  std::size_t max_list_values = 8'000;  // in all the lists of one filter
  std::size_t max_search_length = 2'000;
  std::size_t max_write_rows = 1'000;
  std::size_t max_concurrent_reads = 64;

  static BackendLimits of_chroma_cloud() { return {300, 8, 8, 256, 300, 10}; }
  bool operator==(const BackendLimits&) const = default;
};

// Which columns of a PostgreSQL table are a row's own. One that is not given is found by its name or type.
struct ColumnRoles {
  std::vector<std::string> id;
  std::string document;
  std::string embedding;
  std::string metadata;
  bool operator==(const ColumnRoles&) const = default;
};

struct BackendSettings {
  enum class Type : std::uint8_t { Chroma, Embedded, Postgres };
  enum class Dialect : std::uint8_t { Auto, Single, Distributed };

  std::string name;
  Type type = Type::Chroma;
  Endpoint endpoint;
  Dialect dialect = Dialect::Auto;
  std::string tenant = "default_tenant";
  std::string database = "default_database";
  std::filesystem::path path;  // of an embedded backend
  std::string connection;      // of PostgreSQL, as libpq takes it; it may hold a password
  std::string server;          // what that names, with no password
  std::string schema = "public";
  ByName<ColumnRoles> columns;  // by table
  Space space = Space::Cosine;
  BackendLimits limits;
  bool expose_collections = false;
  std::string embedder;   // for exposed collections
  bool writable = false;  // for those that no table names
  std::vector<std::string> sealed;
  bool indexes_sealed = true;  // false if the rows are in memory anyway

  // Tells this store from any other, whatever the config calls it.
  std::string identity() const;
  bool operator==(const BackendSettings&) const = default;
};

struct EmbedderSettings {
  enum class Type : std::uint8_t { OpenAi, Hashing, MiniLm, ChromaFunction };
  static constexpr std::string_view kMiniLm = "all-MiniLM-L6-v2";

  std::string name;
  Type type = Type::OpenAi;
  Endpoint endpoint;
  std::string model;
  std::size_t dimensions = 0;  // 0: the model's own
  std::size_t cache_size = 1024;
  std::size_t batch_size = 32;  // the most texts in a request
  std::string query_prefix;
  std::string document_prefix;
  std::string record;  // if no config names it: see CollectionInfo::embedding_function

  // Tells it from any other in one statement.
  std::string identity() const { return name + record; }
  bool operator==(const EmbedderSettings&) const = default;
};

struct TableSettings {
  std::string name;
  std::string backend;
  Layout layout;
  std::string embedder;
  std::vector<std::string> sealed;
  std::string language = "english";  // of its documents, for keywords
  bool fallback_to_all = true;
  bool writable = false;
  bool is_ambiguous = false;   // it is no configured table, and several backends have the name
  std::optional<Space> space;  // of new collections; if not given, that of the others, or else cosine
};

enum class Role : std::uint8_t { Read, Write, Admin };

// What a caller may do.
struct Access {
  Role role = Role::Admin;
  std::optional<std::vector<std::string>> tables;  // names or patterns; all if not given
  std::optional<syntax::Expression> filter;
};

struct Token {
  std::string secret;
  Access access;
};

struct Limits {
  std::size_t max_body_bytes = std::size_t{16} << 20U;
  std::size_t max_nesting = 64;
  std::size_t max_terms = 100'000;
  std::size_t max_k = 10'000;
  std::size_t max_result_rows = 100'000;
  std::size_t max_query_bytes = std::size_t{256} << 20U;
  std::size_t max_memory_bytes = std::size_t{1} << 30U;
  std::size_t max_index_bytes = std::size_t{4} << 30U;
  Milliseconds timeout{30'000};
  Milliseconds max_timeout{3'600'000};
  std::size_t max_connections = 1024;
  std::size_t max_concurrent_queries = 128;
  std::size_t max_queued_queries = 512;
  Milliseconds request_timeout{10'000};
  Milliseconds idle_timeout{60'000};
};

struct StateSettings {
  enum class Type : std::uint8_t { UserFolder, Folder, Backend, Memory };

  Type type = Type::UserFolder;
  std::filesystem::path path;
  std::string backend;
  Milliseconds lease{2'000};
  Milliseconds settle{60'000};  // how late a request may reach its store
  bool operator==(const StateSettings&) const = default;
};

struct ListenerSettings {
  Address address{"127.0.0.1", 8710};
  std::filesystem::path certificate;
  std::filesystem::path private_key;
  std::size_t threads = 0;  // 0: one for each core
  bool operator==(const ListenerSettings&) const = default;
};

struct LogSettings {
  bool json = false;
  std::string level = "info";
  Milliseconds slow_query{1'000};
};

struct Settings {
  ListenerSettings listener;
  bool allow_unauthenticated = false;
  bool trust_recorded_embedders = false;
  std::vector<std::string> allowed_hosts;
  std::vector<std::string> cors_origins;
  LogSettings log;
  Limits limits;
  StateSettings state;
  Milliseconds refresh{5'000};
  ByName<BackendSettings> backends;
  ByName<EmbedderSettings> embedders;
  ByName<TableSettings> tables;
  std::vector<Token> tokens;

  bool takes_writes() const;
  // Throws if the listener is open to other machines by accident.
  void check_exposure() const;
};

// These throw an Error that gives the path of the setting at fault.
Settings load_settings(const std::filesystem::path& file);
Settings parse_settings(const std::string& json, const std::filesystem::path& folder);

std::optional<std::string> variable_if_set(const std::string& name);
// Empty if it is not set.
std::string environment_variable(const std::string& name);

}  // namespace csqld
