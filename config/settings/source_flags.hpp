#pragma once

#include "config/settings/settings.hpp"

namespace csqld {

// What the command line says is to be served: a config file, or servers whose collections are the tables.
struct SourceFlags {
  std::string config_file;
  std::string chroma_url;
  std::string postgres_url;

  // These go with a server's URL.
  std::string tenant;
  std::string database;
  std::string api_key_variable;
  std::string schema;
  std::string embedder_url;
  std::string embedder_model;
  std::string embedder_key_variable;
  bool writable = false;
  std::vector<std::string> sealed;

  bool trust_recorded_embedders = false;

  bool names_a_source() const { return !config_file.empty() || !chroma_url.empty() || !postgres_url.empty(); }
};

// Throws an Error that names the flag or the setting at fault.
Settings settings_from(const SourceFlags& flags);

}  // namespace csqld
