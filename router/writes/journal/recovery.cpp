// What a lease's holder does about changes that were abandoned.

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include <ranges>

#include "parser/values/value_text.hpp"
#include "router/writes/journal/lease.hpp"

namespace csqld {
namespace {

bool is_refusal(const Error& error) {
  return error.code() == ErrorCode::InvalidRow || error.code() == ErrorCode::Forbidden ||
         error.code() == ErrorCode::Conflict;
}

Task<std::map<std::string, bool>> ask_about(RowStore& rows, const JournalState::Receipts& receipts) {
  std::map<std::string, bool> commits;
  for (const auto& receipt : receipts) {
    if (rows.has_transactions(receipt.first)) {
      const std::optional<bool> answer = co_await rows.was_committed(receipt.first, receipt.second);
      if (answer) {
        commits[rows.transactional_store(receipt.first)] = *answer;
      }
    }
  }
  co_return commits;
}

}  // namespace

Task<EntryPtr> Lease::rows_that_stand(RowStore& rows, const AbandonedChange& change, Repair repair) {
  std::vector<std::string> ids;
  std::ranges::transform(change.old_rows.pins(), std::back_inserter(ids), &Pin::id);
  const RowStore::Ids everywhere = in_each(with_transactions(change.old_rows.written(), rows), ids);
  Copies stored = co_await rows.read(everywhere, Fields::all());
  const std::vector<Edit> found = edits_of(ids, std::move(stored));
  const Judgement outcome = judge_outcome(change, found, repair, rows);
  for (const std::string& id : outcome.doubled) {
    spdlog::warn(
        "the row {} was half moved and has since been changed, so it stays in two tables; write it again to "
        "leave one",
        shown_id(id));
  }
  if (outcome.repairs.empty()) {
    co_return outcome.rows;
  }
  WriteGuard guard{.relies_on_old = true};
  guard.check_old = [](const Row& read, const Row* now) {
    if (now != nullptr && !is_copy_of(read, *now)) {
      throw_changed_meanwhile(read.id);
    }
  };
  co_await watch_over(guard);
  Transactions transactions;
  try {
    transactions = co_await prepare(rows, outcome.repairs, guard);
  } catch (const Error& error) {
    if (repair == Repair::Finish || !is_refusal(error)) {
      throw;
    }
    const RowChange& first = outcome.repairs.transactions.begin()->second.begin()->second.front();
    throw Error(ErrorCode::Unavailable,
                fmt::format("an earlier write left rows such as {} half moved between two backends, and both "
                            "refuse to mend that; remove the cause there: {}",
                            shown_id(first.id()), error.what()));
  }
  const std::function<void(JournalState&)> announce = [&](JournalState& state) {
    state.announce_repairs(change.name, receipts_of(transactions));
  };
  co_await commit(announce);
  for (const auto& transaction : transactions) {
    co_await transaction.second.commit();
  }
  co_return outcome.rows;
}

Task<EntryPtr> Lease::rows_that_stand(RowStore& rows, const AbandonedChange& change) {
  try {
    co_return co_await rows_that_stand(rows, change, Repair::Finish);
  } catch (const Error& error) {
    if (!is_refusal(error)) {
      throw;
    }
    spdlog::warn("a move that cannot be finished is being taken back: {}", error.what());
  }
  co_return co_await rows_that_stand(rows, change, Repair::TakeBack);
}

Task<> Lease::conclude_transaction(RowStore& rows, const JournalState::Entry& listed,
                                   const EntryPtr& old_rows) {
  const Places written = rows.existing(old_rows->written());
  const Places places = with_transactions(written, rows);
  for (const Place place : places.list()) {
    co_await rows.wait_for_transactions(place);
  }
  // With no outcome, either nothing was committed, or no other collection was concerned.
  EntryPtr standing = old_rows;
  if (!listed.outcome.empty()) {
    standing = co_await journal_.stored_entry(listed.outcome);
  }
  if (standing && standing != old_rows) {
    AbandonedChange change{listed.name, *old_rows, *standing};
    change.commits = co_await ask_about(rows, listed.receipts);
    const auto repairs = co_await ask_about(rows, listed.repairs);
    if (!repairs.empty() && repairs.size() == listed.repairs.size() &&
        std::ranges::count(std::views::values(repairs), false) == 0) {
      standing = co_await rows_that_stand(rows, change, Repair::None);
    } else {
      standing = co_await rows_that_stand(rows, change);
    }
  }
  const bool is_damaged = !standing;
  const EntryPtr still_pinned =
      is_damaged || places == written ? nullptr : outside_transactions(standing, rows);
  std::string held;
  if (still_pinned) {
    held = co_await journal_.store_entry(still_pinned);
  }
  const std::function<void(JournalState&)> close = [&](JournalState& state) {
    state.close({listed.name});
    if (still_pinned) {
      state.open({.name = held, .doubts = listed.doubts});
    }
    state.drop_witnesses(*old_rows);
  };
  co_await commit(close);
  if (is_damaged) {
    journal_.report_damaged_entry(listed.outcome);
  }
}

Task<> Lease::conclude_transactions(RowStore& rows) {
  const auto view = journal_.view();
  const auto held = view->entries_over(scope_);
  for (const auto& open : std::views::reverse(held)) {
    if (open.first->is_transaction) {
      co_await conclude_transaction(rows, *open.first, open.second);
    }
  }
}

Task<> Lease::replay_entry(RowStore& rows, const std::string& name, const JournalEntry& entry,
                           Replayed& replayed, WriteGuard& guard) {
  const Places places = without_transactions(rows.existing(entry.written()), rows);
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
