#pragma once

#include "router/backends/chroma/api.hpp"

namespace csqld::chroma {

std::unique_ptr<Cursor> open_cursor(Api& api, const std::string& collection_id,
                                    std::shared_ptr<const PreparedScan> scan, const CursorOptions& options);

}  // namespace csqld::chroma
