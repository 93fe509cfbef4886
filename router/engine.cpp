#include "router/engine.hpp"

#include <spdlog/spdlog.h>

#include "router/statements/context.hpp"
#include "router/writes/write.hpp"

namespace csqld {

Engine::Engine(Settings settings, Hooks hooks)
    : Engine(std::make_shared<const Settings>(std::move(settings)), std::move(hooks)) {}

Engine::Engine(const std::shared_ptr<const Settings>& settings, Hooks hooks)
    : hooks_(std::move(hooks)),
      keepers_(initial_sources(settings), make_services(*settings, hooks_.make_backend)) {}

Task<QueryOutcome> Engine::run(const QueryRequest& request, const Access& access, ResultSink& sink) {
  using Verb = syntax::Statement::Type;
  constexpr std::size_t kLongQuery = std::size_t{16} * 1024;
  const Limits limits = snapshot()->settings().limits;
  const Budget budget{Clock::now() + request.timeout.value_or(limits.timeout), request.stop};
  syntax::Statement statement;
  const std::function<void()> parse = [&] {
    statement = parse_statement(request.sql, request.parameters,
                                {limits.max_nesting, limits.max_terms, limits.max_query_bytes / 2});
  };
  co_await offload_if(request.sql.size() > kLongQuery, parse);
  if (request.table && statement.type != Verb::Select && statement.type != Verb::Explain) {
    throw Error(ErrorCode::InvalidQuery,
                "only SELECT and EXPLAIN are answered here; other statements go to /v1/query");
  }

  StatementContext context{keepers_, pass_rates_, request, statement, access, budget, sink, {}};
  const std::function<Task<>()> reload_config = [this] { return reload(); };
  const auto dispatch = [&] {
    switch (statement.type) {
      case Verb::ShowTables:
        return show_tables(context);
      case Verb::ShowCollections:
        return show_collections(context);
      case Verb::Describe:
        return describe_table(context);
      case Verb::Analyze:
        return run_analyze(context);
      case Verb::Rebuild:
        return run_rebuild(context);
      case Verb::Reload:
        return run_reload(context, reload_config);
      default:
        return run_query_statement(context);
    }
  };
  co_await dispatch();
  co_return std::move(context.outcome);
}

Task<std::size_t> Engine::write(const std::string& table, std::string_view lines, const Access& access) {
  if (access.role < Role::Write) {
    throw Error(ErrorCode::Forbidden, "writing needs a token with the role write or admin");
  }
  auto known = access.may_see(table) ? snapshot()->configured_table(table) : nullptr;
  if (!known) {
    const syntax::Placed<std::string> name{table, 0};
    const Budget budget = Budget::of(snapshot()->settings().limits.timeout);
    const FreshTable fresh = co_await find_fresh_table(keepers_, name, access, budget);
    known = fresh.table;
  }
  require_writable(*known);
  co_return co_await write_rows(keepers_, table, lines, access);
}

Task<> Engine::reload() {
  const Budget unlimited;
  const Gate::Permit permit = co_await reloading_.enter(unlimited);
  if (hooks_.read_settings) {
    std::shared_ptr<const Settings> settings;
    const std::function<void()> read = [&] {
      settings = std::make_shared<const Settings>(hooks_.read_settings());
    };
    co_await offload(read);
    co_await swap_settings(keepers_, settings, hooks_.make_backend);
    if (hooks_.on_reload) {
      hooks_.on_reload(*settings);
    }
    spdlog::info("reloaded the config");
  }
  co_await upkeep_.refresh_everything(unlimited.stop);
}

}  // namespace csqld
