#pragma once

#include "router/operators/operator.hpp"

namespace csqld {

// Rows began to change under a plan that did not allow for it, or the read lost track of the journal. The
// query must be planned again.
class RowsMoved : public Error {
 public:
  explicit RowsMoved(const Table& table)
      : Error(ErrorCode::Conflict,
              "the query could not keep up with the writes to " + table.name() + "; run it again") {}
};

// Tells one scan's cursor which rows may have lost their turn in their collection between two pages.
class RewriteWatch {
 public:
  RewriteWatch(RunContext context, const Table& table, const Collection& collection)
      : context_(context), table_(table), place_({collection.place}) {}

  // Before each page is asked for. Null before the first.
  const std::function<Task<std::vector<std::string>>()>* begin_page();

 private:
  Task<std::vector<std::string>> since_last_page();

  RunContext context_;
  const Table& table_;
  Places place_;
  std::list<JournalFeed::Subscription> pages_;  // since the last page was asked for, and since this one
  std::function<Task<std::vector<std::string>>()> ask_ = [this] { return since_last_page(); };
};

}  // namespace csqld
