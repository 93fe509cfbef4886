#pragma once

#include <optional>

#include "router/upkeep/directory.hpp"
#include "router/writes/journal/journal.hpp"

// A table's state where the config keeps it: in a file, in the shared journal, or nowhere.
namespace csqld {

// Changes whenever the table's shared state does. Empty if there is none.
std::string state_version(const JournalView& view, const TableSettings& table);

// Nothing if it was never written. Throws an Error if the store cannot be reached, and some other
// exception if what it holds is not a record.
Task<std::optional<TableState::Record>> read_state(const Snapshot& snapshot, const JournalView& view,
                                                   const TableSettings& table, const Budget& budget);

// Gives the new version, or nothing if another replica has replaced `version` first.
Task<std::optional<std::string>> write_state(const Snapshot& snapshot, Journal& journal,
                                             const TableSettings& table, const TableState& state,
                                             const std::string& version, const Budget& budget);

}  // namespace csqld
