#pragma once

#include "router/operators/execution.hpp"

namespace csqld {

// A row was met where the table's rules say that it cannot be, so what they pruned cannot be trusted.
class MisplacedRow : public Error {
 public:
  MisplacedRow(std::shared_ptr<const Table> table, std::string reason);
  const Table& table() const { return *table_; }
  const std::string& reason() const { return reason_; }

 private:
  std::shared_ptr<const Table> table_;
  std::string reason_;
};

// Rows began to move under a query that was not allowing for it.
class RowsMoved : public Error {
 public:
  explicit RowsMoved(const Table& table);
};

// All that one SELECT reads goes through this. It names and counts the calls, watches for misplaced rows,
// and, if `tolerant`, turns a failed collection into one without further rows.
class Reader {
 public:
  Reader(Execution& execution, const Query& query, Route route, bool tolerant);

  Execution& execution() { return execution_; }
  const Query& query() const { return query_; }
  const Route& route() const { return route_; }
  bool has_failed(const Target& target) const {
    return tolerant_ && execution_.has_failed(*target.collection);
  }

  Task<Rows> get(const Target& target, const Selection& selection, Fields fields, Page page);
  Task<Rows> nearest(const Target& target, const Selection& selection, const QueryVector& vector,
                     Fields fields, std::size_t limit);
  Task<std::size_t> count(const Target& target);

  // The rows with these targets' ids, in order. Nothing for one that is gone or no longer passes.
  struct RowRef {
    const Target* target;
    std::string id;
  };
  Task<std::vector<std::optional<Row>>> fetch(std::span<const RowRef> wanted, Fields fields);

  // The fields to read, so that rows can be tested by `check` and still have `wanted`.
  Fields fields_to_read(Fields wanted, const Predicate& check) const;
  // Drops the rows that fail `check`, and the whole predicate too if `fields` are enough to test it.
  Task<> keep_passing(Rows& rows, const Predicate& check, Fields fields);

  // Whether reading everything again might find rows that were between collections.
  bool needs_second_pass() const { return route_.unsettled && execution_.rows_may_have_moved(*route_.table); }
  // Chroma gives a row that is deleted while it is read without its arrays. So where a second pass is
  // needed, which will find them whole, this is to drop the rows that have gone since they were read.
  Task<> drop_departed(const Target& target, Rows& rows);
  // Throws RowsMoved if the rows read so far may be incomplete for that reason.
  void confirm_settled() const;

 private:
  using Read = std::function<Task<Rows>(Backend&, const Call&)>;
  Task<Rows> read(const Target& target, const Read& from_backend);
  void check_placement(const Target& target, const Rows& rows) const;
  void tolerate_or_rethrow(const Target& target, const Error& error);

  Execution& execution_;
  const Query& query_;
  Route route_;
  bool tolerant_;
  Trace* trace_;
};

// Plans the route, off the loop if that is much work.
Task<Route> route_for(Execution& execution, const Query& query, const Predicate& predicate);

}  // namespace csqld
