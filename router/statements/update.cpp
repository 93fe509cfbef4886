// UPDATE and DELETE. Which rows match is fixed before any is changed, so that neither meets its own work.

#include <fmt/core.h>

#include "config/catalog/table_embedder.hpp"
#include "planner/binding/bind.hpp"
#include "planner/binding/scope.hpp"
#include "router/statements/change.hpp"
#include "router/writes/assignment.hpp"
#include "router/writes/change_rows.hpp"

namespace csqld {
namespace {

bool has_column(const std::vector<Column>& columns, Column::Source source) {
  return std::ranges::count(columns, source, &Column::source) > 0;
}

bool sets(const RowUpdate& update, Column::Source source) {
  return has_column(update.columns, source) || has_column(update.computed_columns, source);
}

bool leaves_embedding_to_us(const ChangeStatement& statement, const RowUpdate& update) {
  return statement.target.table->has_vectors && !sets(update, Column::Source::Embedding);
}

bool embeds_each_document(const ChangeStatement& statement, const RowUpdate& update) {
  return has_column(update.computed_columns, Column::Source::Document) &&
         leaves_embedding_to_us(statement, update);
}

constexpr const char* kEmptyDocument =
    "an empty document cannot be embedded; set embedding too, or the document to NULL";

// Checks the literals on a row of their own, which then has the new document and vector, if any.
NumberedRow read_assignments(const ChangeStatement& statement, RowUpdate& update) {
  NumberedRow sample;
  const std::vector<Column> columns = statement.listed_columns();
  for (std::size_t i = 0; i < columns.size(); ++i) {
    const auto& [value, item, offset] = statement.change.rows.front().value[i];
    if (item) {
      update.computed_columns.push_back(columns[i]);
      continue;
    }
    sample.offset = offset;
    assign_columns(*statement.target.table, sample, {columns[i]}, {value});
    if (columns[i].source == Column::Source::Embedding && value.is_absent()) {
      refuse(offset, "a row must have an embedding");
    }
    update.columns.push_back(columns[i]);
    update.values.push_back(value);
  }
  const Value& document = sample.row.document;
  if ((document.is_string() && leaves_embedding_to_us(statement, update)) ||
      embeds_each_document(statement, update)) {
    if (document == Value("")) {
      refuse(statement.change.table.offset, kEmptyDocument);
    }
    try {
      embedder_of(*statement.target.table, statement.target.snapshot->settings());
    } catch (const TableError& error) {
      throw TableError(
          error.subject(), error.code(),
          fmt::format("a new document needs a new embedding, so set that too, as {}", error.what()),
          statement.change.table.offset);
    }
  }
  return sample;
}

// Gives each match that has a new document its vector, as a last computed value.
Task<> embed_computed_documents(const ChangeStatement& statement, const RowUpdate& update,
                                std::vector<Spool::Item>& matches, MemoryCharge& charge) {
  const auto& columns = update.computed_columns;
  const auto at = static_cast<std::size_t>(
      std::ranges::find(columns, Column::Source::Document, &Column::source) - columns.begin());
  std::vector<NumberedRow> rows;
  std::vector<Row*> owners;
  for (Spool::Item& match : matches) {
    if (const Value& document = match.row.computed[at]; document.is_string()) {
      rows.push_back({.row = {.id = match.row.id, .document = document}});
      owners.push_back(&match.row);
      if (document.string().empty()) {
        throw RowError(rows.back(), kEmptyDocument);
      }
    }
  }
  charge.set(0);
  const Budget patience = statement.running_budget();
  co_await embed_rows(statement.target, rows, charge, patience);
  const std::function<void()> attach = [&] {
    for (std::size_t i = 0; i < rows.size(); ++i) {
      owners[i]->computed.push_back(rows[i].row.get(columns.back()));
    }
  };
  co_await offload(attach);
}

Task<> embed_new_document(const ChangeStatement& statement, NumberedRow sample, RowUpdate& update) {
  if (!sample.row.document.is_string() || !leaves_embedding_to_us(statement, update)) {
    co_return;
  }
  std::vector<NumberedRow> rows;
  rows.push_back(std::move(sample));
  MemoryCharge charge(statement.context.budget.memory, "its vector", MemoryCharge::Use::Buffer);
  const Budget patience = statement.running_budget();
  co_await embed_rows(statement.target, rows, charge, patience);
  update.columns.push_back(Column::builtin(Column::Source::Embedding));
  update.values.push_back(rows.front().row.get(update.columns.back()));
}

// None unless a store can check them as it changes a row.
Premise columns_read(const Query& query) {
  using enum Column::Source;
  std::vector<Column> columns;
  const ColumnVisitor add = [&](const Column& column) {
    const bool can_change = column.source == Key || column.source == Document || column.source == Metadata ||
                            column.source == Embedding || column.source == Uri;
    if (can_change && std::ranges::count(columns, column) == 0) {
      columns.push_back(column);
    }
  };
  if (std::ranges::any_of(query.table->collections,
                          [](const auto& each) { return each.info.has_transactions; })) {
    for_each_input(query.predicate, add);
    query.for_each_column([&](const Column& column) { for_each_input(column, add); });
  }
  Premise read = Premise::about(*query.table, std::move(columns));
  // The SELECT would give it with those keys in it.
  if (!read.unsteady_keys.empty()) {
    std::erase(read.columns, Column::builtin(Metadata));
  }
  return read;
}

void select_too(syntax::Select& select, const Premise& read) {
  for (const Column& column : read.columns) {
    const bool is_key = column.source == Column::Source::Key;
    syntax::Expression item = syntax::column_named(is_key ? std::vector<std::string>{"metadata", column.name}
                                                          : std::vector{column.to_sql()});
    item.subscripted = is_key;
    select.items.push_back({std::move(item)});
  }
}

// Gives whether one of their new values is missing.
Task<bool> find_matches(ChangeStatement& statement, RowSource& source, const Premise& read, Spool& matches) {
  bool lacks_a_value = false;
  const auto take = [&](ValueRows& rows) -> Task<> {
    std::vector<Spool::Item> items;
    // After the new values come the id, the collection, and the columns that were read.
    for (std::vector<Value>& values : rows) {
      const auto rest = std::span(values).last(2 + read.columns.size());
      Spool::Item& item = items.emplace_back(Spool::Item{{.id = id_for(rest[0])}, rest[1].string()});
      std::ranges::transform(rest.subspan(2), std::back_inserter(item.digests), &Value::hash);
      values.resize(values.size() - rest.size());
      lacks_a_value = lacks_a_value || std::ranges::any_of(values, &Value::is_absent);
      item.row.computed = std::move(values);
    }
    co_await matches.add(items);
  };
  const RowSource::Consumer consumer{take, [&] { matches = Spool(); }};
  const Budget budget = statement.running_budget();
  co_await source.read(budget, consumer);
  statement.progress->add(&JobStatus::rows_total, matches.size());
  co_return lacks_a_value;
}

Task<> change_matches(ChangeStatement& statement, TableLease& lease, Spool& matches, RowUpdate update) {
  const bool embeds = embeds_each_document(statement, update);
  if (embeds) {
    update.computed_columns.push_back(Column::builtin(Column::Source::Embedding));
  }
  MemoryCharge vectors(statement.context.budget.memory, "its vectors", MemoryCharge::Use::Buffer);
  // The first batch shows how large the rows are. But rows that depend on each other had best go at once.
  std::size_t batch_size = update.deletes && rows_depend_on_each_other(lease.table()) ? 10'000 : 100;
  std::size_t presumed = 0;
  std::vector<Spool::Item> taken;
  std::span<const Spool::Item> waiting;
  for (std::size_t left = matches.size(); left > 0;) {
    statement.before_batch();
    if (waiting.empty()) {
      taken = co_await matches.take(batch_size);
      if (embeds) {
        co_await embed_computed_documents(statement, update, taken, vectors);
      }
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
    statement.note_changed(changed.rows);
    update.has_deleted = update.deletes && statement.affected > 0;
    presumed += changed.presumed;
    statement.progress->add(&JobStatus::rows_moved, changed.moved);
    waiting = waiting.subspan(batch.size());
    left -= batch.size();
    batch_size = std::clamp<std::size_t>(ChangeStatement::kBytesInBatch * batch.size() / (changed.bytes + 1),
                                         1, ChangeStatement::kMostRowsInBatch);
  }
  if (presumed > 0) {
    statement.context.outcome.warnings.push_back(fmt::format(
        "{} of the rows that are counted had gone before their turn; a foreign key can have deleted "
        "them with earlier ones, but so can another program",
        presumed));
  }
}

}  // namespace

Task<> run_update_or_delete(ChangeStatement& statement) {
  StatementContext& context = statement.context;
  const std::string& table = statement.target.table->name();
  RowUpdate update{.deletes = statement.change.type == syntax::Change::Type::Delete,
                   .token_filter = bind_token_filter(context.access, *statement.target.table)};
  const NumberedRow sample = read_assignments(statement, update);
  syntax::Select select = context.statement.select;
  for (const char* name : {"id", "_collection"}) {
    select.items.push_back({syntax::column_named({name})});
  }
  const std::vector<Column> assigned = statement.listed_columns();
  RowSource source(context, statement.run_query, select, Purpose::Update, assigned);
  co_await source.bind();
  if (!statement.progress) {
    std::vector<std::string> names;
    std::ranges::transform(assigned, std::back_inserter(names), &Column::to_sql);
    const Description description =
        update.deletes
            ? Description{"Delete", "delete these rows from " + table}
            : Description{"Update", "set " + join(names, ", ") + ", and move the rows if they must"};
    co_await source.explain(description);
    co_return;
  }
  update.tells_copies_apart = source.query().tells_copies_apart;
  update.read = columns_read(source.query());
  select_too(select, update.read);
  RowSource matching(context, statement.run_query, std::move(select), Purpose::Update, assigned);
  co_await embed_new_document(statement, sample, update);
  const Writer::Work work = [&](TableLease& lease) -> Task<> {
    Spool matches;
    lease.hold_without_a_break();
    const bool lacks_a_value = co_await find_matches(statement, matching, update.read, matches);
    if (lacks_a_value) {
      RowSource doubted(context, statement.run_query, context.statement.select, Purpose::DoubtedUpdate,
                        assigned);
      const Budget budget = statement.running_budget();
      co_await doubted.bind(budget);
    }
    // The read may have met a misplaced row, or a new collection.
    if (const auto now = context.directory.current()->catalog->find(table);
        !now || now->integrity != lease.table().integrity || now->places != lease.table().places) {
      co_await lease.renew(Refresher::Check::Count);
    }
    co_await change_matches(statement, lease, matches, update);
  };
  const TableLease::Terms terms{.table = table,
                                .budget = context.budget,
                                .moves_vectors = !update.deletes,
                                .end_of_work = statement.running_budget().deadline};
  co_await statement.writer.with_lease(terms, work);
}

}  // namespace csqld
