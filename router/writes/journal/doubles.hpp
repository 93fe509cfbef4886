#pragma once

#include "router/writes/journal/journal.hpp"

// Rows that an interrupted move may have left in two collections, and of which csqld cannot spare a copy.
// The journal lists them, and queries warn of them, until they are seen to be there once.
namespace csqld {

// The ids, by the collections that may each hold them.
using Doubled = std::map<std::vector<Place>, std::vector<std::string>>;

// For an entry of which a collection is out of reach, and may come back with a copy in it.
void add_unchecked_ids(const JournalEntry& entry, Doubled& doubled);
// Gives what a transition is to add to the state.
Task<std::vector<JournalState::Doubles>> store_doubles(Journal& journal, const Places& scope,
                                                       const Doubled& doubled);
// Looks for the listed rows, and strikes out those that are there at most once.
Task<> review_doubles(Journal& journal, const Catalog& catalog, const OpenRows& open_rows,
                      const Budget& budget);

}  // namespace csqld
