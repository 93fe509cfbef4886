// How a lease's holder makes a change.

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include "router/writes/journal/lease.hpp"
#include "router/writes/journal/witnesses.hpp"

namespace csqld {
namespace {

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

// Only an earlier entry knows where a collection was that has gone since.
JournalState::Origins origins_of(const Places& written, const JournalView& view, const RowStore& rows) {
  JournalState::Origins origins = rows.origins_of(written);
  for (const auto& open : view.entries_over(written)) {
    std::ranges::copy_if(open.first->origins, std::inserter(origins, origins.end()),
                         [&](const auto& origin) { return written.contains(origin.first); });
  }
  return origins;
}

// Whether it can be made, and undone, without deleting a row.
bool is_in_place(const Edit& edit) {
  return edit.stored.size() == edit.after.size() && std::ranges::all_of(edit.after, [&](const Copy& copy) {
           const Copy* old = copy_at(edit.stored, copy.place);
           return old != nullptr && old->row.document.is_absent() == copy.row.document.is_absent() &&
                  old->row.uri.is_absent() == copy.row.uri.is_absent();
         });
}

bool meets_pins(const Changeset& batch) {
  return std::ranges::any_of(batch.edits, [](const Edit& edit) { return edit.pinned.has_value(); });
}

// Whether one commit is all of the change, so that the journal never needs to know if it was made.
bool is_one_commit(const Changeset& batch, const Steps& steps) {
  return steps.transactions.size() == 1 && steps.upserts.empty() && steps.removals.empty() &&
         !meets_pins(batch);
}

bool changes_collection(const Edit& edit) {
  return !edit.stored.empty() && std::ranges::any_of(edit.after, [&](const Copy& copy) {
    return copy_at(edit.stored, copy.place) == nullptr;
  });
}

// All but its name, its claim and its origins.
JournalState::Entry listing_for(const Changeset& batch, const Steps& steps, const Places& written,
                                const RowStore& rows) {
  const bool all_are_new =
      std::ranges::all_of(batch.edits, [](const Edit& edit) { return edit.stored.empty(); });
  // Statistics would not show a new row.
  const bool is_sealed = std::ranges::any_of(written.list(), [&](Place at) { return rows.is_sealed(at); });
  const bool is_transaction = !steps.transactions.empty();
  return {.adds_only = !meets_pins(batch) && all_are_new && !is_sealed,
          .in_place = !meets_pins(batch) && std::ranges::all_of(batch.edits, is_in_place),
          .is_transaction = is_transaction,
          .reorders = is_transaction && (batch.reorders || !is_one_commit(batch, steps) ||
                                         std::ranges::any_of(batch.edits, changes_collection)),
          .stores = is_transaction ? stores_of(written, rows) : JournalState::Stores()};
}

// These two move rows out of the batch, but a moved vector leaves them where steps point to them.
EntryPtr take_old_rows(Changeset& batch, const Places& written) {
  std::vector<Pin> pins;
  pins.reserve(batch.edits.size());
  for (Edit& edit : batch.edits) {
    pins.push_back({edit.id, std::move(edit.pinned ? *edit.pinned : edit.stored)});
  }
  return std::make_shared<const JournalEntry>(batch.searched, written, std::move(pins));
}

EntryPtr take_new_rows(Changeset& batch, const Places& written) {
  std::vector<Pin> pins;
  pins.reserve(batch.edits.size());
  for (Edit& edit : batch.edits) {
    pins.push_back({edit.id, std::move(edit.after)});
  }
  return std::make_shared<const JournalEntry>(batch.searched, written, std::move(pins));
}

// It fills with the rows as their stores would keep them.
std::shared_ptr<const ByName<Row>> note_stored_rows(WriteGuard& guard) {
  const auto kept = std::make_shared<ByName<Row>>();
  guard.check_stored = [kept, check = guard.check_stored](const CollectionInfo& home, const Row& row) {
    if (check) {
      check(home, row);
    }
    (*kept)[row.id] = row;
  };
  return kept;
}

EntryPtr with_values_of(const ByName<Row>& kept, const JournalEntry& entry) {
  std::vector<Pin> pins = entry.pins();
  for (Pin& pin : pins) {
    if (const auto found = kept.find(pin.id); found != kept.end() && pin.copies.size() == 1) {
      Row& row = pin.copies.front().row;
      row.document = found->second.document;
      row.metadata = found->second.metadata;
      row.uri = found->second.uri;
    }
  }
  return std::make_shared<const JournalEntry>(entry.scope(), entry.written(), std::move(pins));
}

}  // namespace

Task<> Lease::store_rows(RowStore& rows, const Steps& steps, WriteGuard& guard) {
  constexpr int kMostCorrections = 2;
  constexpr Fields kOnlyMetadata{.metadata = true};
  co_await watch_over(guard);
  co_await rows.upsert(steps.upserts, guard);
  co_await rows.remove(steps.stripped, guard);
  co_await rows.upsert(steps.stored_again, guard);
  const RowStore::Ids added = steps.added_ids();
  for (int corrections = 0; !added.empty(); ++corrections) {
    const Copies read_back = co_await rows.read(added, kOnlyMetadata);
    const RowStore::Changes again = steps.corrections(read_back);
    if (again.empty()) {
      break;
    }
    if (corrections == kMostCorrections) {
      throw Error(ErrorCode::BackendFailed, fmt::format("the row {} did not read back as it was written",
                                                        shown_id(again.begin()->second.front().row->id)));
    }
    co_await rows.upsert(again, guard);
  }
}

// Whoever takes the lease after this has looked at the journal will wait for these transactions.
Task<Lease::Transactions> Lease::prepare_and_announce(RowStore& rows, const Steps& steps,
                                                      const std::string& name, const EntryPtr& outcome,
                                                      WriteGuard& guard) {
  std::string stored;
  std::shared_ptr<const ByName<Row>> kept;
  if (steps.transactions.size() > 1) {
    // If only one commits, its rows must be told from those that another program has changed since.
    kept = note_stored_rows(guard);
  } else if (outcome) {
    stored = co_await journal_.store_entry(outcome);
  }
  guard.needs_receipt = outcome != nullptr;
  Transactions transactions;
  JournalState::Receipts receipts;
  for (const auto& in_store : steps.transactions) {
    RowStore::Pending pending = co_await rows.prepare(in_store.second, guard);
    receipts[in_store.second.begin()->first] = pending.receipt;
    transactions.push_back(std::move(pending));
  }
  if (kept) {
    const EntryPtr as_kept = with_values_of(*kept, *outcome);
    stored = co_await journal_.store_entry(as_kept);
  }
  if (outcome) {
    const std::function<void(JournalState&)> announce = [&](JournalState& state) {
      state.announce_commit(name, stored, receipts);
    };
    co_await commit(announce);
  } else if (!transactions.empty()) {
    const Budget unlimited;
    co_await journal_.sync(unlimited);
  }
  co_return transactions;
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

// False if the change is made, but some old copies are still to be removed.
Task<bool> Lease::make_or_undo(RowStore& rows, const Steps& steps, const std::string& name,
                               const EntryPtr& outcome, WriteGuard& guard) {
  std::exception_ptr failure;
  bool has_committed = false;
  try {
    co_await store_rows(rows, steps, guard);
    Transactions transactions = co_await prepare_and_announce(rows, steps, name, outcome, guard);
    for (const auto& transaction : transactions) {
      is_undecided_ = true;
      co_await transaction.commit();
    }
    transactions.clear();
    has_committed = !steps.transactions.empty();
    co_await rows.remove(steps.removals, guard);
    co_return true;
  } catch (const Error& error) {
    if (has_committed) {
      spdlog::warn("what a write has left behind will be removed later: {}", error.what());
      co_return false;
    }
    failure = std::current_exception();
  }
  co_await undo(rows, guard.in_doubt);
  std::rethrow_exception(failure);
}

Task<> Lease::apply(RowStore& rows, Changeset batch, bool last, WriteGuard guard) {
  if (!batch.searched.covers(batch.homes())) {
    throw std::logic_error("a row was to go where its id had not been looked for");
  }
  is_undecided_ = false;
  Steps steps;
  for (const Edit& edit : batch.edits) {
    steps.add(edit.stored, edit.after, Steps::Likeness::Exact, rows);
  }
  if (steps.empty() && !meets_pins(batch)) {
    // The rows may be as wanted only because another writer has taken over, and made the same change.
    co_await confirm();
    co_return;
  }
  const auto view = journal_.view();
  const Places written = places_touched(batch.edits, *view, scope_);
  JournalState::Entry listed = listing_for(batch, steps, written, rows);
  listed.origins = origins_of(written, *view, rows);
  auto witnesses = witnesses_of(batch.edits, rows);
  const JournalState::Stores stores = stores_of(batch.searched | written, rows);
  const EntryPtr old_rows = take_old_rows(batch, written);
  const EntryPtr outcome =
      listed.is_transaction && !is_one_commit(batch, steps) ? take_new_rows(batch, written) : nullptr;
  const EntryPtr pinned = listed.is_transaction ? old_rows : outside_transactions(old_rows, stores);
  co_await warn_readers();
  listed.name = co_await journal_.store_entry(pinned);
  listed.claim = claim_;
  const std::function<void(JournalState&)> open = [&](JournalState& state) { state.open(listed); };
  co_await commit(open);

  const bool is_complete = co_await make_or_undo(rows, steps, listed.name, outcome, guard);

  witnesses = co_await as_stored(std::move(witnesses), rows);
  EntryPtr still_pinned;
  JournalState::Entry held{.doubts = guard.in_doubt ? 1U : 0U, .origins = listed.origins};
  if (!is_complete || guard.in_doubt || meets_pins(batch)) {
    still_pinned = outside_transactions(outcome ? outcome : take_new_rows(batch, written), stores);
    held.name = co_await journal_.store_entry(still_pinned);
  }
  const std::function<void(JournalState&)> close = [&](JournalState& state) {
    state.conclude(listed.name, *old_rows, held);
    state.add_witnesses(witnesses);
    if (last) {
      state.end_claim(claim_);
    }
  };
  is_undecided_ = true;
  co_await commit(close);
}

}  // namespace csqld
