#pragma once

#include "router/writes/journal/changeset.hpp"
#include "router/writes/journal/doubles.hpp"

// A collection with transactions has other writers, so what it holds is taken for true. It is never pinned
// for longer than a write takes, and the other collections are made to agree with it. Nothing here does I/O.
namespace csqld {

// Of those that have transactions.
JournalState::Stores stores_of(const Places& places, const RowStore& rows);
Places with_transactions(const Places& places, const RowStore& rows);
Places only_places(const Places& places, const std::function<bool(Place)>& is_wanted);
// The entry as far as it concerns some collections, and those without transactions.
EntryPtr part_of(const EntryPtr& entry, const std::function<bool(Place)>& is_wanted);
EntryPtr outside_transactions(const EntryPtr& entry, const JournalState::Stores& stores);

// A change that was abandoned when its transactions were about to be committed.
struct AbandonedChange {
  const JournalEntry& old_rows;
  const JournalEntry& new_rows;
  JournalState::Stores stores;
  Places in_reach;                      // the others may have been dropped, or only renamed
  Places successors;                    // see JournalState::Entry
  Places cascading;                     // see RowStore::cascades
  std::map<std::string, bool> commits;  // whether each store has committed, of those that could say
  std::set<std::string> mended;         // the ids for which a repair has been committed
};

// A move between two stores of which only one has committed.
struct HalfMove {
  struct Remedy {
    Place place = 0;
    RowChange change;
    bool finishes = false;  // otherwise it takes the move back
  };

  std::string id;
  std::vector<Remedy> remedies;  // the best first
  std::vector<Place> copies;     // where the row is for now: in both collections, or in neither
};

struct Judgement {
  std::set<std::string> made;        // the ids whose new rows stand
  std::vector<HalfMove> half_moves;  // they point into the arguments
  Doubled doubled;                   // neither copy of these can be spared
  std::vector<std::string> put_off;  // these may be in neither collection, and both are out of reach

  void note(const std::string& id, bool was_made);
};

// `found` has an edit for each id, with what the collections in reach now hold.
Judgement judge_outcome(const AbandonedChange& change, const std::vector<Edit>& found);
// For each id, the old rows or the new.
EntryPtr rows_that_stand(const AbandonedChange& change, const Judgement& judgement);

}  // namespace csqld
