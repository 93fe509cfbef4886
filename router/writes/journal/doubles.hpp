#pragma once

#include "router/writes/journal/journal.hpp"

// Rows that an interrupted move may have left in two collections, and of which csqld cannot spare a copy.
// The journal lists them, and queries warn of them, until they are seen to be there once.
namespace csqld {

// The ids, by the collections that may each hold them. Those under no collection are only to be looked for.
using Doubled = std::map<std::vector<Place>, std::vector<std::string>>;

// For an entry of which a collection is out of reach, and may come back with a copy in it.
void add_unchecked_ids(const JournalEntry& entry, Doubled& doubled);
// Gives what a transition is to add to the state.
Task<std::optional<JournalState::Doubles>> store_doubles(Journal& journal, const Places& scope,
                                                         const Doubled& doubled);
// Looks for the listed ids, and stops once they are there at most once and no collection is away.
Task<> review_doubles(Journal& journal, const Catalog& catalog, const OpenRows& open_rows,
                      const Budget& budget);

}  // namespace csqld
