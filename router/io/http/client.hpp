#pragma once

#include <functional>
#include <string>

#include "config/settings/settings.hpp"
#include "router/io/http/connection.hpp"
#include "router/io/memory.hpp"

namespace csqld {

struct Request {
  std::string_view method = "GET";
  std::string path;  // under the endpoint's own
  std::string body;
  std::string_view headers;  // whole lines, each ending in CRLF
  // If set, is called whenever more of the response has come, and may take the body so far.
  std::function<void(Message&)> on_progress;
  std::function<void()> on_send;  // for a RemoteService to call at each try
  std::size_t max_reply_bytes = SIZE_MAX;
  bool at_most_once = false;
  std::function<void()> before_resend;  // when it goes again on a new connection
};

// No whole response came.
class TransportError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

std::string to_base64(std::string_view text);
// Empty if the text is not Base64.
std::string from_base64(std::string_view text);

// Sends requests to one server over keep-alive connections, which each loop pools for itself.
// Safe to share between loops.
class HttpClient {
 public:
  // `headers` are whole lines that go with every request.
  HttpClient(const Endpoint& endpoint, const std::string& headers,
             std::size_t max_response_bytes = std::size_t{512} << 20U);

  // Returns a response of any status. If a pooled connection turns out to be dead, tries once more on a
  // new one. Throws a TransportError, a ReplyTooLarge, or an Error when the budget runs out. The body is
  // put on `charge` as it comes.
  Task<Message> send(const Request& request, const Budget& budget, MemoryCharge* charge = nullptr) const;

 private:
  std::string head_of(const Request& request) const;
  Task<bool> open(Connection& connection, const Budget& budget) const;

  Url url_;
  std::optional<Proxy> proxy_;
  std::string target_start_;  // what a request's path is put after
  std::string tunnel_request_;
  TlsContext tls_;
  std::string pool_key_;
  std::string fixed_headers_;
  std::size_t max_response_bytes_;
};

}  // namespace csqld
