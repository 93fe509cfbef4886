#pragma once

#include "parser/base/error.hpp"
#include "router/operators/operator.hpp"

namespace csqld {

// A collection's space turned out to be another, which the next listing will give.
class SpaceMeasured : public StaleCatalog {
 public:
  using StaleCatalog::StaleCatalog;
};

// A Search's Scans, less those of empty collections that differ from the rest in space or dimension. Throws
// if collections that hold rows differ. Only a difference makes it ask which do.
Task<std::vector<Plan*>> searchable_scans(Plan& search, RunContext context, std::size_t dimension);

}  // namespace csqld
