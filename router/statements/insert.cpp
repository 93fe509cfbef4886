// INSERT, of VALUES or of a SELECT's rows.

#include <fmt/core.h>

#include "planner/binding/bind.hpp"
#include "planner/binding/scope.hpp"
#include "planner/pruning/route.hpp"
#include "router/statements/change.hpp"
#include "router/writes/assignment.hpp"
#include "router/writes/put_rows.hpp"
#include "router/writes/spool.hpp"

namespace csqld {
namespace {

void require_id(const std::vector<Column>& columns, std::size_t offset) {
  if (std::ranges::find(columns, Column::id()) == columns.end()) {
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
  syntax::Select select{.items = {item_for("id")}, .table = statement.change.table};
  select.where = {.type = syntax::Condition::Type::Equal, .subject = *item_for("id").expression};
  for (const NumberedRow& line : rows) {
    select.where->operands.emplace_back(line.row.id);
  }
  RowSource replaced(statement.context, statement.run_query, statement.refresher, std::move(select));
  replaced.allow_asking_all();
  const Description description{"Insert", fmt::format("write {} to {}, in the place of these rows",
                                                      rows.size(), statement.change.table.value)};
  co_await replaced.explain(description);
}

Task<> insert_values(ChangeStatement& statement) {
  const std::vector<Column> columns = statement.listed_columns();
  require_id(columns, statement.change.table.offset);
  MemoryCharge charge(statement.context.budget.memory, "its rows", MemoryCharge::Use::Buffer);
  std::vector<NumberedRow> rows;
  DuplicateIds repeats;
  const std::function<void()> read = [&] {
    for (const auto& [cells, offset] : statement.change.rows) {
      if (cells.size() != columns.size()) {
        refuse(offset, fmt::format("this row has {} values, for {} columns", cells.size(), columns.size()));
      }
      std::vector<Value> values(cells.size());
      std::ranges::transform(cells, values.begin(), &syntax::Placed<Value>::value);
      assign_columns(rows.emplace_back(NumberedRow{rows.size() + 1, offset, {}}), columns, values);
      charge.add(sizeof(NumberedRow) + rows.back().row.bytes());
      repeats.see(rows.back().row.id);
    }
  };
  co_await offload(read, statement.context.budget);
  if (!statement.progress) {
    co_await explain_values(statement, rows);
    co_return;
  }
  co_await statement.writer.write(statement.target, rows, statement.context.access, statement.context.budget);
  statement.note_changed(rows.size());
  warn_of_repeats(statement, repeats);
}

// Here * stands for the whole row.
syntax::Select with_whole_rows(syntax::Select select) {
  std::vector<syntax::Item> items;
  for (syntax::Item& item : select.items) {
    if (item.expression) {
      items.push_back(std::move(item));
      continue;
    }
    for (const char* name : {"id", "document", "metadata", "embedding", "_uri"}) {
      items.push_back(item_for(name));
    }
  }
  select.items = std::move(items);
  return select;
}

class RowCopier {
 public:
  explicit RowCopier(ChangeStatement& statement)
      : statement_(statement),
        context_(statement.context),
        select_(with_whole_rows(context_.statement.select)),
        source_(context_, statement.run_query, statement.refresher, select_),
        token_filter_(bind_token_filter(context_.access, statement.target.table->name())),
        charge_(context_.budget.memory, "a batch of rows", MemoryCharge::Use::Buffer) {}

  Task<> run() {
    co_await context_.find_table(statement_.refresher);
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
                                  .source = origins.empty() ? nullptr : &*model};
    co_await statement_.writer.with_lease(terms, work);
    warn_of_repeats(statement_, repeats_);
  }

 private:
  // A search may add columns after those that were selected, and they are not written.
  void bind_columns() {
    const Query& query = source_.query();
    const std::size_t offset = statement_.change.table.offset;
    columns_ = statement_.listed_columns();
    if (columns_.empty()) {
      const Scope scope{select_.table.value, select_.alias};
      std::vector<syntax::Placed<Column>> named;
      for (const auto& [expression, alias] : select_.items) {
        if (!alias && (expression->function || expression->constant)) {
          refuse(expression->offset, "this needs a column to go to; name one with AS, or list the columns");
        }
        named.push_back(
            {scope.own_column(alias ? *item_for(*alias).expression : *expression), expression->offset});
      }
      columns_ = bind_targets(named, syntax::Change::Type::Insert);
    }
    if (columns_.size() != select_.items.size()) {
      refuse(offset, fmt::format("the SELECT gives {} values, for {} columns", select_.items.size(),
                                 columns_.size()));
    }
    require_id(columns_, offset);
    // A column that is selected twice is in the result once.
    for (const auto& [expression, alias] : select_.items) {
      const auto output =
          std::ranges::find(query.outputs, alias.value_or(written_name(*expression)), &Output::name);
      outputs_.push_back(static_cast<std::size_t>(output - query.outputs.begin()));
    }
  }

  std::vector<CollectionHandle> origins_of_vectors() const {
    const Query& query = source_.query();
    const auto vector = std::ranges::find(columns_, Column::Source::Embedding, &Column::source);
    std::vector<CollectionHandle> origins;
    if (vector == columns_.end() ||
        query.outputs[outputs_[static_cast<std::size_t>(vector - columns_.begin())]].constant) {
      return origins;
    }
    for (const Target& target : plan_route(query, query.predicate, {}).targets) {
      if (target.collection->info.dimension) {
        origins.emplace_back(source_.snapshot(), *query.table, target.position, context_.budget.stop);
      }
    }
    return origins;
  }

  Task<> require_same_space(const std::vector<CollectionHandle>& origins, const TableLease& lease) const {
    for (const CollectionHandle& origin : origins) {
      const Space space = co_await origin.space();
      const std::string from =
          context_.access.filter ? source_.query().table->name() : origin.collection().name;
      for (const Collection& home : lease.table().collections) {
        if (const auto refusal = refusal_to_move(lease.table(), from, space, home);
            refusal && home.exists() && !home.retired) {
          throw TableError({lease.table().name(), {home.name}}, ErrorCode::InvalidQuery, *refusal);
        }
      }
    }
  }

  Task<std::vector<NumberedRow>> to_rows(const ValueRows& results) const {
    std::vector<NumberedRow> rows;
    const std::function<void()> convert = [&] {
      for (const std::vector<Value>& result : results) {
        std::vector<Value> values;
        values.reserve(outputs_.size());
        for (const std::size_t output : outputs_) {
          values.push_back(result[output]);
        }
        assign_columns(rows.emplace_back(), columns_, values);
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

  Task<> write_batch(TableLease& lease, bool last) {
    if (!batch_.empty()) {
      statement_.before_batch();
      co_await put_rows(lease, batch_, token_filter_, last);
      statement_.note_changed(batch_.size());
      batch_.clear();
      charge_.set(0);
    }
  }

  // A SELECT of the table itself is read to its end first, or it would meet the rows that it has given.
  Task<> copy_into(TableLease& lease) {
    const bool reads_target = source_.query().table->places.overlaps(lease.table().places);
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
    if (query.predicate.is_true() && query.is_plain_filter() && query.groupings.empty()) {
      co_await measure_job(source_.snapshot(), *query.table, *statement_.progress);
    }
  }

  ChangeStatement& statement_;
  StatementContext& context_;
  syntax::Select select_;
  RowSource source_;
  std::optional<Predicate> token_filter_;
  std::vector<Column> columns_;
  std::vector<std::size_t> outputs_;  // for each column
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
