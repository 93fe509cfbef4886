#pragma once

#include "planner/binding/bind.hpp"
#include "planner/cost/pass_rates.hpp"
#include "planner/plan/describe.hpp"
#include "router/statements/result_sink.hpp"
#include "router/statements/statement.hpp"
#include "router/upkeep/analyze.hpp"
#include "router/writes/writer.hpp"

namespace csqld {

// A query, and the catalog that it points into.
struct BoundQuery {
  SnapshotPtr snapshot;
  QueryPtr query;
};

// One statement, who sent it, and where its answer goes.
struct StatementContext {
  const Directory& directory;
  Journal& journal;
  const QueryRequest& request;
  const syntax::Statement& statement;
  const Access& access;
  Budget budget;
  ResultSink& sink;
  QueryOutcome outcome;
  std::optional<Description> consumer;  // for EXPLAIN: what takes the rows, if not the client
  Instant now = std::chrono::floor<std::chrono::microseconds>(std::chrono::system_clock::now());
  Purpose purpose = Purpose::Query;
  std::vector<Column> assigned;     // see BindOptions
  BoundQuery* only_bind = nullptr;  // if given, the SELECT is put there, and not run

  // The table that the statement names, after a fresh look at it.
  Task<FreshTable> find_table(Refresher& refresher) const {
    return refresher.find(statement.table, access, budget);
  }
  // For a statement that looks at the collections as they are, and does not follow the journal.
  void warn_if_rows_are_pinned(const Table& table) {
    if (journal.view()->pins_rows_in(table.places)) {
      outcome.warnings.push_back("a write to " + table.name() +
                                 " is unfinished, so these figures may count a row twice or miss it");
    }
  }
  // For an answer that is made whole before it is sent.
  Task<> answer(std::vector<std::string> columns, ValueRows rows) {
    sink.start(std::move(columns));
    co_await sink.write(rows);
  }
};

// SELECT and EXPLAIN.
Task<> run_query_statement(StatementContext& context, Refresher& refresher, Discovery& discovery,
                           StateManager& state, PassRates& pass_rates);

using RunQuery = std::function<Task<>(StatementContext&)>;
// INSERT, UPDATE and DELETE, and EXPLAIN of them.
Task<> run_change(StatementContext& context, const RunQuery& run_query, Refresher& refresher, Writer& writer,
                  Jobs& jobs);

Task<> show_tables(StatementContext& context, Discovery& discovery);
Task<> show_functions(StatementContext& context);
Task<> show_collections(StatementContext& context, Refresher& refresher);
Task<> describe_table(StatementContext& context, Refresher& refresher, PassRates& pass_rates);

Task<> run_analyze(StatementContext& context, Refresher& refresher, Analyzer& analyzer);
Task<> run_rebuild(StatementContext& context, Refresher& refresher, Writer& writer);
// `reload` puts the config file in force.
Task<> run_reload(StatementContext& context, std::function<Task<>()> reload, Writer& writer);

}  // namespace csqld
