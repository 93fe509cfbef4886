#include "router/engine.hpp"

#include <spdlog/spdlog.h>

#include "planner/binding/bind.hpp"
#include "router/backends/row_lines.hpp"
#include "router/io/files.hpp"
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
      table ? visible_collections(*table, bind_token_filter(access, *table)) : CollectionSet();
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
      directory_(initial_sources(settings), make_services(*settings, hooks_.make_backend)),
      instance_(unique_token()) {
  memory_->limit = settings->limits.max_memory_bytes;
}

Journal::Options Engine::journal_options() {
  const StateSettings state = snapshot()->settings().state;
  return {instance_, state.type == StateSettings::Type::Backend, state.lease, state.settle,
          [this](const Journal::Writes& writes) { return statistics_.note_writes(writes); }};
}

Task<> Engine::dispatch(StatementContext& context) {
  if (context.statement.change) {
    return run_change(context, run_query_, refresher_, writer_, jobs_);
  }
  switch (context.statement.type) {
    case Verb::ShowTables:
      return show_tables(context, discovery_);
    case Verb::ShowFunctions:
      return show_functions(context);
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
      return run_query_(context);
  }
}

Task<QueryOutcome> Engine::run(const QueryRequest& request, const Access& access, ResultSink& sink) {
  const Limits limits = snapshot()->settings().limits;
  Gate workers({std::max<std::size_t>(2, usable_cores())});
  const Budget budget{request.arrived + request.timeout.value_or(limits.timeout), request.stop,
                      request.memory, &workers};

  syntax::Statement statement;
  const std::function<void()> parse = [&] {
    statement = parse_statement(request.sql, request.parameters,
                                {limits.max_nesting, limits.max_terms, limits.max_query_bytes / 2});
  };
  co_await offload_if(request.is_large(), parse, budget);
  if (request.table &&
      (statement.change || (statement.type != Verb::Select && statement.type != Verb::Explain))) {
    throw Error(ErrorCode::InvalidQuery,
                "only SELECT and EXPLAIN are answered here; other statements go to /v1/query");
  }

  const bool writes = statement.type == Verb::Change || statement.type == Verb::Rebuild;
  const bool is_job = writes || statement.type == Verb::Analyze || statement.type == Verb::Reload;
  if (is_job && request.read_only) {
    throw Error(ErrorCode::Forbidden,
                "this connection is read-only, so it runs only SELECT, EXPLAIN, SHOW and DESCRIBE");
  }
  if (writes && request.on_waiting_to_write) {
    request.on_waiting_to_write();
  }
  if (!is_job && request.on_deadline_known) {
    request.on_deadline_known(budget.deadline);
  }

  if (statistics_.files_may_have_changed()) {
    co_await statistics_.drop_those_whose_files_changed();
  }
  StatementContext context{directory_, journal_, request, statement, access, budget, sink, {}};
  try {
    co_await dispatch(context);
  } catch (const TableError& error) {
    rethrow_for(access, *snapshot()->catalog, error);
  }
  co_return std::move(context.outcome);
}

Task<std::size_t> Engine::write(const std::string& table, std::string_view lines, const Access& access,
                                const Budget& budget) {
  try {
    const syntax::Placed<std::string> name{table, 0};
    // A new collection is made only for rows that can be read.
    FreshTable fresh;
    const bool is_new = co_await writer_.is_new(table, access, budget);
    if (!is_new) {
      fresh = co_await writer_.find_writable(name, access, budget);
    }
    MemoryCharge charge(budget.memory, "its rows", MemoryCharge::Use::Buffer);
    std::vector<NumberedRow> rows;
    const std::function<void()> read = [&] { rows = read_row_lines(lines, fresh.table.get(), &charge); };
    co_await offload(read);
    if (!rows.empty()) {
      if (!fresh.table) {
        fresh = co_await writer_.find_or_create(name, access, budget);
      }
      co_await writer_.write(fresh, rows, access, budget);
    }
    co_return rows.size();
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
