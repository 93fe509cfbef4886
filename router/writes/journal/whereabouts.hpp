#pragma once

#include "router/writes/journal/ports.hpp"

namespace csqld {

// What has become of the collections that an entry writes, as far as this daemon can tell.
struct Whereabouts {
  Whereabouts(const JournalState::Entry& listed, const JournalEntry& entry, const RowStore& rows);

  Places in_reach;
  Places gone;     // from a backend that it has
  Places foreign;  // in a backend that it lacks; daemons with other configs may share the state
  // For a move that may be half made: the tables that have taken the names of its own, as in a migration.
  std::map<Place, Place> successors;
};

// These put the successors in the places of their predecessors.
EntryPtr relocated(const JournalEntry& entry, const std::map<Place, Place>& successors);
JournalState::Entry relocated(JournalState::Entry listed, const std::map<Place, Place>& successors);

}  // namespace csqld
