#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "router/io/http/message.hpp"
#include "server/cli/client/failure.hpp"

namespace csqld::client {

struct Call {
  std::string_view method = "POST";
  std::string path;
  std::string body;
  // How long to wait for the reply to begin; without it, for as long as it takes.
  std::optional<std::chrono::milliseconds> patience;
  // If set, takes the body of a successful reply as it arrives.
  std::function<void(std::string_view)> on_body;
  // If set, is called a few times a second until the reply begins.
  std::function<void()> while_waiting;
};

// Blocking calls to a daemon, one at a time, over a connection that is kept open.
class DaemonClient {
 public:
  explicit DaemonClient(const ConnectionOptions& options);
  DaemonClient(const DaemonClient&) = delete;
  DaemonClient& operator=(const DaemonClient&) = delete;
  ~DaemonClient();

  // Returns a reply of any status. Throws a Failure if no whole reply comes, or at Ctrl-C.
  Message send(Call call);

  // The body of a successful reply. Throws a Failure for any other.
  std::string fetch(Call call);

 private:
  struct Transport;
  std::unique_ptr<Transport> transport_;
};

inline bool succeeded(const Message& reply) {
  return reply.status / 100 == 2;
}

// What an unsuccessful reply says, also if a proxy or some other server sent it.
Failure failure_of(const Message& reply);

}  // namespace csqld::client
