#pragma once

#include "config/catalog/catalog.hpp"
#include "parser/base/error.hpp"

namespace csqld {

// Rows began to change under a plan that did not allow for it, or the read lost track of the journal. The
// query must be planned again.
class RowsMoved : public Error {
 public:
  explicit RowsMoved(const Table& table)
      : Error(ErrorCode::Conflict,
              "the query could not keep up with the writes to " + table.name() + "; run it again") {}
};

}  // namespace csqld
