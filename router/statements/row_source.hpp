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

  RowSource(StatementContext& context, const RunQuery& run_query, Refresher& refresher,
            syntax::Select select);

  // Throws if the SELECT is unsound, or tests a key that its table does not have.
  Task<> bind();
  // After bind().
  const Query& query() const { return query_; }
  const Snapshot& snapshot() const { return *snapshot_; }

  Task<> read(const Budget& budget, const Consumer& consumer);
  // Answers the statement's EXPLAIN, with `consumer` at the top of the tree.
  Task<> explain(Description consumer);
  void allow_asking_all() { request_.may_ask_all = true; }

 private:
  using Key = std::pair<std::shared_ptr<const Table>, std::string>;

  std::vector<Key> keys_not_listed() const;
  Task<bool> some_row_has(const Key& key);
  [[noreturn]] void refuse_key(const Key& key) const;
  Task<QueryOutcome> run(const syntax::Statement& statement, const Budget& budget, const Consumer& consumer,
                         std::optional<Description> above);

  StatementContext& context_;
  const RunQuery& run_query_;
  Refresher& refresher_;
  QueryRequest request_;
  syntax::Statement statement_;
  SnapshotPtr snapshot_;
  Query query_;
};

// An item of a SELECT that is this column of its table.
syntax::Item item_for(std::string name);

}  // namespace csqld
