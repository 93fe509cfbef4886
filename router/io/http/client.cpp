#include "router/io/http/client.hpp"

#include <fmt/core.h>

#include <openssl/evp.h>
#include <deque>
#include <map>

#include "parser/base/text.hpp"
#include "router/io/call.hpp"

namespace csqld {
namespace {

// A loop's idle connections. As one of its services, it is emptied before the loop is destroyed.
class ConnectionPool : public asio::execution_context::service {
 public:
  using key_type = ConnectionPool;
  static inline asio::execution_context::id id;

  explicit ConnectionPool(asio::execution_context& loop) : service(loop) {}

  // The most recently used, which is the likeliest to be alive.
  std::unique_ptr<Connection> take(const std::string& server) {
    auto& idle = idle_[server];
    const auto now = Clock::now();
    while (!idle.empty() && now - idle.front().since >= kLongestIdle) {
      idle.pop_front();
    }
    if (idle.empty()) {
      return nullptr;
    }
    auto connection = std::move(idle.back().connection);
    idle.pop_back();
    return connection;
  }

  void give_back(const std::string& server, std::unique_ptr<Connection> connection) {
    const auto now = Clock::now();
    connection->close_at(now + kLongestIdle);
    idle_[server].push_back({std::move(connection), now});
  }

 private:
  static constexpr std::chrono::seconds kLongestIdle{50};
  struct Idle {
    std::unique_ptr<Connection> connection;
    Clock::time_point since;
  };

  void shutdown() override { idle_.clear(); }

  std::map<std::string, std::deque<Idle>> idle_;
};

std::string proxy_authorization(const Proxy& proxy) {
  if (proxy.credentials.empty()) {
    return {};
  }
  return "Proxy-Authorization: Basic " + to_base64(proxy.credentials) + "\r\n";
}

// A reply that opens a tunnel has no body, whatever its headers say.
Task<bool> open_tunnel(Connection& connection, const std::string& request, const Proxy& proxy) {
  const auto parser = MessageParser::for_response(SIZE_MAX);
  bool progressed = co_await connection.write(request);
  while (progressed && !parser->has_head()) {
    progressed = co_await connection.read_into(*parser);
  }
  if (const unsigned status = parser->message().status; parser->has_head() && status / 100 != 2) {
    throw TransportError(fmt::format("the proxy {} refused to connect: it answered {} {}",
                                     proxy.address.to_string(), status, reason_phrase(status)));
  }
  co_return progressed;
}

Task<bool> exchange(Connection& connection, std::string_view head, const Request& request,
                    MessageParser& parser, MemoryCharge* charge) {
  // A server may answer, and close, before it has read a body that it refuses.
  const bool sent = co_await connection.write(head, request.body);
  while (!parser.is_complete()) {
    const bool progressed = co_await connection.read_into(parser);
    if (parser.fault() == MessageParser::Fault::BodyTooLarge) {
      throw ReplyTooLarge(parser.announced_length());
    }
    if (charge != nullptr) {
      charge->set(parser.message().body.size());
    }
    if (request.on_progress && parser.has_head()) {
      request.on_progress(parser.message());
    }
    if (!progressed) {
      co_return false;
    }
  }
  if (!sent) {
    connection.close();
  }
  co_return true;
}

}  // namespace

std::string to_base64(std::string_view text) {
  const std::vector<unsigned char> bytes(text.begin(), text.end());
  std::vector<unsigned char> encoded((4 * ((bytes.size() + 2) / 3)) + 1);
  const int length = EVP_EncodeBlock(encoded.data(), bytes.data(), static_cast<int>(bytes.size()));
  return {encoded.begin(), encoded.begin() + length};
}

std::string from_base64(std::string_view text) {
  const std::vector<unsigned char> encoded(text.begin(), text.end());
  std::vector<unsigned char> bytes(encoded.size());
  const auto padding = static_cast<int>(text.size() - (text.find_last_not_of('=') + 1));
  const int length = EVP_DecodeBlock(bytes.data(), encoded.data(), static_cast<int>(encoded.size()));
  return {bytes.begin(), bytes.begin() + std::max(0, length - padding)};
}

HttpClient::HttpClient(const Endpoint& endpoint, const std::string& headers, std::size_t max_response_bytes)
    : url_(endpoint.url),
      proxy_(endpoint.proxy),
      target_start_(url_.path),
      tls_(url_.secure ? make_client_tls(endpoint.ca_file) : nullptr),
      pool_key_(url_.to_string() + endpoint.ca_file.string()),
      max_response_bytes_(max_response_bytes) {
  std::string host = url_.address.to_string();
  if (url_.address.port == (url_.secure ? 443 : 80)) {
    host.resize(host.rfind(':'));
  }
  const bool names_agent = std::ranges::any_of(
      endpoint.headers, [](const auto& header) { return equals_ignoring_case(header.first, "user-agent"); });
  fixed_headers_ = fmt::format("Host: {}\r\n{}{}", host, names_agent ? "" : "User-Agent: csqld\r\n", headers);
  for (const auto& [name, value] : endpoint.headers) {
    fixed_headers_ += fmt::format("{}: {}\r\n", name, value);
  }
  if (proxy_ && url_.secure) {
    tunnel_request_ = fmt::format("CONNECT {0} HTTP/1.1\r\nHost: {0}\r\n{1}\r\n", url_.address.to_string(),
                                  proxy_authorization(*proxy_));
  } else if (proxy_) {
    target_start_ = "http://" + host + url_.path;
    fixed_headers_ += proxy_authorization(*proxy_);
  }
}

std::string HttpClient::head_of(const Request& request) const {
  std::string head;
  head.reserve(256 + fixed_headers_.size() + request.headers.size());
  head.append(request.method)
      .append(" ")
      .append(target_start_)
      .append(request.path)
      .append(url_.query)
      .append(" HTTP/1.1\r\n");
  head.append(fixed_headers_).append(request.headers);
  if (request.method != "GET") {
    head.append("Content-Type: application/json\r\nContent-Length: ")
        .append(std::to_string(request.body.size()))
        .append("\r\n");
  }
  head.append("\r\n");
  return head;
}

Task<bool> HttpClient::open(Connection& connection, const Budget& budget) const {
  const Address& first_hop = proxy_ ? proxy_->address : url_.address;
  bool connected = co_await connection.connect(first_hop, budget);
  if (connected && !tunnel_request_.empty()) {
    connected = co_await open_tunnel(connection, tunnel_request_, *proxy_);
  }
  if (!connected || !tls_) {
    co_return connected;
  }
  co_return co_await connection.start_client_tls(tls_, url_.address.host);
}

Task<Message> HttpClient::send(const Request& request, const Budget& budget, MemoryCharge* charge) const {
  const Executor executor = co_await asio::this_coro::executor;
  auto& pool = asio::use_service<ConnectionPool>(static_cast<asio::execution_context&>(executor.context()));
  const std::string head = head_of(request);
  std::unique_ptr<Connection> connection = pool.take(pool_key_);
  for (;;) {
    budget.check();
    const bool reused = connection != nullptr;
    if (!reused) {
      connection = std::make_unique<Connection>(executor);
    }
    const auto parser = MessageParser::for_response(std::min(max_response_bytes_, request.max_reply_bytes));
    bool answered = reused;
    {
      // A connection that is given up in mid-exchange is closed, never pooled.
      const std::stop_callback on_stop(budget.stop, [&] { connection->close(); });
      connection->close_at(budget.deadline);
      if (!reused) {
        answered = co_await open(*connection, budget);
      }
      if (answered) {
        answered = co_await exchange(*connection, head, request, *parser, charge);
      }
    }
    if (answered) {
      if (parser->allows_reuse() && !connection->has_unread_bytes()) {
        pool.give_back(pool_key_, std::move(connection));
      }
      co_return std::move(parser->message());
    }
    budget.check();
    if (!reused || parser->has_begun() || request.at_most_once) {
      throw TransportError(fmt::format(
          "{} {}{}: {}", parser->has_begun() ? "a broken reply from" : "no reply from",
          url_.address.to_string(), proxy_ ? " through the proxy " + proxy_->address.to_string() : "",
          connection->failure()));
    }
    connection.reset();
    if (request.before_resend) {
      request.before_resend();
    }
  }
}

}  // namespace csqld
