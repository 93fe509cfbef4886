#include <spdlog/spdlog.h>
#include <sys/resource.h>

#include "router/io/completion.hpp"

#include <boost/asio/posix/basic_stream_descriptor.hpp>
#include <boost/asio/signal_set.hpp>
#include <csignal>

#include "router/backends/embedded/embedded.hpp"
#include "router/io/concurrently.hpp"
#include "router/io/files.hpp"
#include "router/io/workers.hpp"
#include "server/cli/commands.hpp"
#include "server/cli/demo/demo.hpp"
#include "server/http/http_server.hpp"
#include "server/output/logging.hpp"
#include "server/routes/errors.hpp"
#include "server/routes/service.hpp"

namespace csqld {
namespace {

// Other users of this machine can reach its port, so it has a token whatever the config says.
void make_private(Settings& settings, const std::string& token) {
  constexpr std::chrono::hours kPatience{24};
  settings.listener = {.address = {"127.0.0.1", 0}, .threads = settings.listener.threads};
  settings.tokens.push_back({token, {}});
  settings.log = {.level = "error"};
  settings.limits.request_timeout = settings.limits.idle_timeout = kPatience;
}

Settings settings_to_serve(const ServeOptions& options) {
  static const std::string kOwnersToken = unique_token() + unique_token();
  Settings settings = options.demo ? demo_settings() : settings_from(options.source);
  if (!options.listen.empty()) {
    settings.listener.address = Address::parse(options.listen);
  }
  settings.allow_unauthenticated = settings.allow_unauthenticated || options.allow_unauthenticated;
  if (options.owner) {
    make_private(settings, kOwnersToken);
  }
  return settings;
}

void tell_owner(const Owner& owner, const std::string& json) {
  const std::string line = json + "\n";
  // An owner that has gone is noticed by its input.
  [[maybe_unused]] const ssize_t written = write(owner.output, line.data(), line.size());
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
    return (listener_.certificate.empty() ? "http://" : "https://") +
           Address{listener_.address.host, server_.port()}.to_string();
  }

  Engine::Hooks hooks() {
    Engine::Hooks hooks;
    if (options_.demo) {
      hooks.make_backend = [](const BackendSettings& backend) {
        return make_embedded_backend(generate_demo_collections(), backend);
      };
    }
    if (!options_.source.config_file.empty()) {
      hooks.read_settings = [this] {
        Settings settings = settings_to_serve(options_);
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
        return engine_.upkeep().run(stop.get_token());
      }
      if (options_.owner) {
        return i == 1 ? outlive_owner(*options_.owner, stop) : greet_owner(*options_.owner, stop.get_token());
      }
      return i == 1 ? obey_signals(stop) : announce_readiness(stop.get_token());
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

  // With a config, some tables may answer though a backend is down.
  Task<> require_backends() const {
    const SnapshotPtr snapshot = engine_.snapshot();
    for (const auto& entry : snapshot->catalog->sources().listings) {
      if (!entry.second->failure.empty()) {
        throw Error(ErrorCode::BackendFailed, fmt::format("--{}: {}", entry.first, entry.second->failure));
      }
      const Call call{Budget::of(snapshot->settings().limits.timeout)};
      co_await snapshot->backend(entry.first).check_exists(*entry.second, call);
    }
  }

  Task<> greet_owner(Owner owner, std::stop_token stop) {
    const Budget unlimited;
    while (!engine_.upkeep().has_looked() && !stop.stop_requested()) {
      co_await sleep_for(std::chrono::milliseconds(1), unlimited);
    }
    // It may end with its first answer, and nothing else may ever run with this state.
    const auto enough = Clock::now() + std::chrono::seconds(5);
    while (!engine_.upkeep().has_replayed() && Clock::now() < enough && !stop.stop_requested()) {
      co_await sleep_for(std::chrono::milliseconds(1), unlimited);
    }
    try {
      if (options_.source.config_file.empty()) {
        co_await require_backends();
      }
      const std::vector<Token> tokens = engine_.snapshot()->settings().tokens;
      tell_owner(owner, fmt::format(R"({{"url":"{}","token":"{}","has_other_tokens":{}}})", url(),
                                    tokens.back().secret, tokens.size() > 1));
    } catch (const Error& error) {
      tell_owner(owner, error_json(error, ""));
    }
  }

  Task<> outlive_owner(Owner owner, std::stop_source& stop) {
    asio::posix::basic_stream_descriptor<Executor> input(co_await asio::this_coro::executor, owner.input);
    std::array<char, 64> ignored{};
    for (boost::system::error_code error; !error;) {
      co_await input.async_read_some(asio::buffer(ignored), into(error));
    }
    co_await drain(stop);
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
    co_await drain(stop);
  }

  Task<> drain(std::stop_source& stop) {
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
  try {
    Settings settings = settings_to_serve(options);
    settings.check_exposure();
    configure_logging(settings.log);
    Process(options, std::move(settings)).run();
  } catch (const Error& error) {
    if (!options.owner) {
      throw;
    }
    tell_owner(*options.owner, error_json(error, ""));
    return 1;
  }
  flush_logs();
  return 0;
}

}  // namespace csqld
