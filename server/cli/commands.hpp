#pragma once

#include <optional>
#include <string>

#include "config/settings/source_flags.hpp"

namespace csqld {

// The one program that a private daemon serves. It is sent a line of JSON, with "url" and "token" or with
// "error", and the daemon stops when its input ends.
struct Owner {
  int input = 0;
  int output = 1;
};

struct ServeOptions {
  SourceFlags source;
  bool demo = false;  // in place of a source

  std::string listen;
  bool allow_unauthenticated = false;
  std::optional<Owner> owner;
};

// These return the exit status, or throw.
int run_daemon(const ServeOptions& options);
int run_check(const SourceFlags& source, bool offline);
int run_command_line(int argc, char** argv);

}  // namespace csqld
