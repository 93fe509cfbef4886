#pragma once

#include <optional>

#include "router/upkeep/directory.hpp"

// A table's state where the config keeps it: in a file, in a backend, or nowhere.
namespace csqld {

// Nothing if it was never written. Throws an Error if the store cannot be reached, and some other
// exception if what it holds is not a state.
Task<std::optional<TableState>> read_state(const Snapshot& snapshot, const TableSettings& table,
                                           const Budget& budget);

Task<> write_state(const Snapshot& snapshot, const TableSettings& table, const TableState& state,
                   const Budget& budget);

}  // namespace csqld
