#pragma once

#include "router/backends/backend.hpp"

namespace csqld {

// Reads by id the rows that another cursor lists. They may have changed or gone since, so they must be tested
// again. The backend and the collection must outlive it.
std::unique_ptr<Cursor> open_by_id_cursor(std::unique_ptr<Cursor> lister, Backend& backend,
                                          const Collection& collection, Fields fields);

}  // namespace csqld
