#pragma once

#include <optional>
#include <string>

#include "server/cli/client/daemon_client.hpp"
#include "server/cli/client/progress_bar.hpp"

namespace csqld::client {

// From the body of /v1/jobs, the newest running job that the statement can have started.
std::optional<Progress> progress_of_job(std::string_view jobs, std::string_view statement);

// Shows the progress of a statement that runs as a job while it lives. It asks over a connection of its own.
class JobWatcher {
 public:
  JobWatcher(const ConnectionOptions& connection, std::string_view statement)
      : daemon_(connection), statement_(statement) {}

  // Never throws: a job does not fail for want of a bar.
  void update();

 private:
  DaemonClient daemon_;
  std::string statement_;
  ProgressBar bar_;
};

}  // namespace csqld::client
