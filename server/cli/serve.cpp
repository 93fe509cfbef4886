#include <spdlog/spdlog.h>
#include <sys/resource.h>

#include "router/io/completion.hpp"

#include <boost/asio/signal_set.hpp>
#include <csignal>

#include "router/backends/embedded/embedded.hpp"
#include "router/io/concurrently.hpp"
#include "router/io/workers.hpp"
#include "server/cli/commands.hpp"
#include "server/cli/demo/demo.hpp"
#include "server/http/http_server.hpp"
#include "server/output/logging.hpp"
#include "server/routes/service.hpp"

namespace csqld {
namespace {

Settings settings_from(const ServeOptions& options) {
  Settings settings;
  if (options.demo) {
    settings = demo_settings();
  } else {
    settings = options.config_file.empty() ? settings_for_chroma(options.chroma_url)
                                           : load_settings(options.config_file);
  }
  if (!options.listen.empty()) {
    settings.listener.address = Address::parse(options.listen);
  }
  settings.allow_unauthenticated = settings.allow_unauthenticated || options.allow_unauthenticated;
  return settings;
}

// The usual soft limit of 1,024 is less than the connections that a daemon allows.
void allow_more_open_files() {
  if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
}

class Process {
 public:
  Process(const ServeOptions& options, Settings settings)
      : options_(options),
        listener_(settings.listener),
        engine_(std::move(settings), hooks()),
        service_(engine_, traffic_),
        server_(listener_, service_, traffic_) {}

  void run() {
    spdlog::info("csqld {} is listening on {}", CSQLD_VERSION, url());
    server_.run(live());
  }

 private:
  std::string url() const {
    return (listener_.certificate.empty() ? "http://" : "https://") + listener_.address.to_string();
  }

  Engine::Hooks hooks() {
    Engine::Hooks hooks;
    if (options_.demo) {
      hooks.make_backend = [](const BackendSettings& backend) {
        return make_embedded_backend(generate_demo_collections(), backend);
      };
    }
    if (!options_.config_file.empty()) {
      hooks.read_settings = [this] {
        Settings settings = settings_from(options_);
        if (std::exchange(settings.listener, listener_) != listener_) {
          spdlog::warn(R"("listen", "tls" and "threads" change only with a restart)");
        }
        settings.check_exposure();
        return settings;
      };
    }
    hooks.on_reload = [this](const Settings& settings) {
      configure_logging(settings.log);
      service_.apply(settings.limits);
    };
    return hooks;
  }

  Task<> live() {
    std::stop_source stop;
    const IndexedWork duty = [&](std::size_t i) {
      if (i == 0) {
        return obey_signals(stop);
      }
      return i == 1 ? engine_.upkeep().run(stop.get_token()) : announce_readiness(stop.get_token());
    };
    co_await for_each_concurrently(3, 3, duty, &stop);
    spdlog::info("stopped");
  }

  Task<> announce_readiness(std::stop_token stop) {
    const Budget unlimited;
    while (engine_.upkeep().why_not_ready()) {
      if (stop.stop_requested()) {
        co_return;
      }
      co_await sleep_for(std::chrono::milliseconds(50), unlimited);
    }
    spdlog::info("ready");
    if (options_.demo) {
      const std::function<void()> greet = [&] {
        fmt::print("{}", demo_welcome(url()));
        static_cast<void>(std::fflush(stdout));
      };
      co_await offload(greet);
    }
  }

  Task<> reload() {
    ++traffic_.requests;
    try {
      co_await engine_.reload();
    } catch (const std::exception& error) {
      spdlog::error("the config was not reloaded, and the old one stays in force: {}", error.what());
    }
    --traffic_.requests;
  }

  Task<> obey_signals(std::stop_source& stop) {
    const Executor executor = co_await asio::this_coro::executor;
    asio::basic_signal_set<Executor> signals(executor, SIGINT, SIGTERM, SIGHUP);
    for (;;) {
      boost::system::error_code error;
      const int signal = co_await signals.async_wait(into(error));
      if (signal != SIGHUP) {
        break;
      }
      spawn(executor, reload(), [](const std::exception_ptr&) {});
    }
    // From here, a second signal to stop ends the process at once.
    signals.clear();
    static_cast<void>(std::signal(SIGHUP, SIG_IGN));
    spdlog::info("stopping, once the running requests are answered");
    traffic_.draining = true;
    engine_.jobs().stop_all();
    const Budget unlimited;
    while (traffic_.requests > 0) {
      co_await sleep_for(std::chrono::milliseconds(10), unlimited);
    }
    stop.request_stop();
  }

  const ServeOptions& options_;
  ListenerSettings listener_;
  Traffic traffic_;
  Engine engine_;
  Service service_;
  HttpServer server_;
};

}  // namespace

int run_daemon(const ServeOptions& options) {
  static_cast<void>(std::signal(SIGPIPE, SIG_IGN));
  static_cast<void>(std::signal(SIGHUP, SIG_IGN));
  allow_more_open_files();
  Settings settings = settings_from(options);
  settings.check_exposure();
  configure_logging(settings.log);
  Process(options, std::move(settings)).run();
  flush_logs();
  return 0;
}

}  // namespace csqld
