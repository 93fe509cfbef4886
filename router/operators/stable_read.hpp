#pragma once

#include "config/catalog/catalog.hpp"
#include "parser/base/error.hpp"

namespace csqld {

// Rows began to move under a plan that did not allow for it. The query must be planned again, with no trust
// in where rows are.
class RowsMoved : public Error {
 public:
  explicit RowsMoved(const Table& table)
      : Error(ErrorCode::Conflict,
              "rows of " + table.name() +
                  " began to move while the result was being sent; run the query again") {}
};

}  // namespace csqld
