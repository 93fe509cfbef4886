// What the journal does as time passes. Daemons share no clock, so each counts from when it first saw a
// thing.

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include "router/writes/journal/journal.hpp"

namespace csqld {
namespace {

constexpr int kLeasesUntilNoticeEnds = 15;

std::string sighting_of(const JournalState::Claim& claim) {
  return fmt::format("{} beat {}", claim.name, claim.beat);
}

std::string sighting_of(const JournalState::Entry& entry) {
  return fmt::format("{} doubt {}", entry.name, entry.doubts);
}

std::string instance_of(const JournalState::Claim& claim) {
  return claim.name.substr(0, claim.name.rfind('-'));
}

}  // namespace

void Journal::adopt_claim(const std::string& name) {
  const std::scoped_lock lock(mutex_);
  own_claims_.insert(name);
}

void Journal::forget_claim(const std::string& name) {
  const std::scoped_lock lock(mutex_);
  own_claims_.erase(name);
}

// A notice's own author may have died before it could signal, so a notice counts from a signal of ours.
void Journal::note_sightings(const JournalState& state, bool signalled) {
  const auto now = clock_.now();
  const std::scoped_lock lock(mutex_);
  Since seen;
  Since used;
  const std::chrono::minutes error_of_clocks(options_.shared ? 10 : 0);
  const auto keep = [&](const std::string& key, Clock::duration age = {}) {
    seen[key] = first_seen_.contains(key) ? first_seen_.at(key) : now - age;
  };
  for (const JournalState::Claim& claim : state.claims) {
    keep(sighting_of(claim));
  }
  for (const JournalState::Entry& entry : state.entries) {
    // A command that ends with its first answer would never see an entry grow old, so it starts from the
    // date.
    const auto age = clock_.since_1970() - std::chrono::milliseconds(entry.doubted_at) - error_of_clocks;
    keep(sighting_of(entry), entry.doubted_at == 0 || age.count() < 0 ? Clock::duration() : age);
  }
  for (const JournalState::Entry& entry : state.closed) {
    keep(entry.name);
  }
  for (const auto& [name, scope] : state.notices) {
    if (signalled || first_seen_.contains(name)) {
      keep(name);
    }
    used[name] =
        notices_last_used_.contains(name) && !state.is_claimed(scope) ? notices_last_used_.at(name) : now;
  }
  first_seen_ = std::move(seen);
  notices_last_used_ = std::move(used);
}

Clock::duration Journal::age_of(const std::string& sighting) const {
  const std::scoped_lock lock(mutex_);
  const auto found = first_seen_.find(sighting);
  return found == first_seen_.end() ? Clock::duration::zero() : clock_.now() - found->second;
}

Clock::duration Journal::age_of(const JournalState::Entry& entry) const {
  return age_of(sighting_of(entry));
}

Clock::duration Journal::age_of(const JournalState::Notice& notice) const {
  return age_of(notice.name);
}

bool Journal::tend_claims(JournalState& state, const std::set<std::string>& ended) const {
  bool changed = false;
  std::vector<std::string> dead;
  for (JournalState::Claim& claim : state.claims) {
    const auto silence = age_of(sighting_of(claim));
    const std::scoped_lock lock(mutex_);
    if (own_claims_.contains(claim.name)) {
      changed = changed || silence > options_.lease;
      claim.beat += silence > options_.lease ? 1 : 0;
    } else if (silence > patience() || ended.contains(instance_of(claim))) {
      dead.push_back(claim.name);
    }
  }
  for (const std::string& name : dead) {
    state.end_claim(name);
  }
  return changed || !dead.empty();
}

bool Journal::tidy(JournalState& state) const {
  // Many at a time, as each commit costs every replica a read.
  const bool closed_are_due = !state.closed.empty() && age_of(state.closed.front().name) > 2 * patience();
  if (closed_are_due) {
    std::erase_if(state.closed, [&](const auto& entry) { return age_of(entry.name) > patience(); });
  }
  const std::scoped_lock lock(mutex_);
  return std::erase_if(state.notices,
                       [&](const JournalState::Notice& notice) {
                         return !state.is_claimed(notice.scope) &&
                                clock_.now() - notices_last_used_.at(notice.name) >
                                    kLeasesUntilNoticeEnds * options_.lease;
                       }) > 0 ||
         closed_are_due;
}

Task<> Journal::tick(const Budget& budget) {
  co_await sync(budget);
  const auto known = view();
  // A claim of ours that nobody here keeps alive is one that could not be given up.
  std::set<std::string> ended = {options_.instance};
  for (const JournalState::Claim& claim : known->state.claims) {
    const std::string instance = instance_of(claim);
    if (!ended.contains(instance)) {
      const bool has_ended = co_await store_.has_ended(instance);
      if (has_ended) {
        ended.insert(instance);
      }
    }
  }
  const Transition transition = [&](JournalState& state) {
    const bool claims_changed = tend_claims(state, ended);
    return tidy(state) || claims_changed;
  };
  co_await commit(transition, budget);
}

// Finds what a daemon stored and died before it could commit.
Task<> Journal::sweep(const Budget& budget) {
  constexpr std::chrono::minutes kBetweenSweeps{10};
  if (const std::scoped_lock lock(mutex_);
      clock_.now() < swept_at_.emplace(swept_at_.value_or(clock_.now())) + kBetweenSweeps) {
    co_return;
  }
  const std::vector<std::string> stored = co_await store_.stored_names(budget);
  co_await sync(budget);
  const std::set<std::string> used = view()->state.stored_names();
  const std::scoped_lock lock(mutex_);
  swept_at_ = clock_.now();
  const std::set<std::string> suspects = std::exchange(unused_at_last_sweep_, {});
  for (const std::string& name : stored) {
    if (!used.contains(name) && suspects.contains(name)) {
      unused_.push_back(name);
    } else if (!used.contains(name)) {
      unused_at_last_sweep_.insert(name);
    }
  }
}

Task<> Journal::remove_unused(const Budget& budget) {
  try {
    co_await sweep(budget);
    std::vector<std::string> names;
    {
      const std::scoped_lock lock(mutex_);
      names.swap(unused_);
    }
    if (!names.empty()) {
      co_await store_.remove(names, budget);
    }
  } catch (const Error& error) {
    spdlog::debug("what the journal no longer needs is left for a later sweep: {}", error.what());
  }
}

}  // namespace csqld
