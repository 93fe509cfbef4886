// Holding a lease, and looking rows up under it.

#include "router/writes/journal/lease.hpp"

#include <spdlog/spdlog.h>
#include <ranges>

namespace csqld {
namespace {

[[noreturn]] void throw_lease_lost() {
  throw Error(ErrorCode::Unavailable,
              "the right to write was lost, as the journal was out of reach for too long; try again");
}

void put_pin_in_force(const JournalEntry& entry, const Places& existing, Edit& edit) {
  if (const Pin* pin = entry.find(edit.id)) {
    Copies& copies = edit.pinned ? *edit.pinned : edit.pinned.emplace(edit.stored);
    std::erase_if(copies, [&](const Copy& copy) { return entry.scope().contains(copy.place); });
    std::ranges::copy_if(pin->copies, std::back_inserter(copies),
                         [&](const Copy& copy) { return existing.contains(copy.place); });
  }
}

}  // namespace

Clock::duration time_to_settle(const Journal& journal) {
  return journal.patience() + journal.options().settle;
}

bool has_waited_in_vain(const Journal& journal, const JournalState::Entry& listed) {
  constexpr int kSettlingsInAWeek = 10'000;
  return journal.age_of(listed) / kSettlingsInAWeek >= journal.options().settle;
}

Task<> Lease::wait_until_granted(const Budget& budget) {
  std::map<std::string, std::uint64_t> first_beats;
  for (Clock::duration pause = std::chrono::milliseconds(2);;) {
    const auto view = journal_.view();
    const JournalState::Claim* own = view->state.find_claim(claim_);
    if (own == nullptr) {
      throw_lease_lost();
    }
    const auto ahead = view->state.ahead_of(*own);
    if (ahead.empty()) {
      co_return;
    }
    for (const JournalState::Claim* other : ahead) {
      if (other->rebuilds && first_beats.emplace(other->name, other->beat).first->second != other->beat) {
        throw Error(ErrorCode::Conflict, "its collections are being rebuilt, by another replica or table");
      }
    }
    co_await journal_.clock().sleep(pause, budget);
    pause = std::min(2 * pause, journal_.options().lease / 20);
    co_await journal_.tick(budget);
  }
}

Task<> Lease::acquire(Places places, bool rebuilds, const Budget& budget) {
  // Those ahead may leave entries that reach beyond the places asked for.
  for (bool enough = false; !enough; enough = scope_.covers(journal_.view()->closure_of(scope_))) {
    co_await release();
    scope_ = journal_.view()->closure_of(places);
    claim_ = journal_.unique_name();
    journal_.adopt_claim(claim_);
    const Journal::Transition queue = [&](JournalState& state) {
      state.claims.push_back({claim_, scope_, rebuilds});
      return true;
    };
    co_await journal_.commit(queue, budget);
    co_await wait_until_granted(budget);
  }
}

Task<> Lease::release() {
  const std::string claim = std::exchange(claim_, {});
  const Journal::Transition end = [&](JournalState& state) {
    const bool stands = state.find_claim(claim) != nullptr;
    if (stands) {
      state.end_claim(claim);
    }
    return stands;
  };
  const Budget brief = Budget::of(journal_.patience());
  try {
    if (!claim.empty()) {
      co_await journal_.commit(end, brief);
    }
  } catch (const Error& error) {
    spdlog::warn("cannot give up the right to write just now: {}", error.what());
  }
  journal_.forget_claim(claim);
}

Task<> Lease::commit(const std::function<void(JournalState&)>& change) {
  const Journal::Transition while_held = [&](JournalState& state) {
    if (state.find_claim(claim_) == nullptr) {
      throw_lease_lost();
    }
    change(state);
    return true;
  };
  const Budget unlimited;
  co_await journal_.commit(while_held, unlimited);
}

void Lease::require_held() const {
  const auto view = journal_.view();
  if (view->state.find_claim(claim_) == nullptr ||
      journal_.clock().now() > view->read_at + journal_.patience()) {
    throw_lease_lost();
  }
}

Task<> Lease::confirm() {
  if (journal_.clock().now() > journal_.view()->read_at + journal_.options().lease) {
    const Budget unlimited;
    co_await journal_.sync(unlimited);
  }
  require_held();
}

Task<> Lease::watch_over(WriteGuard& guard) {
  guard.before_send = [this] { require_held(); };
  return confirm();
}

// A replica trusts its view for one lease, unless that shows a notice.
Task<> Lease::warn_readers() {
  if (!journal_.options().shared) {
    co_return;
  }
  const auto age_of_notice = [&] {
    const auto view = journal_.view();
    const JournalState::Notice* notice = view->state.notice_covering(scope_);
    return notice == nullptr ? std::nullopt : std::optional(journal_.age_of(*notice));
  };
  if (!age_of_notice()) {
    const std::function<void(JournalState&)> post = [&](JournalState& state) {
      state.notices.push_back({journal_.unique_name(), scope_});
    };
    co_await commit(post);
  }
  const auto wait = journal_.options().lease - age_of_notice().value_or(Clock::duration::zero());
  if (wait > Clock::duration::zero()) {
    const Budget unlimited;
    co_await journal_.clock().sleep(wait, unlimited);
  }
}

Task<Changeset> Lease::look_up(RowStore& rows, const std::vector<std::string>& ids,
                               std::optional<Places> where) {
  const auto view = journal_.view();
  const auto open = view->entries_over(scope_);
  Changeset batch{where.value_or(scope_), {}};
  for (const auto& earlier : open) {
    if (std::ranges::any_of(ids,
                            [&](const std::string& id) { return earlier.second->find(id) != nullptr; })) {
      batch.searched = batch.searched | earlier.second->scope();
    }
  }
  const Places places = rows.existing(batch.searched);
  Copies stored;
  if (where) {
    const RowStore::Ids wanted = in_each(places, ids);
    stored = co_await rows.read(wanted, Fields::all());
  } else {
    stored = co_await rows.find(places, ids);
  }
  batch.edits = edits_of(ids, std::move(stored));
  for (const auto& oldest : std::views::reverse(open)) {
    for (Edit& edit : batch.edits) {
      put_pin_in_force(*oldest.second, places, edit);
    }
  }
  co_return batch;
}

std::vector<std::string> Lease::pinned_ids() const {
  std::set<std::string> ids;
  const auto view = journal_.view();
  for (const auto& [listed, entry] : view->entries_over(scope_)) {
    for (const Pin& pin : entry->pins()) {
      ids.insert(pin.id);
    }
  }
  return {ids.begin(), ids.end()};
}

}  // namespace csqld
