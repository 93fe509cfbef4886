#pragma once

#include <map>
#include <optional>
#include <unordered_set>

#include "planner/plan/explain.hpp"
#include "router/io/concurrently.hpp"
#include "router/upkeep/directory.hpp"

namespace csqld {

struct FailedCollection {
  std::string collection;
  std::string message;
};

// What a statement has cost and learnt, over all its attempts.
struct Effort {
  std::size_t backend_requests = 0;
  std::map<std::pair<std::string, std::string>, Vector> embedded;  // by embedder and text
};

struct RunOptions {
  std::optional<Strategy> strategy;
  std::string_view trace_headers;
  bool tracing = false;
  bool may_ask_all = false;
  bool catalog_is_fresh = false;  // so a missing collection is really missing
  bool rows_keep_moving = false;  // an earlier attempt was overtaken by a move
};

// One attempt at a SELECT and its subqueries. It lives on one loop.
class Execution {
 public:
  Execution(const Directory& directory, SnapshotPtr snapshot, PassRates& pass_rates, Effort& effort,
            const Budget& budget, RunOptions options);

  const Snapshot& snapshot() const { return *snapshot_; }
  const RunOptions& options() const { return options_; }
  const Budget& budget() const { return budget_; }
  PassRates& pass_rates() { return pass_rates_; }
  Effort& effort() { return effort_; }
  Call call() { return {budget_, options_.trace_headers, &effort_.backend_requests}; }

  // The first failure cancels every call of the execution.
  Task<> for_each(std::size_t count, const IndexedWork& work, std::size_t width = 64);

  bool state_is_current(const Table& table) const;
  // Whether rows of the table can have changed collection since the snapshot was taken.
  bool rows_may_have_moved(const Table& table) const;

  // Whether they can have gone to a collection that the snapshot does not have.
  bool rows_may_have_left(const Table& table) const;
  // Whether a write has lately moved the row with this id.
  bool was_replaced_in(const Table& table, std::string_view id) const;

  void note_asked(const Collection& collection) { asked_.insert(&collection); }
  std::size_t collections_asked() const { return asked_.size(); }
  void note_failed(const Collection& collection, std::string message);
  bool has_failed(const Collection& collection) const { return failed_.contains(&collection); }
  std::vector<FailedCollection> failures() const;

  // Null unless tracing.
  Trace* trace_of(const Query& query) { return options_.tracing ? &traces_[query.number] : nullptr; }
  const std::map<std::size_t, Trace>& traces() const { return traces_; }

 private:
  friend class MemoryCharge;
  struct RequestStop {
    std::stop_source* source;
    void operator()() const { source->request_stop(); }
  };

  const Directory& directory_;
  SnapshotPtr snapshot_;
  PassRates& pass_rates_;
  Effort& effort_;
  RunOptions options_;
  bool lease_held_;
  std::stop_source stop_;
  std::stop_callback<RequestStop> on_caller_stop_;
  Budget budget_;
  std::size_t bytes_held_ = 0;
  std::unordered_set<const Collection*> asked_;
  std::map<const Collection*, std::string> failed_;
  std::map<std::size_t, Trace> traces_;
};

// Counts memory that an operator holds against the query's limit, until it is destroyed.
class MemoryCharge {
 public:
  // `what` completes "the query needs too much memory for".
  MemoryCharge(Execution& execution, std::string_view what) : execution_(execution), what_(what) {}
  MemoryCharge(const MemoryCharge&) = delete;
  MemoryCharge& operator=(const MemoryCharge&) = delete;
  ~MemoryCharge() { execution_.bytes_held_ -= bytes_; }

  // These throw past the limit.
  void add(std::size_t bytes) { set(bytes_ + bytes); }
  void set(std::size_t bytes);

 private:
  Execution& execution_;
  std::string_view what_;
  std::size_t bytes_ = 0;
};

std::size_t bytes_of(const Rows& rows);

}  // namespace csqld
