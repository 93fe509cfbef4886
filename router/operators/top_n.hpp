#pragma once

#include "router/operators/reader.hpp"

namespace csqld {

// The rows of a filter query with ORDER BY, in order, up to its OFFSET and LIMIT together.
// Those that OFFSET skips may lack fields.
Task<Rows> read_sorted(Reader& reader);

}  // namespace csqld
