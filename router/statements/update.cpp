// UPDATE and DELETE. Which rows match is fixed before any is changed, so that neither meets its own work.

#include "planner/binding/bind.hpp"
#include "planner/binding/scope.hpp"
#include "router/statements/change.hpp"
#include "router/writes/assignment.hpp"
#include "router/writes/change_rows.hpp"

namespace csqld {
namespace {

bool sets(const RowUpdate& update, Column::Source source) {
  return std::ranges::count(update.columns, source, &Column::source) > 0;
}

// Checks the values on a row of their own, which then has the new document and vector, if any.
NumberedRow read_assignments(const ChangeStatement& statement, RowUpdate& update) {
  NumberedRow sample;
  update.columns = statement.listed_columns();
  for (std::size_t i = 0; i < update.columns.size(); ++i) {
    const auto& [value, offset] = statement.change.rows.front().value[i];
    sample.offset = offset;
    assign_columns(sample, {update.columns[i]}, {value});
    if (update.columns[i].source == Column::Source::Embedding && value.is_absent()) {
      refuse(offset, "a row must have an embedding");
    }
    update.values.push_back(value);
  }
  if (sample.row.document.is_string() && !sets(update, Column::Source::Embedding) &&
      (statement.target.table->settings->embedder.empty() || sample.row.document.string().empty())) {
    refuse(statement.change.table.offset,
           sample.row.document.string().empty()
               ? "an empty document cannot be embedded; set embedding too, or the document to NULL"
               : R"(a new document needs a new embedding; set that too, or give the table an "embedder")");
  }
  return sample;
}

Task<> embed_new_document(const ChangeStatement& statement, NumberedRow sample, RowUpdate& update) {
  if (!sample.row.document.is_string() || sets(update, Column::Source::Embedding)) {
    co_return;
  }
  std::vector<NumberedRow> rows;
  rows.push_back(std::move(sample));
  MemoryCharge charge(statement.context.budget.memory, "its vector", MemoryCharge::Use::Buffer);
  co_await embed_rows(statement.target, rows, charge);
  update.columns.push_back(Column::builtin(Column::Source::Embedding));
  update.values.push_back(rows.front().row.get(update.columns.back()));
}

Task<> find_matches(ChangeStatement& statement, RowSource& source, Spool& matches) {
  const auto take = [&](ValueRows& rows) -> Task<> {
    std::vector<Spool::Item> items;
    for (const std::vector<Value>& values : rows) {
      items.push_back({Row{.id = values[0].string()}, values[1].string()});
    }
    co_await matches.add(items);
  };
  const RowSource::Consumer consumer{take, [&] { matches = Spool(); }};
  const Budget budget = statement.running_budget();
  co_await source.read(budget, consumer);
  statement.progress->add(&JobStatus::rows_total, matches.size());
}

Task<> change_matches(ChangeStatement& statement, TableLease& lease, Spool& matches,
                      const RowUpdate& update) {
  // The first batch shows how large the rows are.
  std::size_t batch_size = 100;
  std::vector<Spool::Item> taken;
  std::span<const Spool::Item> waiting;
  for (std::size_t left = matches.size(); left > 0;) {
    statement.before_batch();
    if (waiting.empty()) {
      taken = co_await matches.take(batch_size);
      waiting = taken;
    }
    const auto batch = waiting.first(std::min(batch_size, waiting.size()));
    Changed changed;
    try {
      changed = co_await change_rows(lease, batch, update, batch.size() == left);
    } catch (const Error& error) {
      if (error.code() != ErrorCode::LimitExceeded || batch.size() == 1) {
        throw;
      }
      batch_size = std::max<std::size_t>(1, batch.size() / 4);
      continue;
    }
    waiting = waiting.subspan(batch.size());
    left -= batch.size();
    statement.note_changed(changed.rows);
    statement.progress->add(&JobStatus::rows_moved, changed.moved);
    batch_size = std::clamp<std::size_t>(ChangeStatement::kBytesInBatch * batch.size() / (changed.bytes + 1),
                                         1, ChangeStatement::kMostRowsInBatch);
  }
}

}  // namespace

Task<> run_update_or_delete(ChangeStatement& statement) {
  StatementContext& context = statement.context;
  const std::string& table = statement.target.table->name();
  RowUpdate update{.deletes = statement.change.type == syntax::Change::Type::Delete,
                   .token_filter = bind_token_filter(context.access, table)};
  const NumberedRow sample = read_assignments(statement, update);
  syntax::Select select = context.statement.select;
  select.items = {item_for("id"), item_for("_collection")};
  RowSource source(context, statement.run_query, statement.refresher, std::move(select));
  co_await source.bind();
  if (!statement.progress) {
    std::vector<std::string> names;
    std::ranges::transform(update.columns, std::back_inserter(names), &Column::to_sql);
    const Description description =
        update.deletes
            ? Description{"Delete", "delete these rows from " + table}
            : Description{"Update", "set " + join(names, ", ") + ", and move the rows if they must"};
    co_await source.explain(description);
    co_return;
  }
  co_await embed_new_document(statement, sample, update);
  const Writer::Work work = [&](TableLease& lease) -> Task<> {
    Spool matches;
    co_await find_matches(statement, source, matches);
    // The read may have met a misplaced row, or a new collection.
    if (const auto now = context.directory.current()->configured_table(table);
        !now || now->integrity != lease.table().integrity || now->places != lease.table().places) {
      co_await lease.renew(Refresher::Check::Count);
    }
    co_await change_matches(statement, lease, matches, update);
  };
  const TableLease::Terms terms{.table = table, .budget = context.budget, .moves_vectors = !update.deletes};
  co_await statement.writer.with_lease(terms, work);
}

}  // namespace csqld
