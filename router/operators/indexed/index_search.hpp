#pragma once

#include "router/operators/operator.hpp"

namespace csqld {

// The exact nearest rows of Scans that go by their indexes, nearest first. It reads by id only the rows whose
// bounds do not rule them out, and measures those.
Task<Rows> search_indexes(std::span<Plan* const> scans, plan::Search& op, const Vector& vector,
                          RunContext context);

// Gives each row its distance, drops those that can have none, and keeps vectors only if they are wanted.
void measure_distances(Rows& rows, const Vector& vector, Space space, Fields wanted);

}  // namespace csqld
