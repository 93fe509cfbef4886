#include "router/engine.hpp"

#include <spdlog/spdlog.h>

#include "planner/binding/bind.hpp"
#include "router/io/workers.hpp"

namespace csqld {
namespace {

using Verb = syntax::Statement::Type;

// Throws the error again, without its message if that names a collection that the caller may not know of.
[[noreturn]] void rethrow_for(const Access& access, const Catalog& catalog, const TableError& error) {
  const auto& [name, collections] = error.subject();
  if (!access.filter || collections.empty()) {
    throw Error(error.code(), error.what(), error.offset());
  }
  const auto table = catalog.find(name);
  const CollectionSet visible =
      table ? visible_collections(*table, bind_token_filter(access, name)) : CollectionSet();
  if (table && std::ranges::all_of(collections, [&](const std::string& collection) {
        const auto position = table->position_of(collection);
        return position && visible.test(*position);
      })) {
    throw Error(error.code(), error.what(), error.offset());
  }
  spdlog::warn("table {}: {}", name, error.what());
  throw Error(error.code(), "table " + name + ": " + std::string(kHiddenFailure), error.offset());
}

}  // namespace

Engine::Engine(Settings settings, Hooks hooks)
    : Engine(std::make_shared<const Settings>(std::move(settings)), std::move(hooks)) {}

Engine::Engine(const std::shared_ptr<const Settings>& settings, Hooks hooks)
    : hooks_(std::move(hooks)),
      directory_(initial_sources(settings), make_services(*settings, hooks_.make_backend)) {
  memory_->limit = settings->limits.max_memory_bytes;
}

Task<> Engine::dispatch(StatementContext& context) {
  switch (context.statement.type) {
    case Verb::ShowTables:
      return show_tables(context, discovery_);
    case Verb::ShowCollections:
      return show_collections(context, refresher_);
    case Verb::Describe:
      return describe_table(context, refresher_, pass_rates_);
    case Verb::Analyze:
      return run_analyze(context, refresher_, analyzer_);
    case Verb::Rebuild:
      return run_rebuild(context, refresher_, writer_);
    case Verb::Reload:
      return run_reload(context, [this] { return reload(); }, writer_);
    default:
      return run_query_statement(context, refresher_, discovery_, state_, pass_rates_);
  }
}

Task<QueryOutcome> Engine::run(const QueryRequest& request, const Access& access, ResultSink& sink) {
  const Limits limits = snapshot()->settings().limits;
  Gate workers({std::max<std::size_t>(2, usable_cores())});
  const Budget budget{Clock::now() + request.timeout.value_or(limits.timeout), request.stop, request.memory,
                      &workers};

  syntax::Statement statement;
  const std::function<void()> parse = [&] {
    statement = parse_statement(request.sql, request.parameters,
                                {limits.max_nesting, limits.max_terms, limits.max_query_bytes / 2});
  };
  co_await offload_if(request.is_large(), parse, budget);
  if (request.table && statement.type != Verb::Select && statement.type != Verb::Explain) {
    throw Error(ErrorCode::InvalidQuery,
                "only SELECT and EXPLAIN are answered here; other statements go to /v1/query");
  }

  const bool is_job =
      statement.type == Verb::Analyze || statement.type == Verb::Rebuild || statement.type == Verb::Reload;
  if (!is_job && request.on_deadline_known) {
    request.on_deadline_known(budget.deadline);
  }

  StatementContext context{directory_, request, statement, access, budget, sink, {}};
  try {
    co_await dispatch(context);
  } catch (const TableError& error) {
    rethrow_for(access, *snapshot()->catalog, error);
  }
  co_return std::move(context.outcome);
}

Task<std::size_t> Engine::write(const std::string& table, std::string_view lines, const Access& access,
                                MemoryAccount* memory) {
  if (access.role < Role::Write) {
    throw Error(ErrorCode::Forbidden, "writing needs a token with the role write or admin");
  }
  try {
    auto known = snapshot()->catalog->allows(access, table) ? snapshot()->configured_table(table) : nullptr;
    if (!known) {
      const syntax::Placed<std::string> name{table, 0};
      const Budget budget = Budget::of(snapshot()->settings().limits.timeout);
      const FreshTable fresh = co_await refresher_.find(name, access, budget);
      known = fresh.table;
    }
    require_writable(*known);
    co_return co_await writer_.write(table, lines, access, memory);
  } catch (const TableError& error) {
    rethrow_for(access, *snapshot()->catalog, error);
  }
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
    co_await swap_settings(directory_, writer_, settings, hooks_.make_backend);
    memory_->limit = settings->limits.max_memory_bytes;
    if (hooks_.on_reload) {
      hooks_.on_reload(*settings);
    }
    spdlog::info("reloaded the config");
  }
  co_await upkeep_.refresh_everything(unlimited.stop);
}

}  // namespace csqld
