#include "config/settings/source_flags.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "config/settings/postgres_url.hpp"
#include "parser/base/error.hpp"
#include "parser/base/text.hpp"

namespace csqld {
namespace {

using FlagsJson = nlohmann::json;

[[noreturn]] void refuse_flag(std::string_view flag, std::string_view problem) {
  throw Error(ErrorCode::InvalidConfig, fmt::format("{}: {}", flag, problem));
}

std::string as_shell_word(const std::string& text) {
  const auto is_plain = [](char c) {
    return std::isalnum(static_cast<unsigned char>(c)) != 0 ||
           std::string_view("/._-").find(c) != std::string::npos;
  };
  if (std::ranges::all_of(text, is_plain)) {
    return text;
  }
  std::string quoted = "'";
  for (const char c : text) {
    quoted += c == '\'' ? R"('\'')" : std::string(1, c);
  }
  return quoted + "'";
}

std::string url_of_flag(std::string_view flag, const std::string& text, bool may_have_query) {
  std::string url = text.find("://") == std::string::npos ? "http://" + text : text;
  try {
    Url::parse(url, may_have_query);
  } catch (const Error& error) {
    refuse_flag(flag, error.what());
  }
  return url;
}

// Those who use PersistentClient have a folder, and no server yet.
void refuse_folder(const std::string& text) {
  constexpr std::string_view kScheme = "file://";
  std::filesystem::path path = text.substr(text.starts_with(kScheme) ? kScheme.size() : 0);
  std::error_code ignored;
  if (path.string().find_first_of("./~") != 0 && !std::filesystem::exists(path, ignored)) {
    return;
  }
  if (path.filename() == "chroma.sqlite3") {
    path = path.has_parent_path() ? path.parent_path() : ".";
  }
  refuse_flag("--chroma",
              fmt::format("csqld needs a server's URL, not a folder. Start one with `chroma run --path "
                          "{}`, and give --chroma http://localhost:8000",
                          as_shell_word(path.string())));
}

void add_key(FlagsJson& endpoint, std::string_view flag, const std::string& variable) {
  if (variable.empty()) {
    return;
  }
  // It is not quoted, as someone may have given the key itself.
  if (environment_variable(variable).empty()) {
    refuse_flag(flag, "it takes the name of an environment variable, and none of that name is set");
  }
  endpoint["api_key"] = "env:" + variable;
}

FlagsJson embedder_of_flags(const SourceFlags& flags) {
  if (flags.embedder_url.empty()) {
    if (flags.embedder_model != EmbedderSettings::kMiniLm || !flags.embedder_key_variable.empty()) {
      refuse_flag("--embedder-url", fmt::format("it is needed for any model but {}, which runs here",
                                                EmbedderSettings::kMiniLm));
    }
    return {{"type", "minilm"}};
  }
  if (flags.embedder_model.empty()) {
    refuse_flag("--embedder-model", "it is needed with --embedder-url");
  }
  FlagsJson embedder = {{"type", "openai"},
                        {"url", url_of_flag("--embedder-url", flags.embedder_url, true)},
                        {"model", flags.embedder_model}};
  add_key(embedder, "--embedder-key-env", flags.embedder_key_variable);
  return embedder;
}

FlagsJson chroma_of_flags(const SourceFlags& flags) {
  refuse_folder(flags.chroma_url);
  const std::string server = flags.chroma_url.substr(0, flags.chroma_url.rfind("/api/v2"));
  FlagsJson backend = {{"type", "chroma"}, {"url", url_of_flag("--chroma", server, false)}};
  for (const auto& [key, name] : {std::pair("tenant", flags.tenant), {"database", flags.database}}) {
    if (!name.empty()) {
      backend[key] = name;
    }
  }
  add_key(backend, "--api-key-env", flags.api_key_variable);
  return backend;
}

FlagsJson postgres_of_flags(const SourceFlags& flags) {
  try {
    if (!flags.postgres_url.starts_with("env:")) {
      postgres_server_in(flags.postgres_url);
    }
  } catch (const Error& error) {
    refuse_flag("--postgres", error.what());
  }
  return {{"type", "postgres"},
          {"url", flags.postgres_url},
          {"schema", flags.schema.empty() ? BackendSettings().schema : flags.schema}};
}

// The flags are short for a config, which is read as any other.
FlagsJson config_of_flags(const SourceFlags& flags) {
  FlagsJson config;
  if (!flags.chroma_url.empty()) {
    config["backends"]["chroma"] = chroma_of_flags(flags);
  } else if (!(flags.tenant + flags.database + flags.api_key_variable).empty()) {
    refuse_flag("--chroma", "it is needed with --tenant, --database or --api-key-env");
  }
  if (!flags.postgres_url.empty()) {
    config["backends"]["postgres"] = postgres_of_flags(flags);
  } else if (!flags.schema.empty()) {
    refuse_flag("--postgres", "it is needed with --schema");
  }
  if (!(flags.embedder_url + flags.embedder_model + flags.embedder_key_variable).empty()) {
    config["embedders"][flags.embedder_model] = embedder_of_flags(flags);
  }
  for (FlagsJson& backend : config["backends"]) {
    backend["expose_collections"] = true;
    backend["writable"] = flags.writable;
    if (!flags.sealed.empty()) {
      backend["sealed"] = flags.sealed;
    }
    if (config.contains("embedders")) {
      backend["embedder"] = flags.embedder_model;
    }
  }
  return config;
}

}  // namespace

Settings settings_from(const SourceFlags& flags) {
  Settings settings =
      flags.config_file.empty()
          ? parse_settings(config_of_flags(flags).dump(-1, ' ', false, FlagsJson::error_handler_t::replace),
                           {})
          : load_settings(flags.config_file);
  settings.trust_recorded_embedders = settings.trust_recorded_embedders || flags.trust_recorded_embedders;
  return settings;
}

}  // namespace csqld
