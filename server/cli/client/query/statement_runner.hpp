#pragma once

#include <string>

#include "server/cli/client/daemon_client.hpp"

namespace csqld::client {

// Sends statements to the daemon, and prints its answers as they arrive.
class StatementRunner {
 public:
  // Throws a Failure if an option cannot be used.
  explicit StatementRunner(const QueryOptions& options);

  // Runs the statements in order, and stops at the first that fails, which it reports. `source` names the
  // file that they came from, if any.
  ExitCode run_script(std::string_view script, std::string_view source = {});

  void set_format(std::string format) { options_.format = std::move(format); }
  DaemonClient& daemon() { return daemon_; }

 private:
  ExitCode run_statement(std::string_view statement);

  QueryOptions options_;
  std::string request_fields_;  // the JSON members that follow "query"
  DaemonClient daemon_;
};

}  // namespace csqld::client
