#pragma once

#include "router/io/child_process.hpp"
#include "server/cli/client/commands.hpp"

namespace csqld::client {

// If the options name a source, runs a daemon for it in a child process and points them there. The child ends
// with this object or this process. It forks, so no thread may have been started. Throws a Failure.
class PrivateDaemon {
 public:
  explicit PrivateDaemon(ConnectionOptions& options);
  PrivateDaemon(const PrivateDaemon&) = delete;
  PrivateDaemon& operator=(const PrivateDaemon&) = delete;
  ~PrivateDaemon() { stop(); }

 private:
  void start(const SourceFlags& source);
  void read_greeting(ConnectionOptions& options);
  void stop();

  Descriptor lifeline_;
  pid_t child_ = 0;
};

}  // namespace csqld::client
