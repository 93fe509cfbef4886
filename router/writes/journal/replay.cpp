// How a lease's holder makes the collections agree with the entries that are held.

#include <spdlog/spdlog.h>

#include <ranges>

#include "router/writes/journal/lease.hpp"
#include "router/writes/journal/whereabouts.hpp"

namespace csqld {

Task<> Lease::replay_entry(RowStore& rows, const std::string& name, const JournalEntry& entry,
                           Replayed& replayed, WriteGuard& guard) {
  const Places places =
      only_places(rows.existing(entry.written()), [&](Place place) { return !rows.has_transactions(place); });
  std::vector<std::string> ids;
  for (const Pin& pin : entry.pins()) {
    auto& later = replayed[pin.id];
    const auto supersedes = [&](const JournalEntry* other) { return other->scope().overlaps(entry.scope()); };
    // If a row's own collection has been dropped, a stray copy is all that is left of it.
    const auto has_home = [&](const Copy& copy) { return places.contains(copy.place); };
    if (std::ranges::none_of(later, supersedes) && std::ranges::all_of(pin.copies, has_home)) {
      ids.push_back(pin.id);
    }
    later.push_back(&entry);
  }
  const RowStore::Ids everywhere = in_each(places, ids);
  Copies stored = co_await rows.read(everywhere, Fields::all());
  const std::vector<Edit> edits = edits_of(ids, std::move(stored));
  Steps steps;
  for (const Edit& edit : edits) {
    steps.add(edit.stored, entry.find(edit.id)->copies, Steps::Likeness::Copy, rows);
  }
  if (!steps.empty()) {
    co_await warn_readers();
    const std::function<void(JournalState&)> attach = [&](JournalState& state) {
      state.attach(name, claim_);
    };
    co_await commit(attach);
    co_await store_rows(rows, steps, guard);
    co_await rows.remove(steps.removals, guard);
  }
}

Task<> Lease::replay(RowStore& rows) {
  co_await conclude_transactions(rows);
  const auto view = journal_.view();
  const auto held = view->entries_over(scope_);
  // Oldest first and without a gap, or an old pin would come back into force.
  std::set<std::string> settled;
  // What some of them say of collections that are out of reach is kept, for when those are back.
  std::map<const JournalState::Entry*, EntryPtr> remainders;
  Doubled unchecked;
  for (const auto& open : std::views::reverse(held)) {
    if (open.first->doubts > 0 && journal_.age_of(*open.first) < time_to_settle(journal_)) {
      break;
    }
    settled.insert(open.first->name);
    const Whereabouts found(*open.first, *open.second, rows);
    const Places away = found.foreign | found.gone;
    if (!found.gone.empty() && found.gone == open.second->written() && open.first->doubts == 0 &&
        has_waited_in_vain(journal_, *open.first)) {
      spdlog::warn("the collections of an interrupted write have not come back, so it is forgotten");
    } else if (!away.empty()) {
      remainders[open.first] = part_of(open.second, [&](Place place) { return away.contains(place); });
    }
    if (!away.empty() && !found.in_reach.empty()) {
      add_unchecked_ids(*open.second, unchecked);
    }
  }

  WriteGuard guard;
  std::optional<JournalState::Doubles> doubles;
  std::map<std::string, JournalState::Entry> narrowed;
  std::exception_ptr failure;
  try {
    Replayed replayed;
    for (const auto& open : held) {
      co_await replay_entry(rows, open.first->name, *open.second, replayed, guard);
    }
    doubles = co_await store_doubles(journal_, scope_, unchecked);
    for (const auto& remainder : remainders) {
      std::string name = co_await journal_.store_entry(remainder.second);
      narrowed[remainder.first->name] = {.name = std::move(name), .origins = remainder.first->origins};
    }
  } catch (const Error&) {
    failure = std::current_exception();
  }
  const std::function<void(JournalState&)> conclude = [&](JournalState& state) {
    state.detach(claim_, guard.in_doubt);
    if (!failure && !guard.in_doubt) {
      for (const auto& [name, remainder] : narrowed) {
        state.replace(name, remainder);
      }
      state.close(settled);
      state.add_doubles(doubles);
    }
  };
  if (guard.before_send || (!failure && !settled.empty())) {
    co_await commit(conclude);
  }
  if (failure) {
    std::rethrow_exception(failure);
  }
}

}  // namespace csqld
