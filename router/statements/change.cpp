#include "router/statements/change.hpp"

#include <fmt/core.h>

#include "parser/base/text.hpp"
#include "planner/binding/scope.hpp"
#include "router/backends/collection_error.hpp"
#include "router/writes/assignment.hpp"

namespace csqld {
namespace {

// In a statement a row goes by its id, and the rows before it may have been changed.
[[noreturn]] void rethrow_in_sql_terms(const Error& error, ChangeStatement& statement) {
  std::string message = error.what();
  std::optional<std::size_t> offset = error.offset();
  if (const auto* row = dynamic_cast<const RowError*>(&error)) {
    message = row->id().empty() ? row->problem()
                                : fmt::format("the row {}: {}", shown_id(row->id()), row->problem());
    offset = offset == 0 ? statement.change.table.offset : offset;
  }
  if (statement.affected > 0) {
    message += fmt::format("; by then {} {} changed, and that stays", statement.affected,
                           statement.affected == 1 ? "row was" : "rows were");
  }
  if (statement.progress) {
    // Others see the job, and the message may quote a table that they cannot read.
    statement.progress->fail(fmt::format("{}; the statement's answer says more", name_of(error.code())));
  }
  rethrow_reworded(error, message, offset);
}

}  // namespace

std::vector<Column> ChangeStatement::listed_columns() const {
  const auto& from = context.statement.select.from;
  const auto alias = change.type == syntax::Change::Type::Insert ? std::nullopt : from.value().alias;
  std::vector<syntax::Placed<Column>> columns;
  columns.reserve(change.columns.size());
  for (const syntax::Expression& name : change.columns) {
    columns.push_back({bind_target(name, *target.table, alias), name.offset});
  }
  return bind_targets(columns, change.type);
}

Budget ChangeStatement::running_budget() const {
  Budget budget = context.budget;
  budget.deadline = context.request.timeout ? budget.deadline : Clock::time_point::max();
  return budget;
}

void ChangeStatement::before_batch() const {
  running_budget().check();
  if (affected > 0) {
    progress->check();
  }
}

void ChangeStatement::note_changed(std::size_t rows) {
  affected += rows;
  progress->add(&JobStatus::rows_done, rows);
}

Task<> run_change(StatementContext& context, const RunQuery& run_query, Refresher& refresher, Writer& writer,
                  Jobs& jobs) {
  static constexpr std::array<const char*, 3> kKinds = {"insert", "update", "delete"};
  const syntax::Change& change = context.statement.change.value();
  ChangeStatement statement{context, change, run_query, refresher, writer};
  const bool runs = context.statement.type == syntax::Statement::Type::Change;
  if (runs && change.type == syntax::Change::Type::Insert) {
    statement.target = co_await writer.find_or_create(change.table, context.access, context.budget);
  } else {
    statement.target = co_await writer.find_writable(change.table, context.access, context.budget);
  }
  if (runs) {
    statement.progress.emplace(jobs, kKinds.at(static_cast<std::size_t>(change.type)), change.table.value);
  }
  try {
    if (change.type == syntax::Change::Type::Insert) {
      co_await run_insert(statement);
    } else {
      co_await run_update_or_delete(statement);
    }
  } catch (const Error& error) {
    rethrow_in_sql_terms(error, statement);
  }
  if (statement.progress) {
    context.outcome.rows_written = change.type == syntax::Change::Type::Delete ? 0 : statement.affected;
    std::vector<std::string> columns = {"affected"};
    ValueRows rows = {{statement.affected}};
    co_await context.answer(std::move(columns), std::move(rows));
  }
}

}  // namespace csqld
