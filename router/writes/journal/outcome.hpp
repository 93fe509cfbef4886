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

// What became of a change that was abandoned when its transactions were about to be committed.
struct Outcome {
  EntryPtr rows;  // for each id, the old ones or the new
  // For moves between two stores of which only one has committed. They point into the arguments.
  Steps repairs;
};

// `found` has an edit for each id, with what the collections with transactions now hold.
Outcome judge_outcome(const JournalEntry& old_rows, const JournalEntry& new_rows,
                      const std::vector<Edit>& found, const RowStore& rows);

}  // namespace csqld
