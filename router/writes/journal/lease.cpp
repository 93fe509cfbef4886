#include "router/writes/journal/lease.hpp"

#include <fmt/core.h>
#include <spdlog/spdlog.h>
#include <ranges>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "router/writes/journal/witnesses.hpp"

namespace csqld {
namespace {

[[noreturn]] void throw_lease_lost() {
  throw Error(ErrorCode::Unavailable,
              "the right to write was lost, as the journal was out of reach for too long; try again");
}

std::vector<Edit> edits_of(const std::vector<std::string>& ids, Copies stored) {
  std::vector<Edit> edits(ids.size());
  std::unordered_map<std::string_view, Edit*> by_id;
  for (std::size_t i = 0; i < ids.size(); ++i) {
    edits[i].id = ids[i];
    by_id[ids[i]] = &edits[i];
  }
  for (Copy& copy : stored) {
    by_id.at(copy.row.id)->stored.push_back(std::move(copy));
  }
  return edits;
}

RowStore::Ids in_each(const Places& places, const std::vector<std::string>& ids) {
  RowStore::Ids wanted;
  for (const Place place : ids.empty() ? std::span<const Place>() : std::span(places.list())) {
    wanted[place] = ids;
  }
  return wanted;
}

void put_pin_in_force(const JournalEntry& entry, const Places& existing, Edit& edit) {
  if (const Pin* pin = entry.find(edit.id)) {
    Copies& copies = edit.pinned ? *edit.pinned : edit.pinned.emplace(edit.stored);
    std::erase_if(copies, [&](const Copy& copy) { return entry.scope().contains(copy.place); });
    std::ranges::copy_if(pin->copies, std::back_inserter(copies),
                         [&](const Copy& copy) { return existing.contains(copy.place); });
  }
}

Places places_touched(const std::vector<Edit>& edits, const JournalView& view, const Places& scope) {
  std::set<Place> places;
  for (const Edit& edit : edits) {
    for (const Copies* copies : {&edit.stored, &edit.after}) {
      for (const Copy& copy : *copies) {
        places.insert(copy.place);
      }
    }
  }
  Places touched({places.begin(), places.end()});
  // A late request of an earlier change can put one of these ids wherever that change wrote.
  for (const auto& open : view.entries_over(scope)) {
    if (std::ranges::any_of(edits,
                            [&](const Edit& edit) { return edit.pinned && open.second->find(edit.id); })) {
      touched = touched | open.second->written();
    }
  }
  return touched;
}

// Whether it can be made, and undone, without deleting a row.
bool is_in_place(const Edit& edit) {
  return edit.stored.size() == edit.after.size() && std::ranges::all_of(edit.after, [&](const Copy& copy) {
           const Copy* old = copy_at(edit.stored, copy.place);
           return old != nullptr && old->row.document.is_absent() == copy.row.document.is_absent() &&
                  old->row.uri.is_absent() == copy.row.uri.is_absent();
         });
}

// A table can round a value, or give a column one of its own, and a replay must not undo that.
Task<> take_as_stored(std::vector<Edit>& edits, RowStore& rows) {
  RowStore::Ids altered;
  std::map<std::pair<Place, std::string>, Row*> written;
  for (Edit& edit : edits) {
    for (auto& [place, row] : edit.after) {
      if (rows.has_transactions(place)) {
        altered[place].push_back(row.id);
        written[{place, row.id}] = &row;
      }
    }
  }
  if (!altered.empty()) {
    Copies stored = co_await rows.read(altered, Fields::all());
    for (auto& [place, row] : stored) {
      Row& wanted = *written.at({place, row.id});
      wanted = std::move(row);
    }
  }
}

}  // namespace

Clock::duration time_to_settle(const Journal& journal) {
  return journal.patience() + journal.options().settle;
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

Task<> Lease::send(RowStore& rows, const Steps& steps, WriteGuard& guard) {
  constexpr int kMostCorrections = 2;
  constexpr Fields kOnlyMetadata{.metadata = true};
  guard.before_send = [this] { require_held(); };
  co_await confirm();
  co_await rows.upsert(steps.upserts, guard);
  co_await rows.remove(steps.stripped, guard);
  co_await rows.upsert(steps.stored_again, guard);
  const RowStore::Ids added = steps.added_ids();
  for (int corrections = 0; !added.empty(); ++corrections) {
    const Copies read_back = co_await rows.read(added, kOnlyMetadata);
    const RowStore::Upserts again = steps.corrections(read_back);
    if (again.empty()) {
      break;
    }
    if (corrections == kMostCorrections) {
      throw Error(ErrorCode::BackendFailed, fmt::format("the row {} did not read back as it was written",
                                                        shown_id(again.begin()->second.front().row->id)));
    }
    co_await rows.upsert(again, guard);
  }
  co_await rows.remove(steps.removals, guard);
}

// The entry stays open whatever happens here, so readers go on seeing the old rows.
Task<> Lease::undo(RowStore& rows, bool in_doubt) {
  const std::function<void(JournalState&)> hold = [&](JournalState& state) {
    state.detach(claim_, in_doubt);
  };
  try {
    co_await commit(hold);
    // A store that does not answer would only keep the client waiting.
    if (!in_doubt) {
      co_await replay(rows);
    }
  } catch (const Error& error) {
    spdlog::warn("a write that failed will be undone later: {}", error.what());
  }
}

Task<> Lease::apply(RowStore& rows, Changeset batch, bool last, WriteGuard guard) {
  if (!batch.searched.covers(batch.homes())) {
    throw std::logic_error("a row was to go where its id had not been looked for");
  }
  std::vector<Edit>& edits = batch.edits;
  Steps steps;
  for (const Edit& edit : edits) {
    steps.add(edit.stored, edit.after, Steps::Likeness::Exact, rows);
  }
  const bool meets_pins =
      std::ranges::any_of(edits, [](const Edit& edit) { return edit.pinned.has_value(); });
  if (steps.empty() && !meets_pins) {
    // The rows may be as wanted only because another writer has taken over, and made the same change.
    co_await confirm();
    co_return;
  }
  const Places written = places_touched(edits, *journal_.view(), scope_);
  // Statistics would not show a new row.
  const bool adds_only = !meets_pins && std::ranges::all_of(edits, [](const Edit& edit) {
    return edit.stored.empty();
  }) && std::ranges::none_of(written.list(), [&](Place place) { return rows.is_sealed(place); });
  const bool in_place = !meets_pins && std::ranges::all_of(edits, is_in_place);
  const bool is_transaction =
      batch.transaction_place(rows) && (steps.upserts.empty() || steps.removals.empty());
  auto witnesses = witnesses_of(edits, rows);
  // The steps point to the stored rows, which a moved vector leaves where they are.
  std::vector<Pin> pins;
  pins.reserve(edits.size());
  for (Edit& edit : edits) {
    pins.push_back({edit.id, std::move(edit.pinned ? *edit.pinned : edit.stored)});
  }
  const auto old_rows = std::make_shared<const JournalEntry>(batch.searched, written, std::move(pins));
  co_await warn_readers();
  const std::string name = co_await journal_.store_entry(old_rows);
  const std::function<void(JournalState&)> open = [&](JournalState& state) {
    state.open({.name = name,
                .claim = claim_,
                .adds_only = adds_only,
                .in_place = in_place,
                .is_transaction = is_transaction,
                .reorders = batch.reorders});
  };
  co_await commit(open);

  std::exception_ptr failure;
  try {
    co_await send(rows, steps, guard);
    if (guard.in_doubt || meets_pins) {
      co_await take_as_stored(edits, rows);
    }
  } catch (const Error&) {
    failure = std::current_exception();
  }
  if (failure) {
    co_await undo(rows, guard.in_doubt);
    std::rethrow_exception(failure);
  }

  witnesses = co_await as_stored(std::move(witnesses), rows);
  EntryPtr new_rows;
  std::string held;
  if (guard.in_doubt || meets_pins) {
    std::vector<Pin> new_pins;
    new_pins.reserve(edits.size());
    for (Edit& edit : edits) {
      new_pins.push_back({edit.id, std::move(edit.after)});
    }
    new_rows = std::make_shared<const JournalEntry>(batch.searched, written, std::move(new_pins));
    held = co_await journal_.store_entry(new_rows);
  }
  const std::function<void(JournalState&)> close = [&](JournalState& state) {
    state.close({name});
    if (new_rows) {
      state.open({held, claim_});
      state.detach(claim_, guard.in_doubt);
    }
    std::erase_if(state.witnesses,
                  [&](const auto& witness) { return old_rows->find(witness.id) != nullptr; });
    state.add_witnesses(witnesses);
    if (last) {
      state.end_claim(claim_);
    }
  };
  co_await commit(close);
}

Task<> Lease::replay_entry(RowStore& rows, const std::string& name, const JournalEntry& entry,
                           Replayed& replayed, WriteGuard& guard) {
  const Places places = rows.existing(entry.written());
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
    co_await send(rows, steps, guard);
  }
}

Task<> Lease::close_transactions(RowStore& rows) {
  const auto view = journal_.view();
  const auto held = view->entries_over(scope_);
  std::set<std::string> ended;
  Places written;
  for (const auto& open : held) {
    written = written | open.second->written();
    if (open.first->is_transaction) {
      ended.insert(open.first->name);
    }
  }
  const Places places = rows.existing(written);
  for (const Place place : places.list()) {
    if (rows.has_transactions(place)) {
      co_await rows.wait_for_transactions(place);
    }
  }
  if (!ended.empty()) {
    const std::function<void(JournalState&)> close = [&](JournalState& state) { state.close(ended); };
    co_await commit(close);
  }
}

Task<> Lease::replay(RowStore& rows) {
  co_await close_transactions(rows);
  const auto view = journal_.view();
  const auto held = view->entries_over(scope_);
  // Oldest first and without a gap, or an old pin would come back into force.
  std::set<std::string> settled;
  for (const auto& open : std::views::reverse(held)) {
    if (open.first->doubts > 0 && journal_.age_of(*open.first) < time_to_settle(journal_)) {
      break;
    }
    settled.insert(open.first->name);
  }

  WriteGuard guard;
  std::exception_ptr failure;
  try {
    Replayed replayed;
    for (const auto& open : held) {
      co_await replay_entry(rows, open.first->name, *open.second, replayed, guard);
    }
  } catch (const Error&) {
    failure = std::current_exception();
  }
  const std::function<void(JournalState&)> conclude = [&](JournalState& state) {
    state.detach(claim_, guard.in_doubt);
    if (!failure && !guard.in_doubt) {
      state.close(settled);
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
