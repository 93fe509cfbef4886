#include "router/io/http/connection.hpp"

#include <poll.h>

#include <array>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/ssl/context.hpp>
#include <boost/asio/ssl/error.hpp>
#include <boost/asio/ssl/stream.hpp>
#include <optional>

#include "parser/base/error.hpp"
#include "router/io/completion.hpp"
#include "router/io/signal.hpp"

namespace csqld {
namespace {

using asio::ip::tcp;
using boost::system::error_code;
using Socket = asio::basic_stream_socket<tcp, Executor>;

TlsContext make_tls(asio::ssl::context::method method) {
  auto context = std::make_shared<asio::ssl::context>(method);
  SSL_CTX_set_min_proto_version(context->native_handle(), TLS1_2_VERSION);
  return context;
}

void require_loaded(const error_code& error, const std::filesystem::path& file) {
  if (error) {
    throw Error(ErrorCode::InvalidConfig,
                "cannot use " + file.string() + " for TLS: " +
                    (std::filesystem::exists(file) ? error.message() : "there is no such file"));
  }
}

// The system's resolver cannot be interrupted, so a late look-up is left to end by itself.
Task<std::vector<tcp::endpoint>> resolve(const Address& address, const Budget& budget) {
  struct Lookup {
    asio::ip::basic_resolver<tcp, Executor> resolver;
    Signal done;
    std::vector<tcp::endpoint> endpoints;
    explicit Lookup(const Executor& executor) : resolver(executor), done(executor) {}
  };
  if (address.is_numeric()) {
    co_return std::vector<tcp::endpoint>(1,
                                         tcp::endpoint(asio::ip::make_address(address.host), address.port));
  }
  const Executor executor = co_await asio::this_coro::executor;
  const auto lookup = std::make_shared<Lookup>(executor);
  lookup->resolver.async_resolve(address.host, std::to_string(address.port),
                                 [lookup](const error_code&, const tcp::resolver::results_type& results) {
                                   lookup->endpoints.assign(results.begin(), results.end());
                                   lookup->done.fire();
                                 });
  co_await lookup->done.wait(budget);
  co_return lookup->endpoints;
}

}  // namespace

TlsContext make_client_tls(const std::filesystem::path& ca_file) {
  TlsContext context = make_tls(asio::ssl::context::tls_client);
  context->set_verify_mode(asio::ssl::verify_peer);
  if (ca_file.empty()) {
    context->set_default_verify_paths();
  } else {
    error_code error;
    context->load_verify_file(ca_file, error);
    require_loaded(error, ca_file);
  }
  return context;
}

TlsContext make_server_tls(const std::filesystem::path& certificate,
                           const std::filesystem::path& private_key) {
  TlsContext context = make_tls(asio::ssl::context::tls_server);
  error_code error;
  context->use_certificate_chain_file(certificate, error);
  require_loaded(error, certificate);
  context->use_private_key_file(private_key, asio::ssl::context::pem, error);
  require_loaded(error, private_key);
  return context;
}

struct Connection::Sockets {
  explicit Sockets(const Executor& executor) : tcp(executor), closer(executor) {}

  bool succeeded(const error_code& error) {
    if (error) {
      const bool ended = error == asio::error::eof || error == asio::ssl::error::stream_truncated;
      failure = ended ? "the connection was closed" : error.message();
    }
    return !error;
  }

  Task<std::size_t> read_some(asio::mutable_buffer into_bytes, error_code& error) {
    return tls ? tls->async_read_some(into_bytes, into(error)) : tcp.async_read_some(into_bytes, into(error));
  }

  Task<std::size_t> write_some(const std::array<asio::const_buffer, 2>& bytes, error_code& error) {
    return tls ? tls->async_write_some(bytes, into(error)) : tcp.async_write_some(bytes, into(error));
  }

  std::string_view unread() const { return {buffer.data() + unread_from, unread_to - unread_from}; }

  // Moves what is unread to the front, and grows the buffer for a peer that keeps filling it.
  asio::mutable_buffer room() {
    constexpr std::size_t kSmallest = 4096;
    constexpr std::size_t kLargest = std::size_t{128} * 1024;
    const bool was_full = unread_to == buffer.size();
    if (unread_from > 0) {
      std::ranges::copy(unread(), buffer.begin());
    }
    unread_to -= std::exchange(unread_from, 0);
    if (was_full && buffer.size() < kLargest) {
      buffer.resize(std::max(kSmallest, 2 * buffer.size()));
    }
    return {buffer.data() + unread_to, buffer.size() - unread_to};
  }

  Socket tcp;
  TlsContext tls_context;
  std::optional<asio::ssl::stream<Socket&>> tls;
  Timer closer;
  Clock::time_point close_time = Clock::time_point::max();
  bool closed = false;
  std::vector<char> buffer;
  std::size_t unread_from = 0;
  std::size_t unread_to = 0;
  bool parser_wants_more = false;  // it has seen all that is unread
  std::string failure;
};

Connection::Connection(const Executor& executor) : sockets_(std::make_shared<Sockets>(executor)) {}

Connection::Connection(const Executor& executor, int descriptor, bool is_ipv6) : Connection(executor) {
  error_code ignored;
  sockets_->tcp.assign(is_ipv6 ? tcp::v6() : tcp::v4(), descriptor);
  sockets_->tcp.set_option(tcp::no_delay(true), ignored);
}

Connection::~Connection() = default;

Task<bool> Connection::connect(const Address& address, const Budget& budget) {
  const std::vector<tcp::endpoint> endpoints = co_await resolve(address, budget);
  sockets_->failure = "the host name was not found";
  for (const tcp::endpoint& endpoint : endpoints) {
    if (sockets_->closed) {
      break;
    }
    error_code error;
    sockets_->tcp.close(error);
    co_await sockets_->tcp.async_connect(endpoint, into(error));
    if (sockets_->succeeded(error)) {
      sockets_->tcp.set_option(tcp::no_delay(true), error);
      co_return true;
    }
  }
  co_return false;
}

Task<bool> Connection::start_client_tls(TlsContext context, const std::string& host) {
  sockets_->tls_context = std::move(context);
  auto& tls = sockets_->tls.emplace(sockets_->tcp, *sockets_->tls_context);
  SSL* ssl = tls.native_handle();
  if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host.c_str()) != 1 &&
      (SSL_set1_host(ssl, host.c_str()) != 1 || SSL_set_tlsext_host_name(ssl, host.c_str()) != 1)) {
    sockets_->failure = "the host name cannot be verified";
    co_return false;
  }
  error_code error;
  co_await tls.async_handshake(asio::ssl::stream_base::client, into(error));
  if (const auto verdict = SSL_get_verify_result(ssl); verdict != X509_V_OK) {
    sockets_->failure =
        std::string("its TLS certificate was refused: ") + X509_verify_cert_error_string(verdict);
    co_return false;
  }
  co_return sockets_->succeeded(error);
}

Task<bool> Connection::start_server_tls(TlsContext context) {
  sockets_->tls_context = std::move(context);
  auto& tls = sockets_->tls.emplace(sockets_->tcp, *sockets_->tls_context);
  error_code error;
  co_await tls.async_handshake(asio::ssl::stream_base::server, into(error));
  co_return sockets_->succeeded(error);
}

Task<bool> Connection::read_into(MessageParser& parser) {
  Sockets& s = *sockets_;
  if (s.unread().empty() || s.parser_wants_more) {
    error_code error;
    const std::size_t count = co_await s.read_some(s.room(), error);
    s.unread_to += count;
    if (!s.succeeded(error)) {
      if (error == asio::error::eof) {
        parser.feed_end_of_stream();
      }
      co_return parser.is_complete();
    }
  }
  s.unread_from += parser.feed(s.unread());
  s.parser_wants_more = !parser.is_complete();
  if (parser.fault() != MessageParser::Fault::None) {
    s.failure = parser.fault() == MessageParser::Fault::Malformed ? "the message is not HTTP"
                                                                  : "the message is too large";
    co_return false;
  }
  co_return true;
}

Task<bool> Connection::write(std::string_view head, std::string_view body) {
  std::array<asio::const_buffer, 2> rest = {asio::buffer(head), asio::buffer(body)};
  error_code error;
  while (!error && rest[0].size() + rest[1].size() > 0) {
    const std::size_t count = co_await sockets_->write_some(rest, error);
    rest[1] += count - std::min(count, rest[0].size());
    rest[0] += count;
  }
  co_return sockets_->succeeded(error);
}

Task<> Connection::finish() {
  Sockets& s = *sockets_;
  error_code error;
  if (s.tls) {
    co_await s.tls->async_shutdown(into(error));
  }
  s.tcp.shutdown(Socket::shutdown_send, error);
  while (!error) {
    s.unread_from = s.unread_to;
    const std::size_t count = co_await s.tcp.async_read_some(s.room(), into(error));
    s.unread_to += count;
  }
}

// Deadlines mostly move later, so the timer is left running and looks again when it wakes.
void Connection::close_at(Clock::time_point time) {
  Sockets& s = *sockets_;
  s.close_time = time;
  const bool wakes_in_time = s.closer.expiry() != Clock::time_point() && s.closer.expiry() <= time;
  if (wakes_in_time || time == Clock::time_point::max()) {
    return;
  }
  s.closer.expires_at(time);
  s.closer.async_wait([this, weak = std::weak_ptr(sockets_)](const error_code& error) {
    if (error || weak.expired()) {
      return;
    }
    sockets_->closer.expires_at(Clock::time_point());
    if (sockets_->close_time <= Clock::now()) {
      close();
    } else {
      close_at(sockets_->close_time);
    }
  });
}

void Connection::cancel_close() {
  sockets_->close_time = Clock::time_point::max();
}

void Connection::close() {
  error_code ignored;
  sockets_->closed = true;
  sockets_->tcp.close(ignored);
}

bool Connection::peer_has_closed() {
  pollfd watched{sockets_->tcp.native_handle(), POLLRDHUP, 0};
  return sockets_->closed || poll(&watched, 1, 0) > 0;
}

bool Connection::has_unread_bytes() const {
  return !sockets_->unread().empty();
}

const std::string& Connection::failure() const {
  return sockets_->failure;
}

}  // namespace csqld
