#pragma once

#include "router/writes/write_plan.hpp"

namespace csqld {

// Gives a vector to each row that has none. The rows must have passed check_rows().
Task<> embed_rows(const FreshTable& fresh, std::vector<NumberedRow>& rows, MemoryCharge& charge,
                  const Budget& patience);

// Stores all of the rows or none, each in the place of the table's row of that id. Of several with one id,
// the last stands. See Lease::apply for `last`.
Task<> put_rows(TableLease& lease, std::vector<NumberedRow>& rows,
                const std::optional<Predicate>& token_filter, bool last);

// Gives what `plan` does, ready to be applied. The catalog is nearly always right, so whatever goes wrong
// before a row is changed earns one fresh listing.
Task<Changeset> plan_batch(TableLease& lease, const std::function<Task<Changeset>()>& plan);

}  // namespace csqld
