#pragma once

#include "router/writes/journal/changeset.hpp"
#include "router/writes/journal/journal.hpp"
#include "router/writes/journal/outcome.hpp"
#include "router/writes/journal/steps.hpp"

namespace csqld {

// The right to write to some collections, and the protocol by which they are written. It is for one task.
//
// A change first pins its ids to the rows that they stand for now. While that entry is open, readers see the
// old rows; closing it commits the change, and whoever finds it abandoned puts the old rows back. If a
// request may still land late, the ids stay pinned, to the new rows, until that can no longer happen.
//
// Collections with transactions are changed after the others have got their new rows, and before those lose
// their old ones. That commit decides the change, and is never undone, as that could undo what other programs
// have written.
class Lease {
 public:
  explicit Lease(Journal& journal) : journal_(journal) {}
  Lease(const Lease&) = delete;
  Lease& operator=(const Lease&) = delete;
  // A claim that was not released is ended by the journal's next tick.
  ~Lease() { journal_.forget_claim(claim_); }

  // Waits for those who came earlier. Throws a conflict if one of them is a rebuild that shows signs of life.
  Task<> acquire(Places places, bool rebuilds, const Budget& budget);
  // Never throws an Error.
  Task<> release();
  // The places asked for, and any that open entries tie to them.
  const Places& scope() const { return scope_; }

  // One edit for each id, in their order. No id may come twice.
  // It looks in the whole scope unless it is told where.
  Task<Changeset> look_up(RowStore& rows, const std::vector<std::string>& ids, std::optional<Places> where);
  std::vector<std::string> pinned_ids() const;
  // Waits for the transactions of abandoned entries, and leaves only other collections pinned. It must come
  // before any look-up.
  Task<> conclude_transactions(RowStore& rows);
  // Makes all of the edits, or none. `last` also gives the lease up, which saves a commit.
  Task<> apply(RowStore& rows, Changeset batch, bool last = false, WriteGuard guard = {});
  // Whether the last change has failed at a point where it may have been made all the same.
  bool is_undecided() const { return is_undecided_; }
  // Makes the collections agree with the entries that are held, and closes those that no request can reach.
  Task<> replay(RowStore& rows);

 private:
  Task<> wait_until_granted(const Budget& budget);
  Task<> commit(const std::function<void(JournalState&)>& change);
  Task<> warn_readers();
  Task<> confirm();
  void require_held() const;
  Task<> watch_over(WriteGuard& guard);

  Task<> store_rows(RowStore& rows, const Steps& steps, WriteGuard& guard);
  using Transactions = std::vector<RowStore::Pending>;  // they are committed in this order
  Task<Transactions> prepare_and_announce(RowStore& rows, const Steps& steps, const std::string& name,
                                          const EntryPtr& outcome, WriteGuard& guard);
  Task<bool> make_or_undo(RowStore& rows, const Steps& steps, const std::string& name,
                          const EntryPtr& outcome, WriteGuard& guard);
  Task<> undo(RowStore& rows, bool in_doubt);

  Task<> follow_successors(RowStore& rows, const JournalState::Entry& listed, const JournalEntry& old_rows);
  Task<> conclude_transaction(RowStore& rows, const JournalState::Entry& listed, const EntryPtr& old_rows);
  Task<Judgement> judge_and_mend(RowStore& rows, const JournalState::Entry& listed, AbandonedChange& change);
  Task<> mend(RowStore& rows, const std::string& name, std::span<const HalfMove> moves, Judgement& judgement);
  // Gives the store's refusal, if it makes one.
  Task<std::optional<std::string>> try_remedy(RowStore& rows, const std::string& name,
                                              std::span<const HalfMove> moves, std::size_t choice);

  // For each id, the later entries that pin it.
  using Replayed = std::unordered_map<std::string_view, std::vector<const JournalEntry*>>;
  Task<> replay_entry(RowStore& rows, const std::string& name, const JournalEntry& entry, Replayed& replayed,
                      WriteGuard& guard);

  Journal& journal_;
  std::string claim_;  // empty unless one may stand
  Places scope_;
  bool is_undecided_ = false;
};

// How long after a daemon learns of a doubt a request can still land: its sender may think for a while that
// it holds the lease, and the request may then be late.
Clock::duration time_to_settle(const Journal& journal);
// Whether an entry has waited long enough for collections that seem to have been dropped. For a while,
// another server may answer at their address.
bool has_waited_in_vain(const Journal& journal, const JournalState::Entry& listed);

}  // namespace csqld
