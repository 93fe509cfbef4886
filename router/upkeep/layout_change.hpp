#pragma once

#include "router/upkeep/directory.hpp"

namespace csqld {

// The table's state once it has the layout in the config. It needs a repartition if the change could have
// stranded rows in a collection that has any, or that `may_get_rows`. Throws an Error if a backend concerned
// has not been listed.
Task<TableState> state_after_layout_change(const Snapshot& snapshot, const TableSettings& table,
                                           TableState state, const std::function<bool(Place)>& may_get_rows,
                                           const Budget& budget);

}  // namespace csqld
