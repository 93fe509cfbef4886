// What a lease's holder does about a change whose transactions were abandoned.

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include <ranges>

#include "router/writes/journal/lease.hpp"
#include "router/writes/journal/whereabouts.hpp"

namespace csqld {
namespace {

bool is_refusal(const Error& error) {
  return error.code() == ErrorCode::InvalidRow || error.code() == ErrorCode::Forbidden ||
         error.code() == ErrorCode::Conflict;
}

Task<> ask_about_commits(RowStore& rows, const JournalState::Entry& listed, AbandonedChange& change) {
  for (const auto& receipt : listed.receipts) {
    if (const auto store = change.stores.find(receipt.first); store != change.stores.end()) {
      const std::optional<bool> answer = co_await rows.was_committed(store->second, receipt.second);
      if (answer) {
        change.commits[store->second] = *answer;
      } else {
        spdlog::warn("backend {} cannot say whether an interrupted write was committed, so its rows decide",
                     store->second);
      }
    }
  }
  for (const JournalState::Repair& repair : listed.repairs_tried) {
    const std::optional<bool> answer =
        co_await rows.was_committed(change.stores.at(repair.place), repair.receipt);
    if (answer.value_or(false)) {
      change.mended.insert(repair.ids.begin(), repair.ids.end());
    }
  }
}

// Those whose remedies are in the same stores can share transactions.
std::vector<std::vector<HalfMove>> by_stores(std::vector<HalfMove> moves, const RowStore& rows) {
  std::map<std::vector<std::string>, std::vector<HalfMove>> groups;
  for (HalfMove& move : moves) {
    std::vector<std::string> stores;
    stores.reserve(move.remedies.size());
    for (const HalfMove::Remedy& remedy : move.remedies) {
      stores.push_back(rows.transactional_store(remedy.place));
    }
    groups[stores].push_back(std::move(move));
  }
  const auto alike = std::views::values(groups);
  return {std::make_move_iterator(alike.begin()), std::make_move_iterator(alike.end())};
}

// The old rows of the ids that are put off, for an entry that holds up no collection which is in reach.
EntryPtr rows_put_off(const AbandonedChange& change, const Judgement& judgement) {
  std::vector<Pin> pins;
  pins.reserve(judgement.put_off.size());
  for (const std::string& id : judgement.put_off) {
    pins.push_back(*change.old_rows.find(id));
  }
  const Places away = only_places(change.old_rows.written(), [&](Place place) {
    return change.stores.contains(place) && !change.in_reach.contains(place);
  });
  return std::make_shared<const JournalEntry>(away, away, std::move(pins));
}

}  // namespace

Task<std::optional<std::string>> Lease::try_remedy(RowStore& rows, const std::string& name,
                                                   std::span<const HalfMove> moves, std::size_t choice) {
  RowStore::Changes changes;
  JournalState::Repair repair{moves.front().remedies[choice].place};
  for (const HalfMove& move : moves) {
    const HalfMove::Remedy& remedy = move.remedies[choice];
    // The table may have lost a column since.
    if (auto refusal = remedy.change.row != nullptr ? rows.refusal_to_store(remedy.place, *remedy.change.row)
                                                    : std::nullopt) {
      co_return refusal;
    }
    changes[remedy.place].push_back(remedy.change);
    repair.ids.push_back(move.id);
  }
  WriteGuard guard{.relies_on_old = true, .needs_receipt = true};
  guard.check_old = [](const Row& read, const Row* now) {
    if (now != nullptr && !is_copy_of(read, *now)) {
      throw_changed_meanwhile(read.id);
    }
  };
  co_await watch_over(guard);
  RowStore::Pending pending;
  try {
    pending = co_await rows.prepare(changes, guard);
  } catch (const Error& error) {
    if (!is_refusal(error)) {
      throw;
    }
    co_return error.what();
  }
  repair.receipt = pending.receipt;
  const std::function<void(JournalState&)> announce = [&](JournalState& state) {
    state.announce_repair(name, repair);
  };
  co_await commit(announce);
  co_await pending.commit();
  co_return std::nullopt;
}

// All alike if that can be. Otherwise by halves, as some rows may be refused one remedy and some the other.
Task<> Lease::mend(RowStore& rows, const std::string& name, std::span<const HalfMove> moves,
                   Judgement& judgement) {
  const HalfMove& first = moves.front();
  std::optional<std::string> refusal;
  for (std::size_t choice = 0; choice < first.remedies.size(); ++choice) {
    refusal = co_await try_remedy(rows, name, moves, choice);
    if (!refusal) {
      for (const HalfMove& move : moves) {
        judgement.note(move.id, move.remedies[choice].finishes);
      }
      co_return;
    }
  }
  if (moves.size() > 1) {
    co_await mend(rows, name, moves.first(moves.size() / 2), judgement);
    co_await mend(rows, name, moves.subspan(moves.size() / 2), judgement);
  } else if (!first.copies.empty() && first.remedies.size() == 1) {
    judgement.doubled[first.copies].push_back(first.id);
  } else {
    throw Error(ErrorCode::Unavailable,
                fmt::format("an earlier write left the row {} half moved between two backends, and neither "
                            "lets that be mended; remove the cause there: {}",
                            shown_id(first.id), refusal.value()));
  }
}

Task<Judgement> Lease::judge_and_mend(RowStore& rows, const JournalState::Entry& listed,
                                      AbandonedChange& change) {
  change.cascading = only_places(change.in_reach, [&](Place place) { return rows.cascades(place); });
  co_await ask_about_commits(rows, listed, change);
  const std::vector<std::string> ids = change.old_rows.ids();
  const RowStore::Ids everywhere = in_each(change.in_reach, ids);
  Copies stored = co_await rows.read(everywhere, Fields::all());
  const std::vector<Edit> found = edits_of(ids, std::move(stored));
  Judgement judgement = judge_outcome(change, found);
  const auto groups = by_stores(std::exchange(judgement.half_moves, {}), rows);
  for (const std::vector<HalfMove>& moves : groups) {
    co_await mend(rows, listed.name, moves, judgement);
  }
  for (const std::string& id : judgement.doubled | std::views::values | std::views::join) {
    spdlog::warn(
        "the row {} was half moved and stays in two tables, as each copy has been changed since, has a "
        "cascading foreign key, or cannot be deleted; delete the spare one",
        shown_id(id));
  }
  co_return judgement;
}

Task<> Lease::conclude_transaction(RowStore& rows, const JournalState::Entry& listed,
                                   const EntryPtr& old_rows) {
  const Places written = rows.existing(old_rows->written());
  const Places in_reach = with_transactions(written, rows);
  for (const Place place : in_reach.list()) {
    co_await rows.wait_for_transactions(place);
  }
  JournalState::Stores stores = stores_of(old_rows->scope() | written, rows);
  stores.insert(listed.stores.begin(), listed.stores.end());
  // With no outcome, either nothing was committed, or no other collection was concerned.
  EntryPtr standing = old_rows;
  if (!listed.outcome.empty()) {
    standing = co_await journal_.stored_entry(listed.outcome);
  }
  Doubled doubled;
  EntryPtr put_off;
  if (const EntryPtr new_rows = standing; new_rows && new_rows != old_rows) {
    AbandonedChange change{*old_rows, *new_rows, stores, in_reach, listed.successors};
    Judgement judgement = co_await judge_and_mend(rows, listed, change);
    standing = rows_that_stand(change, judgement);
    put_off = judgement.put_off.empty() ? nullptr : rows_put_off(change, judgement);
    doubled = std::move(judgement.doubled);
  }
  if (std::ranges::any_of(std::views::keys(listed.stores), [&](Place place) {
        return old_rows->written().contains(place) && !in_reach.contains(place);
      })) {
    add_unchecked_ids(*old_rows, doubled);
  }
  if (listed.receipts.size() > 1) {
    // While a row was in neither table, another program may have given its id to a row in a third.
    doubled[{}] = old_rows->ids();
  }
  const auto doubles = co_await store_doubles(journal_, old_rows->scope(), doubled);
  const EntryPtr still_pinned = standing ? outside_transactions(standing, stores) : nullptr;
  JournalState::Entry held{
      .doubts = listed.doubts, .origins = listed.origins, .doubted_at = listed.doubted_at};
  if (still_pinned && !still_pinned->written().empty()) {
    held.name = co_await journal_.store_entry(still_pinned);
  }
  JournalState::Entry waiting = listed;
  if (put_off) {
    spdlog::error("{} half-moved rows are only in the journal, until one of their two tables is back",
                  put_off->pins().size());
    waiting.name = co_await journal_.store_entry(put_off);
  }
  const std::function<void(JournalState&)> close = [&](JournalState& state) {
    state.conclude(listed.name, *old_rows, held);
    if (put_off) {
      state.open(waiting);
    }
    state.add_doubles(doubles);
  };
  co_await commit(close);
  if (!standing) {
    journal_.report_damaged_entry(listed.outcome);
  }
}

// A row that was to be in a table belongs in the one that has its name now, as that is the one that is read.
Task<> Lease::follow_successors(RowStore& rows, const JournalState::Entry& listed,
                                const JournalEntry& old_rows) {
  const std::map<Place, Place> successors = Whereabouts(listed, old_rows, rows).successors;
  EntryPtr new_rows;
  if (!successors.empty()) {
    new_rows = co_await journal_.stored_entry(listed.outcome);
  }
  if (!new_rows) {
    co_return;
  }
  JournalState::Entry moved = relocated(listed, successors);
  const EntryPtr before = relocated(old_rows, successors);
  const EntryPtr after = relocated(*new_rows, successors);
  moved.name = co_await journal_.store_entry(before);
  moved.outcome = co_await journal_.store_entry(after);
  Doubled left_behind;
  add_unchecked_ids(old_rows, left_behind);
  const auto doubles = co_await store_doubles(journal_, old_rows.scope(), left_behind);
  const std::function<void(JournalState&)> replace = [&](JournalState& state) {
    state.replace(listed.name, moved);
    state.add_doubles(doubles);
  };
  co_await commit(replace);
  if (!scope_.covers(before->written())) {
    throw Error(ErrorCode::Unavailable, "a table of an interrupted write has been replaced; try again");
  }
}

Task<> Lease::conclude_transactions(RowStore& rows) {
  const auto at_first = journal_.view();
  const auto abandoned = at_first->entries_over(scope_);
  for (const auto& open : abandoned) {
    if (open.first->is_transaction) {
      co_await follow_successors(rows, *open.first, *open.second);
    }
  }
  const auto view = journal_.view();
  const auto held = view->entries_over(scope_);
  for (const auto& open : std::views::reverse(held)) {
    if (open.first->is_transaction) {
      co_await conclude_transaction(rows, *open.first, open.second);
    }
  }
}

}  // namespace csqld
