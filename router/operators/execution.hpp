#pragma once

#include <unordered_set>

#include "planner/plan/build_plan.hpp"
#include "planner/plan/request_log.hpp"
#include "router/io/concurrently.hpp"
#include "router/io/memory.hpp"
#include "router/io/workers.hpp"
#include "router/upkeep/directory.hpp"
#include "router/writes/journal/journal.hpp"

namespace csqld {

struct FailedCollection {
  std::string collection;
  std::string message;
};

// What lasts from one attempt at a statement to the next.
struct StatementState {
  std::string_view trace_headers;
  bool catalog_is_fresh = false;  // so a missing collection is really missing
  std::size_t backend_requests = 0;
  std::optional<RequestLogs> logs;                                 // kept only for a profile
  std::map<std::pair<std::string, std::string>, Vector> embedded;  // by embedder and text
};

// The catalog and the journal as an attempt found them.
struct Outset {
  Outset(const Directory& catalogs, Journal& its_journal)
      : directory(catalogs),
        journal(its_journal),
        position(journal.feed().position()),
        snapshot(catalogs.current()) {}

  const Directory& directory;
  Journal& journal;
  JournalFeed::Position position;  // taken first, so that it shows any change that the snapshot does not
  SnapshotPtr snapshot;
};

// One attempt at a SELECT and its subqueries, and the budget that all its operators draw on. It lives on one
// loop.
class Execution {
 public:
  // `options` gets its `hold` from here.
  Execution(Outset outset, PlanOptions options, StatementState& statement, const Budget& budget);

  const Outset& outset() const { return outset_; }
  const Snapshot& snapshot() const { return *outset_.snapshot; }
  const PlanOptions& plan_options() const { return options_; }
  StatementState& statement() { return statement_; }
  const Budget& budget() const { return budget_; }
  MemoryAccount* memory() const { return budget_.memory; }

  // Does work that is estimated to take this long: here if it is short, and else on another thread.
  Task<> compute(std::chrono::nanoseconds estimate, const std::function<void()>& work) const {
    return offload_if(estimate > kLongestOnLoop, work, budget_);
  }
  // Whether it is time to let the loop's other requests have a turn. Throws if the query is late or
  // cancelled.
  bool should_yield(Clock::time_point now);
  // The first failure cancels all other work of the execution.
  Task<> for_each(std::size_t count, std::size_t width, const IndexedWork& work);

  void note_asked(const Collection& collection) { asked_.insert(&collection); }
  std::size_t collections_asked() const { return asked_.size(); }
  void note_failed(const Collection& collection, FailedCollection failure);
  bool has_failed(const Collection& collection) const { return failed_.contains(&collection); }
  std::vector<FailedCollection> failures() const;

 private:
  struct RequestStop {
    std::stop_source* source;
    void operator()() const { source->request_stop(); }
  };

  Outset outset_;
  PlanOptions options_;
  StatementState& statement_;
  std::stop_source stop_;
  std::stop_callback<RequestStop> on_caller_stop_;
  Budget budget_;
  Clock::time_point next_yield_ = Clock::now() + kLongestOnLoop;
  std::mutex plan_mutex_;
  MemoryCharge plan_charge_;
  std::unordered_set<const Collection*> asked_;
  std::map<const Collection*, FailedCollection> failed_;
};

}  // namespace csqld
