#include "server/cli/source_options.hpp"

#include <CLI/CLI.hpp>

namespace csqld {
namespace {

constexpr const char* kServerFlags = "In place of a config file";

}  // namespace

void add_source_options(CLI::App& command, SourceFlags& flags) {
  const auto add = [&](const char* name, auto& value, const char* type, const char* help) {
    return command.add_option(name, value, help)->type_name(type)->group(kServerFlags);
  };
  command.add_option("--config", flags.config_file, "The config file")->type_name("FILE");
  command.add_flag("--trust-recorded-embedders", flags.trust_recorded_embedders,
                   "Use a collection's embedding function whatever address, key or code it names");
  add("--chroma", flags.chroma_url, "URL", "A Chroma server; each of its collections is a table");
  add("--postgres", flags.postgres_url, "URL",
      "A PostgreSQL database, or env:VARIABLE; its tables are tables too");
  add("--schema", flags.schema, "NAME", "PostgreSQL's schema, if not public");
  add("--tenant", flags.tenant, "NAME", "Chroma's tenant");
  add("--database", flags.database, "NAME", "Chroma's database");
  add("--api-key-env", flags.api_key_variable, "VARIABLE", "Holds Chroma's key");
  add("--embedder-url", flags.embedder_url, "URL", "An OpenAI-compatible embedder");
  add("--embedder-model", flags.embedder_model, "NAME", "Its model; all-MiniLM-L6-v2 needs no URL");
  add("--embedder-key-env", flags.embedder_key_variable, "VARIABLE", "Holds its key");
  add("--sealed", flags.sealed, "PATTERN", "Collections that nothing but csqld writes to")
      ->allow_extra_args(false);
  command.add_flag("--writable", flags.writable, "Allow writes; new rows create their collection")
      ->group(kServerFlags);
}

void check_source_options(const CLI::App& command, const SourceFlags& flags, bool is_required) {
  const auto given = command.get_options(
      [](const CLI::Option* option) { return option->count() > 0 && option->get_group() == kServerFlags; });
  if (!flags.config_file.empty() && !given.empty()) {
    throw CLI::ValidationError(given.front()->get_name(), "it does not go with --config; put it in the file");
  }
  if (!flags.names_a_source() && (is_required || !given.empty() || flags.trust_recorded_embedders)) {
    throw CLI::RequiredError("--config FILE, --chroma URL or --postgres URL");
  }
}

}  // namespace csqld
