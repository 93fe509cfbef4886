#pragma once

#include <string>

namespace csqld {

struct ServeOptions {
  // One of these three.
  std::string config_file;
  std::string chroma_url;
  bool demo = false;

  std::string listen;
  bool allow_unauthenticated = false;
};

// These return the exit status, or throw.
int run_daemon(const ServeOptions& options);
int run_check(const std::string& config_file, bool offline);
int run_command_line(int argc, char** argv);

}  // namespace csqld
