#include "server/output/logging.hpp"

#include <fmt/chrono.h>
#include <spdlog/async.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "server/output/display_text.hpp"

namespace csqld {
namespace {

// Its messages are the members of a JSON object. The other logger's are plain text.
constexpr std::string_view kQueryLogger = "queries";

class LineFormatter final : public spdlog::formatter {
 public:
  explicit LineFormatter(bool json) : json_(json) {}

  void format(const spdlog::details::log_msg& entry, spdlog::memory_buf_t& out) override {
    const auto since_epoch = std::chrono::duration_cast<Milliseconds>(entry.time.time_since_epoch());
    const std::string time =
        fmt::format("{:%FT%T}.{:03}Z", fmt::gmtime(std::chrono::system_clock::to_time_t(entry.time)),
                    since_epoch.count() % 1000);
    const auto level = spdlog::level::to_string_view(entry.level);
    const std::string_view payload(entry.payload.data(), entry.payload.size());
    const bool has_members =
        std::string_view(entry.logger_name.data(), entry.logger_name.size()) == kQueryLogger;
    if (json_) {
      fmt::format_to(std::back_inserter(out),
                     R"({{"time":"{}","level":"{}",{}{}}})"
                     "\n",
                     time, level, has_members ? "" : R"("message":)",
                     has_members ? std::string(payload) : to_json(payload));
    } else {
      fmt::format_to(std::back_inserter(out), "{} {} {}\n", time, level,
                     escape_controls(has_members ? fmt::format("{{{}}}", payload) : payload));
    }
  }

  std::unique_ptr<formatter> clone() const override { return std::make_unique<LineFormatter>(json_); }

 private:
  bool json_;
};

struct Loggers {
  Loggers() { spdlog::set_default_logger(plain); }

  // A reader of standard error that stalls costs old lines, never a request's time.
  std::shared_ptr<spdlog::logger> make(std::string_view name) const {
    return std::make_shared<spdlog::async_logger>(std::string(name), sink, writer,
                                                  spdlog::async_overflow_policy::overrun_oldest);
  }

  std::shared_ptr<spdlog::details::thread_pool> writer =
      std::make_shared<spdlog::details::thread_pool>(2048, 1);
  spdlog::sink_ptr sink = std::make_shared<spdlog::sinks::stderr_sink_mt>();
  std::shared_ptr<spdlog::logger> plain = make("csqld");
  std::shared_ptr<spdlog::logger> queries = make(kQueryLogger);
};

Loggers& loggers() {
  static Loggers instance;
  return instance;
}

}  // namespace

void configure_logging(const LogSettings& settings) {
  loggers().sink->set_formatter(std::make_unique<LineFormatter>(settings.json));
  loggers().plain->set_level(spdlog::level::from_str(settings.level));
  loggers().queries->set_level(spdlog::level::from_str(settings.level));
}

void flush_logs() {
  // The writer empties its queue before it ends.
  loggers().plain->set_level(spdlog::level::off);
  loggers().queries->set_level(spdlog::level::off);
  loggers().writer.reset();
}

void log_query(const QueryLogEntry& entry, bool slow, bool failed) {
  constexpr std::size_t kLongestQuery = 1'000;
  const auto level = slow || failed ? spdlog::level::warn : spdlog::level::debug;
  if (spdlog::logger& logger = *loggers().queries; logger.should_log(level)) {
    const std::string_view kind = failed ? "failed query" : "query";
    logger.log(level, R"("message":"{}","request_id":{},"outcome":"{}","elapsed_ms":{:.1f},"query":{}{})",
               slow ? "slow query" : kind, to_json(entry.request_id), entry.outcome, entry.elapsed_ms,
               to_json(abbreviate(entry.query, kLongestQuery)),
               entry.error.empty() ? "" : R"(,"error":)" + to_json(entry.error));
  }
}

}  // namespace csqld
