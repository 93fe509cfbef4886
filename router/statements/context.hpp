#pragma once

#include "router/statements/statement.hpp"
#include "router/upkeep/keepers.hpp"

namespace csqld {

// What every kind of statement is run with.
struct StatementContext {
  Keepers& keepers;
  PassRates& pass_rates;
  const QueryRequest& request;
  const syntax::Statement& statement;
  const Access& access;
  Budget budget;
  ResultSink& sink;
  QueryOutcome outcome;

  // For an answer that is made whole before it is sent.
  Task<> answer(std::vector<std::string> columns, ValueRows rows);
};

// SELECT and EXPLAIN.
Task<> run_query_statement(StatementContext& context);

Task<> show_tables(StatementContext& context);
Task<> show_collections(StatementContext& context);
Task<> describe_table(StatementContext& context);

Task<> run_analyze(StatementContext& context);
Task<> run_rebuild(StatementContext& context);
// `reload` puts the config file in force.
Task<> run_reload(StatementContext& context, const std::function<Task<>()>& reload);

// The named table, after a fresh look at its backends if they answer.
struct FreshTable {
  SnapshotPtr snapshot;
  std::shared_ptr<const Table> table;
};
Task<FreshTable> find_fresh_table(Keepers& keepers, const syntax::Placed<std::string>& name,
                                  const Access& access, const Budget& budget);

// A share of the time left, for a look at the backends that must leave time for the statement itself.
Budget budget_for_refresh(const Budget& budget);

}  // namespace csqld
