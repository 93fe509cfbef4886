#pragma once

#include "router/upkeep/keepers.hpp"

namespace csqld {

// Stores JSON Lines of rows, each in the place of the table's row of that id, and returns how many there
// were. Every row is checked before any is written. A request that fails midway is safe to repeat.
Task<std::size_t> write_rows(Keepers& keepers, const std::string& table, std::string_view lines,
                             const Access& access);

// Throws unless the table is writable, and each of its collections is surely not another of them.
void require_writable(const Table& table);

}  // namespace csqld
