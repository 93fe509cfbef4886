#pragma once

#include "router/backends/cursor.hpp"
#include "router/backends/postgres/dialect.hpp"
#include "router/backends/postgres/pool.hpp"

namespace csqld::postgres {

std::unique_ptr<Cursor> open_cursor(Pool& pool, Space space, std::shared_ptr<const TableScan> scan,
                                    const CursorOptions& options);

}  // namespace csqld::postgres
