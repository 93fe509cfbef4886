#pragma once

#include "router/operators/execution.hpp"

namespace csqld {

// The rows that pass, from the index alone: with the keys that are needed, or only their ids if they are to
// be fetched; or their groups, if the scan was prepared so. It calls no store.
std::unique_ptr<Cursor> open_index_cursor(const plan::Scan& scan, const Execution& execution);

// A guess that errs high.
std::chrono::nanoseconds time_to_filter(const Predicate& filter, const Segment& segment);

}  // namespace csqld
