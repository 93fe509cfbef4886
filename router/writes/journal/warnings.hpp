#pragma once

#include "router/writes/journal/journal.hpp"

namespace csqld {

// What the readers of a table must be told of writes that were interrupted. A caller with a row filter is
// told no id and no collection.
std::vector<std::string> warnings_of_journal(const Journal& journal, const Table& table, bool is_filtered);

}  // namespace csqld
