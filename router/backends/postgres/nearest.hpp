#pragma once

#include "router/backends/postgres/table_cursor.hpp"

namespace csqld::postgres {

std::unique_ptr<Cursor> open_search(Pool& pool, Space space, std::shared_ptr<const TableScan> scan,
                                    const CursorOptions& options);

}  // namespace csqld::postgres
