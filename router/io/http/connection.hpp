#pragma once

#include <filesystem>
#include <memory>
#include <string>

#include "config/settings/url.hpp"
#include "router/io/http/message.hpp"
#include "router/io/task.hpp"

namespace boost::asio::ssl {
class context;
}

namespace csqld {

using TlsContext = std::shared_ptr<asio::ssl::context>;

// These throw an Error that names the file at fault. With no `ca_file`, the system's authorities are trusted.
TlsContext make_client_tls(const std::filesystem::path& ca_file);
TlsContext make_server_tls(const std::filesystem::path& certificate,
                           const std::filesystem::path& private_key);

// A TCP connection, plain or with TLS, that belongs to one loop. An operation that fails returns false,
// and failure() says why.
class Connection {
 public:
  explicit Connection(const Executor& executor);
  // Takes over an accepted socket.
  Connection(const Executor& executor, int descriptor, bool is_ipv6);
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection();

  Task<bool> connect(const Address& address, const Budget& budget);
  // Verifies the certificate, and that it is for `host`.
  Task<bool> start_client_tls(TlsContext context, const std::string& host);
  Task<bool> start_server_tls(TlsContext context);

  // Gives the parser more of its message. False also if the parser has found a fault.
  Task<bool> read_into(MessageParser& parser);
  Task<bool> write(std::string_view head, std::string_view body = {});
  // Says that nothing more will be sent, and reads until the peer closes. Closing with bytes unread would
  // reset the connection, and the peer might lose the last reply.
  Task<> finish();

  // Closes the connection at that time, which fails the operation that is under way.
  void close_at(Clock::time_point time);
  void cancel_close();
  void close();

  bool peer_has_closed();
  bool has_unread_bytes() const;
  const std::string& failure() const;

 private:
  struct Sockets;
  std::shared_ptr<Sockets> sockets_;
};

}  // namespace csqld
