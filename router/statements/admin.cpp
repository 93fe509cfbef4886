#include <fmt/core.h>

#include "config/catalog/advice.hpp"
#include "parser/base/text.hpp"
#include "planner/binding/scope.hpp"
#include "router/statements/context.hpp"

namespace csqld {
namespace {

// These statements act on every row, and report on them.
void require_unfiltered_admin(const Access& access, std::string_view statement) {
  if (access.role != Role::Admin || access.filter) {
    throw Error(ErrorCode::Forbidden,
                fmt::format("{} needs a token with the role admin and no filter", statement));
  }
}

struct RebuildOptions {
  bool repartition = false;
  std::size_t batch_size = kDefaultRebuildBatch;
};

RebuildOptions read_rebuild_options(const syntax::Statement& statement) {
  constexpr std::int64_t kLargestBatch = 100'000;
  RebuildOptions options;
  for (const auto& [name, value, offset] : statement.options) {
    if (name == "repartition" && value.kind() == Kind::Boolean) {
      options.repartition = value.boolean();
    } else if (name == "batch_size" && value.is_integer() && value.integer() >= 1 &&
               value.integer() <= kLargestBatch) {
      options.batch_size = static_cast<std::size_t>(value.integer());
    } else {
      refuse(offset,
             fmt::format(
                 "the options are repartition, TRUE or FALSE, and batch_size, a whole number from 1 to {}",
                 kLargestBatch));
    }
  }
  return options;
}

bool is_flagged_now(const Directory& directory, const std::string& name) {
  const auto table = directory.current()->configured_table(name);
  return table && table->integrity.needs_repartition();
}

std::vector<std::string> rebuild_columns() {
  return {"table", "rows_checked", "rows_moved", "rows_left", "needs_repartition"};
}

void warn_of(StatementContext& context, const std::optional<std::string>& warning) {
  if (warning && !warning->empty()) {
    context.outcome.warnings.push_back(*warning);
  }
}

void warn_of_duplicates(StatementContext& context, const std::string& table, const DuplicateIds& duplicates) {
  if (duplicates.count() > 0) {
    warn_of(context, fmt::format("table {} holds {} twice; writing such a row again leaves one", table,
                                 duplicates.describe()));
  }
}

// Why a rebuild may have done less than was hoped for.
void advise_on_rebuild(StatementContext& context, const std::string& name, const RebuildReport& report) {
  const SnapshotPtr snapshot = context.directory.current();
  if (const auto table = snapshot->configured_table(name)) {
    warn_of(context, table->integrity.missing_rows);
    if (report.rows_moved == 0) {
      warn_of(context, hidden_collection_advice(*snapshot->catalog, *table));
      warn_of(context, report.rows_checked > 0 ? unruled_collections_advice(*table)
                                               : outside_rows_advice(*snapshot->catalog, *table));
    }
  }
}

Task<std::vector<Value>> rebuild_and_report(StatementContext& context, Writer& writer,
                                            const std::string& table, std::size_t batch_size) {
  const RebuildReport report = co_await writer.rebuild(table, batch_size, context.budget);
  auto& warnings = context.outcome.warnings;
  warnings.insert(warnings.end(), report.problems.begin(), report.problems.end());
  if (report.rows_left > 0) {
    warnings.push_back(fmt::format("table {} still needs a repartition, as {} of its rows could not be moved",
                                   table, report.rows_left));
  }
  warn_of_duplicates(context, table, report.duplicates);
  advise_on_rebuild(context, table, report);
  std::vector<Value> row = {table, report.rows_checked, report.rows_moved, report.rows_left,
                            is_flagged_now(context.directory, table)};
  co_return row;
}

}  // namespace

Task<> run_analyze(StatementContext& context, Refresher& refresher, Analyzer& analyzer) {
  require_unfiltered_admin(context.access, "ANALYZE");
  const FreshTable fresh = co_await context.find_table(refresher);
  const std::string& table = fresh.table->name();
  const AnalysisReport report = co_await analyzer.analyze(table);
  if (report.misplaced > 0) {
    context.outcome.warnings.push_back(report.first_misplaced);
    context.outcome.warnings.push_back(repartition_advice(*fresh.table));
  }
  context.warn_if_rows_are_pinned(*fresh.table);
  warn_of(context, report.missing_rows);
  warn_of_duplicates(context, table, report.duplicates);
  if (!report.changed.empty()) {
    context.outcome.warnings.push_back("no statistics were kept for what changed while it was read: " +
                                       abbreviate(join(report.changed, ", "), 300));
  }
  context.outcome.collections_total = context.outcome.collections_queried = report.collections;
  ValueRows rows = {
      {table, report.collections, report.rows, report.misplaced, is_flagged_now(context.directory, table)}};
  std::vector<std::string> columns = {"table", "collections", "rows", "misplaced", "needs_repartition"};
  co_await context.answer(std::move(columns), std::move(rows));
}

Task<> run_rebuild(StatementContext& context, Refresher& refresher, Writer& writer) {
  require_unfiltered_admin(context.access, "REBUILD");
  const RebuildOptions options = read_rebuild_options(context.statement);
  if (!options.repartition) {
    refuse(context.statement.table.offset,
           "REBUILD TABLE moves rows, and to say so it needs WITH repartition = TRUE");
  }
  const FreshTable fresh = co_await context.find_table(refresher);
  require_writable(*fresh.table);
  ValueRows rows(1);
  rows.front() = co_await rebuild_and_report(context, writer, fresh.table->name(), options.batch_size);
  context.outcome.collections_total = context.outcome.collections_queried = fresh.table->collections.size();
  co_await context.answer(rebuild_columns(), std::move(rows));
}

Task<> run_reload(StatementContext& context, std::function<Task<>()> reload, Writer& writer) {
  require_unfiltered_admin(context.access, "RELOAD");
  if (context.access.tables) {
    throw Error(ErrorCode::Forbidden,
                "RELOAD affects every table, so it needs a token without a list of tables");
  }
  const RebuildOptions options = read_rebuild_options(context.statement);
  co_await reload();
  const SnapshotPtr snapshot = context.directory.current();
  ValueRows rows;
  for (const auto& entry : snapshot->catalog->tables()) {
    const Table& table = *entry.second;
    const bool flagged = table.integrity.needs_repartition();
    rows.push_back({table.name(), 0, 0, 0, flagged});
    if (options.repartition && table.settings->writable && (flagged || table.integrity.pending)) {
      // The deadline is for each wait for a lease, not for the rebuilds before it.
      context.budget.deadline = Clock::now() + snapshot->settings().limits.timeout;
      rows.back() = co_await rebuild_and_report(context, writer, table.name(), options.batch_size);
    } else if (flagged) {
      context.outcome.warnings.push_back(repartition_advice(table));
    }
  }
  co_await context.answer(rebuild_columns(), std::move(rows));
}

}  // namespace csqld
