#pragma once

#include "router/operators/reader.hpp"

namespace csqld {

// The search's depth() nearest rows of the whole table that pass its predicate, threshold and LIMIT BY,
// nearest first. What it learns of the filter's pass rate is added to `seen`.
Task<Rows> find_nearest(Reader& reader, const SearchPlan& plan, const QueryVector& vector, Observation& seen);

}  // namespace csqld
