#pragma once

#include "router/statements/row_source.hpp"

namespace csqld {

// What INSERT, UPDATE and DELETE share. Each changes rows a batch at a time, as a job.
struct ChangeStatement {
  static constexpr std::size_t kMostRowsInBatch = 1'000;
  static constexpr std::size_t kBytesInBatch = std::size_t{4} << 20U;

  StatementContext& context;
  const syntax::Change& change;
  const RunQuery& run_query;
  Refresher& refresher;
  Writer& writer;
  FreshTable target;
  std::optional<Jobs::Progress> progress;  // none under EXPLAIN
  std::size_t affected = 0;

  // The columns that the statement lists.
  std::vector<Column> listed_columns() const;
  // For the work itself. It has a deadline only if the request gave one.
  Budget running_budget() const;
  // Throws if the statement is to stop here.
  void before_batch() const;
  void note_changed(std::size_t rows);
};

Task<> run_insert(ChangeStatement& statement);
Task<> run_update_or_delete(ChangeStatement& statement);

}  // namespace csqld
