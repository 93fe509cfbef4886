#pragma once

#include "router/backends/backend.hpp"
#include "router/backends/postgres/pool.hpp"
#include "router/backends/postgres/relation.hpp"

namespace csqld::postgres {

// No statement of it stores more than `most_rows`. `aside` is for short statements outside it. The pools must
// outlive it.
Task<std::unique_ptr<Transaction>> begin_transaction(Pool& pool, Pool& aside,
                                                     std::span<const CollectionInfo* const> tables,
                                                     std::size_t most_rows, const Call& call);

// Each of csqld's transactions that change the table holds this, so whoever gets it has seen the others end.
Statement lock_for_changing(const Relation& relation);

}  // namespace csqld::postgres
