#pragma once

#include "router/writes/journal/changeset.hpp"
#include "router/writes/journal/steps.hpp"

// A collection with transactions has other writers, so what it holds is taken for true. It is never pinned
// for longer than a write takes, and the other collections are made to agree with it. Nothing here does I/O.
namespace csqld {

Places with_transactions(const Places& places, const RowStore& rows);
Places without_transactions(const Places& places, const RowStore& rows);
// The entry as far as it concerns the other collections.
EntryPtr outside_transactions(const EntryPtr& entry, const RowStore& rows);

// A change that was abandoned when its transactions were about to be committed.
struct AbandonedChange {
  std::string name;  // of its entry
  const JournalEntry& old_rows;
  const JournalEntry& new_rows;
  std::map<std::string, bool> commits;  // whether each store has committed, of those that could say
};

// What to do about a move between two stores of which only one has committed.
enum class Repair : std::uint8_t { Finish, TakeBack, None };

struct Judgement {
  EntryPtr rows;                     // for each id, the old ones or the new
  Steps repairs;                     // they point into the arguments
  std::vector<std::string> doubled;  // the ids of which neither copy can be spared
};

// `found` has an edit for each id, with what the collections with transactions now hold. It gives the same
// rows, and no repairs, once those have been made.
Judgement judge_outcome(const AbandonedChange& change, const std::vector<Edit>& found, Repair repair,
                        const RowStore& rows);

}  // namespace csqld
