#pragma once

#include "router/writes/journal/changeset.hpp"

// The rows of a change by which a restored backup will be noticed.
namespace csqld {

// Only what restoring a backup would undo without changing the number of rows needs one.
std::vector<JournalState::Witness> witnesses_of(const std::vector<Edit>& edits, const RowStore& rows);
// For after the change, as a table can round a value or give a column one of its own. Never throws an Error.
Task<std::vector<JournalState::Witness>> as_stored(std::vector<JournalState::Witness> witnesses,
                                                   RowStore& rows);

}  // namespace csqld
