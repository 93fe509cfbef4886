#pragma once

#include "router/statements/context.hpp"

namespace csqld {

// The SELECT of a statement that writes: the rows that it inserts, or those that it changes.
class RowSource {
 public:
  // Where the rows go. `restart` discards those so far, and is null if they cannot be taken back.
  struct Consumer {
    std::function<Task<>(ValueRows&)> take;
    std::function<void()> restart;
  };

  RowSource(StatementContext& context, const RunQuery& run_query, syntax::Select select, Purpose purpose,
            std::vector<Column> assigned = {});

  // Throws if the SELECT is unsound, or tests a key that its table does not have.
  Task<> bind() { return bind(context_.budget); }
  Task<> bind(const Budget& budget);
  // After bind().
  const Query& query() const { return *bound_.query; }
  const Snapshot& snapshot() const { return *bound_.snapshot; }

  Task<> read(const Budget& budget, const Consumer& consumer);
  // Answers the statement's EXPLAIN, with `consumer` at the top of the tree.
  Task<> explain(Description consumer);
  void allow_asking_all() { request_.may_ask_all = true; }

 private:
  Task<QueryOutcome> run(const Budget& budget, const Consumer& consumer, std::optional<Description> above,
                         BoundQuery* only_bind);

  StatementContext& context_;
  const RunQuery& run_query_;
  QueryRequest request_;
  syntax::Statement statement_;
  Purpose purpose_;
  std::vector<Column> assigned_;
  BoundQuery bound_;
};

}  // namespace csqld
