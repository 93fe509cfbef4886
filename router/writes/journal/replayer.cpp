#include "router/writes/journal/replayer.hpp"

#include "router/io/concurrently.hpp"

namespace csqld {
namespace {

// Daemons with other configs may share the state. One that lacks part of a change leaves it to those that
// have all, as it could only keep every copy. A transaction's part can be concluded without the other
// collections.
bool is_ours_to_replay(const JournalView& view, const Places& scope, const RowStore& rows) {
  const Places in_reach = rows.existing(scope);
  for (const auto& [listed, entry] : view.entries_over(scope)) {
    for (const Place place : entry->written().list()) {
      const auto store = listed->stores.find(place);
      const bool has_transactions = store != listed->stores.end();
      if (!in_reach.contains(place) && (has_transactions || !listed->is_transaction) &&
          (!rows.takes_writes(in_reach) || (has_transactions && !rows.has_store(store->second)))) {
        return false;
      }
    }
  }
  return !in_reach.empty();
}

}  // namespace

bool Replayer::is_due(const JournalView& view, const JournalState::Entry& listed) const {
  if (!listed.claim.empty() || !view.entries.contains(listed.name)) {
    return false;
  }
  const auto last = last_attempts_.find(listed.name);
  if (listed.is_transaction) {
    return last == last_attempts_.end() ||
           journal_.clock().now() - last->second.began >= journal_.options().lease / 2;
  }
  // One without doubts only waits for those before it.
  const bool is_oldest =
      view.entries_over(view.closure_of(view.entries.at(listed.name)->scope())).back().first == &listed;
  if (last == last_attempts_.end() || (listed.doubts == 0 && !is_oldest)) {
    return listed.doubts > 0 || is_oldest;
  }
  const auto age = journal_.age_of(listed);
  const auto since = journal_.clock().now() - last->second.began;
  const auto settles = time_to_settle(journal_);
  if (last->second.failed || listed.doubts == 0) {
    return since >= journal_.options().lease / 2;
  }
  return since >= std::max(journal_.options().lease, age / 2) || (age >= settles && age - since < settles);
}

Task<> Replayer::replay(const Places& scope, const Budget& budget) {
  Lease lease(journal_);
  const auto work = [&]() -> Task<> {
    // A long statement may hold the lease, and other entries must get their turn.
    const Budget patience = budget.at_most(2 * journal_.patience());
    co_await lease.acquire(scope, false, patience);
    const std::unique_ptr<RowStore> rows = open_rows_(lease.scope());
    co_await lease.replay(*rows);
  };
  const std::function<Task<>()> release = [&] { return lease.release(); };
  co_await with_cleanup(work(), release);
}

Task<> Replayer::run(const Budget& budget) {
  const auto view = journal_.view();
  std::erase_if(last_attempts_, [&](const auto& last) { return !view->entries.contains(last.first); });
  std::exception_ptr failure;
  Places done;
  for (const JournalState::Entry& listed : view->state.entries) {
    if (!is_due(*view, listed) || done.overlaps(view->entries.at(listed.name)->scope())) {
      continue;
    }
    const Places scope = view->closure_of(view->entries.at(listed.name)->scope());
    done = done | scope;
    Attempt attempt{journal_.clock().now()};
    try {
      if (is_ours_to_replay(*view, scope, *open_rows_(scope))) {
        co_await replay(scope, budget);
      }
    } catch (const Error&) {
      failure = failure ? failure : std::current_exception();
      attempt.failed = true;
    }
    for (const auto& open : view->entries_over(scope)) {
      last_attempts_[open.first->name] = attempt;
    }
  }
  if (failure) {
    std::rethrow_exception(failure);
  }
}

}  // namespace csqld
