#pragma once

#include "router/backends/backend.hpp"
#include "router/backends/postgres/relation.hpp"

// The statements that change a table's rows.
namespace csqld::postgres {

// A stored row keeps every column and key that does not change, even one that does not read back exactly.
// These throw if the server passes over a row in silence, as a policy or a trigger can make it do. They show
// the rows to the guard's checks, so the arguments must outlive them.
std::vector<Statement> statements_to_store(const CollectionInfo& collection,
                                           std::span<const RowChange> changes, std::size_t most_rows,
                                           const WriteGuard& guard);
std::vector<Statement> statements_to_remove(const Relation& relation, std::span<const RowChange> removals,
                                            const WriteGuard& guard);

}  // namespace csqld::postgres
