#include "router/writes/journal/replayer.hpp"

#include "router/io/concurrently.hpp"
#include "router/writes/journal/whereabouts.hpp"

namespace csqld {

// A daemon that lacks a backend of a change could only keep every copy, so it leaves the change to one that
// has them all, unless it has had to write there itself. A transaction can be concluded without the other
// stores.
Replayer::Prospect Replayer::prospect_of(const JournalView& view, const Places& scope) const {
  const std::unique_ptr<RowStore> rows = open_rows_(scope);
  bool can_act = false;
  bool lacks_backend = false;
  bool has_written = false;
  Prospect prospect;
  for (const auto& open : view.entries_over(scope)) {
    const JournalState::Entry& listed = *open.first;
    const Whereabouts found(listed, *open.second, *rows);
    const bool can_be_put_away = listed.is_transaction
                                     ? listed.outcome.empty()
                                     : listed.doubts > 0 || has_waited_in_vain(journal_, listed);
    can_act |=
        !found.in_reach.empty() || !found.successors.empty() || (can_be_put_away && !found.gone.empty());
    lacks_backend |= std::ranges::any_of(found.foreign.list(), [&](Place place) {
      return !listed.is_transaction || listed.stores.contains(place);
    });
    has_written |= listed.name.starts_with(journal_.options().instance);
    for (const auto& [place, origin] : listed.origins) {
      if (found.gone.contains(place)) {
        prospect.to_list_again.insert(origin.backend);
      }
    }
  }
  prospect.is_ours = can_act && (!lacks_backend || has_written);
  return prospect;
}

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

bool Replayer::has_untried_entry() const {
  const auto view = journal_.view();
  return std::ranges::any_of(view->state.entries, [&](const JournalState::Entry& listed) {
    return !last_attempts_.contains(listed.name) && is_due(*view, listed);
  });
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
    Attempt attempt{journal_.clock().now(), true};
    try {
      const Prospect prospect = prospect_of(*view, scope);
      if (prospect.is_ours) {
        for (const std::uint64_t backend : prospect.to_list_again) {
          // The collection may be newer than the last listing.
          co_await list_again_(backend);
        }
        co_await replay(scope, budget);
        attempt.failed = false;
      }
    } catch (const Error&) {
      failure = failure ? failure : std::current_exception();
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
