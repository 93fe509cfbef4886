#include "router/operators/execution.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace csqld {

Execution::Execution(const Directory& directory, SnapshotPtr snapshot, PassRates& pass_rates, Effort& effort,
                     const Budget& budget, RunOptions options)
    : directory_(directory),
      snapshot_(std::move(snapshot)),
      pass_rates_(pass_rates),
      effort_(effort),
      options_(options),
      lease_held_(snapshot_->lease_holds()),
      on_caller_stop_(budget.stop, RequestStop{&stop_}),
      budget_{budget.deadline, stop_.get_token()} {}

Task<> Execution::for_each(std::size_t count, const IndexedWork& work, std::size_t width) {
  return for_each_concurrently(count, width, work, &stop_);
}

bool Execution::state_is_current(const Table& table) const {
  return (lease_held_ && !options_.rows_keep_moving) || !snapshot_->configured_table(table.name());
}

bool Execution::rows_may_have_moved(const Table& table) const {
  if (table.integrity.rows_moving() || !state_is_current(table)) {
    return true;
  }
  const SnapshotPtr now = directory_.current();
  if (now->catalog == snapshot_->catalog && now->lease_holds()) {
    return false;
  }
  const auto same_table = now->catalog->find(table.name());
  return (!now->lease_holds() && now->configured_table(table.name())) ||
         (same_table && same_table->integrity.moves != table.integrity.moves);
}

bool Execution::rows_may_have_left(const Table& table) const {
  const SnapshotPtr now = directory_.current();
  const auto same_table = now->catalog == snapshot_->catalog ? nullptr : now->catalog->find(table.name());
  return same_table && same_table->integrity.moves != table.integrity.moves &&
         !std::ranges::includes(table.collections, same_table->collections, {}, &Collection::name,
                                &Collection::name);
}

bool Execution::was_replaced_in(const Table& table, std::string_view id) const {
  const auto same_table =
      rows_may_have_moved(table) ? directory_.current()->catalog->find(table.name()) : nullptr;
  return same_table && was_replaced(same_table->integrity.replaced_ids, id);
}

void Execution::note_failed(const Collection& collection, std::string message) {
  failed_.try_emplace(&collection, std::move(message));
}

std::vector<FailedCollection> Execution::failures() const {
  std::vector<FailedCollection> failures;
  failures.reserve(failed_.size());
  for (const auto& [collection, message] : failed_) {
    failures.push_back({collection->name, message});
  }
  std::ranges::sort(failures, {}, &FailedCollection::collection);
  return failures;
}

void MemoryCharge::set(std::size_t bytes) {
  execution_.bytes_held_ += bytes - std::exchange(bytes_, bytes);
  const std::size_t limit = execution_.snapshot().settings().limits.max_query_bytes;
  if (execution_.bytes_held_ > limit) {
    throw Error(ErrorCode::LimitExceeded,
                fmt::format("the query needs more than {} bytes of memory (limits.max_query_bytes) for {}",
                            limit, what_));
  }
}

std::size_t bytes_of(const Rows& rows) {
  std::size_t bytes = 0;
  for (const Row& row : rows) {
    bytes += row.bytes();
  }
  return bytes;
}

}  // namespace csqld
