#pragma once

#include "router/io/gate.hpp"
#include "router/operators/joins/join_table.hpp"

namespace csqld {

// The tables after JOIN of one running SELECT. Several tasks may use it; they take turns.
class JoinedTables {
 public:
  // There is a table for each of the query's joins. `filter` is its joined_filter, with no subquery left in
  // it.
  JoinedTables(const Query& query, std::vector<JoinTable*> tables, Predicate filter, Execution& execution);

  // Reads the children that lead, the last first, as its keys can narrow those before it.
  Task<> read_leading();
  // Tries again, with more patience, those that have a filter and were found too large. True if one was not.
  Task<bool> read_more_leading();
  // What the children that are complete ask of the first table.
  const Predicate& first_table_filter() const { return first_table_filter_; }

  // Gives the joined rows of these rows of the first table, in their order. False if the sink wants no more.
  Task<bool> match(Rows& rows, const Sink& sink);
  // Leaves those that have a joined row, each with the computed values of its first.
  Task<> keep_matched(Rows& rows);

 private:
  // How far the rows of a batch have been paired with their matches.
  struct Progress {
    std::size_t row = 0;
    std::size_t match = 0;
    bool has_matched = false;
  };

  Task<> use_keys_of(std::size_t join);
  Task<bool> match_from(std::size_t join, Rows& rows, const Sink& sink);
  Task<std::size_t> look_up(std::size_t join, std::span<const Value> keys);
  void pair_up(std::size_t join, std::span<Row> rows, std::span<const Value> keys, Progress& progress,
               Rows& joined) const;

  const Query& query_;
  std::vector<JoinTable*> tables_;
  Predicate filter_;
  Execution& execution_;
  Predicate known_;  // of every joined row: the filter, and that its keys are those of the complete children
  Predicate first_table_filter_;
  bool has_tried_more_ = false;
  Gate turn_;
};

}  // namespace csqld
