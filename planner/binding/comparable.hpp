#pragma once

#include "parser/base/error.hpp"
#include "planner/binding/query.hpp"

namespace csqld {

// Why the query cannot search these collections together, if it cannot: they differ in space or dimension
// from each other, or from its SIMILARITY or its vector. `dimension` is the source's, if that is known.
std::optional<StaleCatalog> find_mismatch(const Query& query, std::span<const Collection* const> collections,
                                          const SearchSource& source, std::optional<std::size_t> dimension);

}  // namespace csqld
