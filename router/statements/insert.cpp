// INSERT, of VALUES or of a SELECT's rows.

#include <fmt/core.h>

#include "parser/base/text.hpp"
#include "planner/binding/bind.hpp"
#include "planner/binding/scope.hpp"
#include "planner/pruning/route.hpp"
#include "router/statements/change.hpp"
#include "router/writes/assignment.hpp"
#include "router/writes/put_rows.hpp"
#include "router/writes/spool.hpp"

namespace csqld {
namespace {

void require_id(const Table& table, const std::vector<Column>& columns, std::size_t offset) {
  if (table.id_keys.empty() && std::ranges::find(columns, Column::id()) == columns.end()) {
    refuse(offset, "INSERT needs the column id, as in INSERT INTO t (id, document) ...");
  }
}

void warn_of_repeats(const ChangeStatement& statement, const DuplicateIds& repeats) {
  if (repeats.count() > 0) {
    statement.context.outcome.warnings.push_back(
        repeats.describe() + " came more than once, and only the last row of each is in the table");
  }
}

Task<> explain_values(ChangeStatement& statement, const std::vector<NumberedRow>& rows) {
  Value::Array ids;
  for (const NumberedRow& line : rows) {
    ids.push_back(id_value(line.row.id));
  }
  const syntax::Expression id = syntax::column_named({"id"});
  syntax::Select select = syntax::select_from(statement.change.table, {id});
  select.where = {.type = syntax::Expression::Type::In, .value = Value(std::move(ids)), .operands = {id}};
  RowSource replaced(statement.context, statement.run_query, std::move(select), Purpose::Insert);
  replaced.allow_asking_all();
  const Description description{"Insert", fmt::format("write {} to {}, in the place of these rows",
                                                      rows.size(), statement.change.table.value)};
  co_await replaced.explain(description);
}

// The cells that are no literals are the columns of a SELECT without FROM.
Task<std::vector<Value>> compute_cells(RowSource& cells, const Budget& budget) {
  std::vector<Value> computed;
  const auto take = [&](ValueRows& rows) -> Task<> {
    if (!rows.empty()) {
      computed = std::move(rows.front());
    }
    co_return;
  };
  const RowSource::Consumer consumer{take, [] {}};
  co_await cells.read(budget, consumer);
  co_return computed;
}

Task<> insert_values(ChangeStatement& statement) {
  StatementContext& context = statement.context;
  const std::vector<Column> columns = statement.listed_columns();
  const Table& table = *statement.target.table;
  require_id(table, columns, statement.change.table.offset);
  std::optional<RowSource> cells;
  if (!context.statement.select.items.empty()) {
    co_await cells.emplace(context, statement.run_query, context.statement.select, Purpose::Insert).bind();
  }
  MemoryCharge charge(context.budget.memory, "its rows", MemoryCharge::Use::Buffer);
  std::vector<Value> computed;
  std::vector<NumberedRow> rows;
  DuplicateIds repeats;
  const std::function<void()> read = [&] {
    for (const auto& [given, offset] : statement.change.rows) {
      if (given.size() != columns.size()) {
        refuse(offset, fmt::format("this row has {} values, for {} columns", given.size(), columns.size()));
      }
      std::vector<Value> values(given.size());
      std::ranges::transform(given, values.begin(), [&](const syntax::Change::Cell& cell) {
        return cell.item ? computed.at(*cell.item) : cell.value;
      });
      assign_columns(table, rows.emplace_back(NumberedRow{rows.size() + 1, offset, {}}), columns, values);
      settle_id(table, rows.back().row);
      charge.add(sizeof(NumberedRow) + rows.back().row.bytes());
      repeats.see(rows.back().row.id);
    }
  };
  const std::function<Task<>(const Budget&)> make_rows = [&](const Budget& budget) -> Task<> {
    if (cells) {
      computed = co_await compute_cells(*cells, budget);
    }
    co_await offload(read, budget);
  };
  if (!cells || cells->query().prerequisites.empty()) {
    co_await make_rows(context.budget);
    if (!statement.progress) {
      co_await explain_values(statement, rows);
      co_return;
    }
    co_await statement.writer.write(statement.target, rows, context.access, context.budget,
                                    statement.running_budget().deadline);
  } else if (statement.progress) {
    // No other write may come between a subquery and the row that it is for.
    const std::optional<Predicate> token_filter = bind_token_filter(context.access, *statement.target.table);
    const Writer::Work work = [&](TableLease& lease) -> Task<> {
      lease.hold_without_a_break();
      const Budget budget = statement.running_budget();
      co_await make_rows(budget);
      co_await put_rows(lease, rows, token_filter, true);
    };
    const TableLease::Terms terms{.table = statement.target.table->name(),
                                  .budget = context.budget,
                                  .end_of_work = statement.running_budget().deadline};
    co_await statement.writer.with_lease(terms, work);
  } else {
    const Description description{"Insert",
                                  "write rows with these values to " + statement.change.table.value};
    co_await cells->explain(description);
    co_return;
  }
  statement.note_changed(rows.size());
  warn_of_repeats(statement, repeats);
}

// Two tables may have a column of one name, and give it a role in only one.
Column column_named_by(const Output& output, const Table& target) {
  const std::string word = output.bare_name();
  const bool is_alias =
      output.known_as.value().source != Column::Source::Key && !Column::builtin_named(ascii_lower(word));
  return is_alias && target.is_relational && target.keys.contains(word)
             ? Column::key(word)
             : target.unaliased(output.known_as.value());
}

// A column that has no role in the source would end up as a key inside the target's column of its name.
void refuse_buried_metadata(const Output& output, const Table& target) {
  if (!output.origin || output.origin->column.source != Column::Source::Metadata) {
    return;
  }
  for (const auto& alias : target.aliases) {
    const auto has_it_as_a_key = [&](const Table& source) {
      const auto key = source.keys.find(alias.first);
      return key != source.keys.end() && (key->second & only(Kind::Object)).any();
    };
    if (alias.second == Column::Source::Metadata && output.origin->any_table(has_it_as_a_key)) {
      refuse(output.offset, fmt::format("{0} is a key of these rows, but in {1} the column {0} takes the "
                                        "metadata; list the columns",
                                        abbreviate(alias.first), target.name()));
    }
  }
}

class RowCopier {
 public:
  explicit RowCopier(ChangeStatement& statement)
      : statement_(statement),
        context_(statement.context),
        source_(context_, statement.run_query, context_.statement.select, Purpose::Insert),
        token_filter_(bind_token_filter(context_.access, *statement.target.table)),
        charge_(context_.budget.memory, "a batch of rows", MemoryCharge::Use::Buffer) {}

  Task<> run() {
    co_await source_.bind();
    // New collections are made like those that the rows come from, so these must be as they are now.
    std::vector<syntax::Placed<std::string>> tables;
    for_each_select(source_.query(),
                    [&](const Query& select) { tables.push_back({select.table->name(), 0}); });
    for (const auto& table : tables) {
      co_await statement_.refresher.find(table, context_.access, context_.budget);
    }
    co_await source_.bind();
    bind_columns();
    const std::string& table = statement_.target.table->name();
    if (!statement_.progress) {
      const Description description{"Insert", "write these rows to " + table};
      co_await source_.explain(description);
      co_return;
    }
    const std::vector<CollectionHandle> origins = origins_of_vectors();
    const auto model = std::ranges::max_element(origins, {}, [](const CollectionHandle& origin) {
      return origin.collection().info.worth_as_model();
    });
    const Writer::Work work = [&](TableLease& lease) -> Task<> {
      co_await require_same_space(origins, lease);
      co_await copy_into(lease);
    };
    const TableLease::Terms terms{.table = table,
                                  .budget = context_.budget,
                                  .moves_vectors = !origins.empty(),
                                  .source = origins.empty() ? nullptr : &*model,
                                  .end_of_work = statement_.running_budget().deadline};
    co_await statement_.writer.with_lease(terms, work);
    warn_of_repeats(statement_, repeats_);
  }

 private:
  void bind_columns() {
    const std::vector<Output>& outputs = source_.query().outputs;
    const std::size_t offset = statement_.change.table.offset;
    columns_ = statement_.listed_columns();
    if (columns_.empty()) {
      std::vector<syntax::Placed<Column>> named;
      for (const Output& output : outputs) {
        if (!output.known_as) {
          refuse(output.offset, "this needs a column to go to; name one with AS, or list the columns");
        }
        refuse_buried_metadata(output, *statement_.target.table);
        named.push_back({column_named_by(output, *statement_.target.table), output.offset});
      }
      columns_ = bind_targets(named, syntax::Change::Type::Insert);
    }
    if (columns_.size() != outputs.size()) {
      refuse(offset,
             fmt::format("the SELECT gives {} values, for {} columns", outputs.size(), columns_.size()));
    }
    require_id(*statement_.target.table, columns_, offset);
    const auto id = static_cast<std::size_t>(std::ranges::find(columns_, Column::id()) - columns_.begin());
    if (id < outputs.size() && outputs[id].origin && outputs[id].origin->column == Column::id()) {
      copied_id_ = id;
    }
  }

  std::vector<CollectionHandle> origins_of_vectors() const {
    const auto vector = std::ranges::find(columns_, Column::Source::Embedding, &Column::source);
    std::vector<CollectionHandle> origins;
    const auto add_origins = [&](const Query& select) {
      Query unranked = select;
      unranked.search.reset();
      const bool gives_vectors = unranked.fields().embedding;
      for (const Target& target :
           gives_vectors ? plan_route(select, select.predicate, {}).targets : std::vector<Target>()) {
        if (const CollectionInfo& info = target.collection->info;
            !info.is_unwritten() && info.vectors != CollectionInfo::Vectors::None) {
          origins.emplace_back(source_.snapshot(), *select.table, target.position, context_.budget.stop);
        }
      }
    };
    if (vector != columns_.end()) {
      for_each_select(source_.query(), add_origins);
    }
    return origins;
  }

  Task<> require_same_space(const std::vector<CollectionHandle>& origins, const TableLease& lease) const {
    for (const CollectionHandle& origin : origins) {
      const Space space = co_await origin.space();
      const std::string from =
          context_.access.filter ? "the table that the rows come from" : origin.collection().name;
      for (const Collection& home : lease.table().collections) {
        if (const auto refusal = refusal_to_move(lease.table(), from, space, home);
            refusal && home.exists() && !home.retired) {
          throw TableError({lease.table().name(), {home.name}}, ErrorCode::InvalidQuery, *refusal);
        }
      }
    }
  }

  Task<std::vector<NumberedRow>> to_rows(ValueRows& results) const {
    const Table& table = *statement_.target.table;
    std::vector<NumberedRow> rows;
    const std::function<void()> convert = [&] {
      for (std::vector<Value>& result : results) {
        // It becomes an integer again in a table that has such ids.
        if (copied_id_ && result[*copied_id_].is_integer()) {
          result[*copied_id_] = std::to_string(result[*copied_id_].integer());
        }
        assign_columns(table, rows.emplace_back(), columns_, result);
        settle_id(table, rows.back().row);
      }
    };
    co_await offload(convert);
    co_return rows;
  }

  Task<> add_to_batch(TableLease& lease, NumberedRow line) {
    repeats_.see(line.row.id);
    charge_.add(line.row.bytes());
    batch_.push_back(std::move(line));
    if (batch_.size() >= ChangeStatement::kMostRowsInBatch ||
        charge_.bytes() >= ChangeStatement::kBytesInBatch) {
      co_await write_batch(lease, false);
    }
  }

  // How large the rows are that it replaces shows only now, so a batch that is too large goes in parts.
  Task<> write_batch(TableLease& lease, bool last) {
    std::size_t most = batch_.size();
    while (!batch_.empty()) {
      statement_.before_batch();
      const auto end = batch_.begin() + static_cast<std::ptrdiff_t>(std::min(most, batch_.size()));
      std::vector<NumberedRow> part(std::make_move_iterator(batch_.begin()), std::make_move_iterator(end));
      try {
        co_await put_rows(lease, part, token_filter_, last && end == batch_.end());
      } catch (const Error& error) {
        if (error.code() != ErrorCode::LimitExceeded || part.size() == 1) {
          throw;
        }
        std::ranges::move(part, batch_.begin());
        most = std::max<std::size_t>(1, part.size() / 4);
        continue;
      }
      statement_.note_changed(part.size());
      batch_.erase(batch_.begin(), end);
    }
    charge_.set(0);
  }

  // A SELECT of the table itself is read to its end first, or it would meet the rows that it has given.
  Task<> copy_into(TableLease& lease) {
    bool reads_target = false;
    for_each_select(source_.query(), [&](const Query& select) {
      reads_target = reads_target || select.table->places.overlaps(lease.table().places);
    });
    Spool spool;
    RowSource::Consumer consumer;
    consumer.take = [&](ValueRows& results) -> Task<> {
      std::vector<NumberedRow> rows = co_await to_rows(results);
      std::vector<Spool::Item> items;
      for (NumberedRow& line : rows) {
        if (reads_target) {
          items.push_back({std::move(line.row), {}});
        } else {
          co_await add_to_batch(lease, std::move(line));
        }
      }
      co_await spool.add(items);
    };
    if (reads_target) {
      lease.hold_without_a_break();
      consumer.restart = [&] { spool = Spool(); };
    } else {
      co_await count_source();
    }
    const Budget budget = statement_.running_budget();
    co_await source_.read(budget, consumer);
    statement_.progress->add(&JobStatus::rows_total, spool.size());
    const bool keeps_uri = std::ranges::count(columns_, Column::Source::Uri, &Column::source) == 0;
    for (std::size_t left = spool.size(); left > 0;) {
      std::vector<Spool::Item> items = co_await spool.take(ChangeStatement::kMostRowsInBatch);
      left -= items.size();
      for (Spool::Item& item : items) {
        NumberedRow line{.row = std::move(item.row), .keeps_uri = keeps_uri};
        co_await add_to_batch(lease, std::move(line));
      }
    }
    co_await write_batch(lease, true);
  }

  // For the job's progress, where that is cheap to know.
  Task<> count_source() {
    const Query& query = source_.query();
    if (query.table && query.joins.empty() && query.predicate.is_true() && query.is_plain_filter() &&
        query.groupings.empty()) {
      co_await measure_job(source_.snapshot(), *query.table, *statement_.progress);
    }
  }

  ChangeStatement& statement_;
  StatementContext& context_;
  RowSource source_;
  std::optional<Predicate> token_filter_;
  std::vector<Column> columns_;
  std::optional<std::size_t> copied_id_;  // the column that gives one table's ids to the other
  std::vector<NumberedRow> batch_;
  MemoryCharge charge_;
  DuplicateIds repeats_;
};

}  // namespace

Task<> run_insert(ChangeStatement& statement) {
  if (!statement.change.rows.empty()) {
    co_await insert_values(statement);
    co_return;
  }
  RowCopier copier(statement);
  co_await copier.run();
}

}  // namespace csqld
