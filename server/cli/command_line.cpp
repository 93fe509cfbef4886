#include "server/cli/client/command_line.hpp"

#include <re2/re2.h>

#include <CLI/CLI.hpp>

#include "server/cli/client/terminal.hpp"
#include "server/cli/commands.hpp"
#include "server/cli/source_options.hpp"

namespace csqld {
namespace {

void add_listener_options(CLI::App& command, ServeOptions& options) {
  command.add_option("--listen", options.listen, "Where to listen (default 127.0.0.1:8710)")
      ->type_name("HOST:PORT");
  command.add_flag("--allow-unauthenticated", options.allow_unauthenticated,
                   "Listen beyond loopback without tokens");
}

// An argument that was not understood is quoted, and may be a database's address.
std::string without_passwords(const CLI::App* app, const CLI::Error& error) {
  std::string message = CLI::FailureMessage::simple(app, error);
  RE2::GlobalReplace(&message, R"((://[^:/\s]*:)\S*@)", R"(\1...@)");
  RE2::GlobalReplace(&message, R"(password=.*)", "password=...");
  return message;
}

}  // namespace

int run_command_line(int argc, char** argv) {
  constexpr int kUsageError = 2;
  CLI::App app("csqld answers ChromaSQL queries over Chroma and PostgreSQL.", "csqld");
  app.set_version_flag("--version", "csqld " CSQLD_VERSION);
  app.require_subcommand(1);
  int exit_code = 0;
  ServeOptions options;

  CLI::App* serve = app.add_subcommand("serve", "Run the daemon");
  add_source_options(*serve, options.source);
  add_listener_options(*serve, options);
  serve->add_flag_callback(
      "--private", [&] { options.owner.emplace(); },
      "Serve one program: print a URL and a token, and stop when standard input ends");
  serve->callback([&] {
    check_source_options(*serve, options.source, true);
    exit_code = run_daemon(options);
  });

  CLI::App* demo =
      app.add_subcommand("demo", "Serve a generated catalogue of 37 collections; needs no database");
  add_listener_options(*demo, options);
  demo->callback([&] {
    options.demo = true;
    exit_code = run_daemon(options);
  });

  bool offline = false;
  CLI::App* check = app.add_subcommand("check", "Validate a config file, and try its backends and embedders");
  add_source_options(*check, options.source);
  check->add_flag("--offline", offline, "Only validate the file");
  check->callback([&] {
    check_source_options(*check, options.source, true);
    exit_code = run_check(options.source, offline);
  });

  add_client_commands(app, exit_code);
  app.failure_message(without_passwords);
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kUsageError;
  } catch (const std::exception& error) {
    client::tell("csqld", error.what());
    return 1;
  }
  return exit_code;
}

}  // namespace csqld
