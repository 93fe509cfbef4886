#pragma once

#include "router/io/memory.hpp"
#include "router/operators/operator.hpp"

namespace csqld {

// Puts the rows in the order of the keys, ties as breaks_tie_before() has them.
void sort_rows(Rows& rows, std::span<const SortKey> keys, MemoryAccount* memory = nullptr);

}  // namespace csqld
