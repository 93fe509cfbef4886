#include "server/http/http_server.hpp"

#include <spdlog/spdlog.h>

#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/post.hpp>
#include <deque>
#include <thread>

#include "router/io/completion.hpp"
#include "router/io/signal.hpp"
#include "router/io/workers.hpp"

namespace csqld {
namespace {

using asio::ip::tcp;

void log_if_thrown(const std::exception_ptr& thrown) {
  try {
    if (thrown) {
      std::rethrow_exception(thrown);
    }
  } catch (const std::exception& error) {
    spdlog::debug("a connection ended early: {}", error.what());
  }
}

struct Loop {
  // Destroyed after the tasks that use it.
  RequestWatch watch;
  asio::io_context context{1};
};

}  // namespace

struct HttpServer::Loops {
  Loops(const ListenerSettings& settings, HttpHandler& request_handler, Traffic& shared_traffic)
      : handler(request_handler),
        traffic(shared_traffic),
        tls(settings.certificate.empty() ? nullptr
                                         : make_server_tls(settings.certificate, settings.private_key)),
        loops(settings.threads == 0 ? usable_cores() : settings.threads),
        acceptor(loops.front().context.get_executor()) {}

  void listen(const Address& address) {
    tcp::resolver resolver(loops.front().context);
    const auto found = resolver.resolve(address.host, std::to_string(address.port));
    // "localhost" may mean both; clients that know only one family know IPv4.
    const auto ipv4 = std::find_if(found.begin(), found.end(),
                                   [](const auto& entry) { return entry.endpoint().address().is_v4(); });
    const tcp::endpoint endpoint = *(ipv4 == found.end() ? found.begin() : ipv4);
    acceptor.open(endpoint.protocol());
    acceptor.set_option(tcp::acceptor::reuse_address(true));
    acceptor.bind(endpoint);
    acceptor.listen();
  }

  Task<> serve(Loop& loop, int descriptor, bool is_ipv6, bool one_too_many) const {
    Connection connection(loop.context.get_executor(), descriptor, is_ipv6);
    if (tls) {
      connection.close_at(Clock::now() + handler.limits().request_timeout);
      const bool secured = co_await connection.start_server_tls(tls);
      if (!secured) {
        co_return;
      }
    }
    co_await serve_connection(connection, handler, traffic, loop.watch, one_too_many);
  }

  Task<> accept() {
    // Past the limit, this many more are let in just to be told so.
    constexpr std::size_t kRefusalsAtOnce = 256;
    const bool is_ipv6 = acceptor.local_endpoint().address().is_v6();
    const Budget unlimited;
    for (std::size_t turn = 0;; ++turn) {
      asio::basic_stream_socket<tcp, Executor> socket(acceptor.get_executor());
      boost::system::error_code error;
      co_await acceptor.async_accept(socket, into(error));
      if (error) {
        spdlog::warn("cannot accept a connection: {}", error.message());
        co_await sleep_for(std::chrono::milliseconds(100), unlimited);
        continue;
      }
      const std::size_t limit = handler.limits().max_connections;
      if (traffic.connections >= limit + kRefusalsAtOnce) {
        continue;
      }
      Loop& loop = loops[turn % loops.size()];
      const bool one_too_many = ++traffic.connections > limit;
      spawn(loop.context.get_executor(), serve(loop, socket.release(), is_ipv6, one_too_many),
            [this](const std::exception_ptr& thrown) {
              --traffic.connections;
              log_if_thrown(thrown);
            });
    }
  }

  HttpHandler& handler;
  Traffic& traffic;
  TlsContext tls;
  std::deque<Loop> loops;
  asio::basic_socket_acceptor<tcp, Executor> acceptor;
};

HttpServer::HttpServer(const ListenerSettings& settings, HttpHandler& handler, Traffic& traffic)
    : loops_(std::make_unique<Loops>(settings, handler, traffic)) {
  try {
    loops_->listen(settings.address);
  } catch (const boost::system::system_error& error) {
    throw Error(ErrorCode::InvalidConfig,
                fmt::format("cannot listen on {}: {}", settings.address.to_string(), error.code().message()));
  }
}

HttpServer::~HttpServer() = default;

std::uint16_t HttpServer::port() const {
  return loops_->acceptor.local_endpoint().port();
}

void HttpServer::run(Task<> main) {
  struct Worker {
    explicit Worker(asio::io_context& loop) : context(loop), thread([&loop] { loop.run(); }) {}
    Worker(const Worker&) = delete;
    Worker& operator=(const Worker&) = delete;
    ~Worker() { context.stop(); }

    asio::io_context& context;
    std::jthread thread;
  };
  std::deque<Worker> workers;
  for (Loop& loop : loops_->loops) {
    spawn(loop.context.get_executor(), loop.watch.run(), log_if_thrown);
    if (&loop != &loops_->loops.front()) {
      workers.emplace_back(loop.context);
    }
  }
  asio::io_context& first = loops_->loops.front().context;
  spawn(first.get_executor(), loops_->accept(), log_if_thrown);
  run_to_end(first, std::move(main));
}

}  // namespace csqld
