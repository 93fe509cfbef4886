#pragma once

#include "config/settings/settings.hpp"
#include "tests/support/oracle.hpp"

namespace csqld::testing {

struct Partitioning {
  std::string table;  // its JSON in a config
  ByName<Rows> collections;
};

// Random rules over a few collections, some sealed, and the rows scattered wherever those rules allow.
Partitioning partition_randomly(Generator& generator, const Rows& rows);

}  // namespace csqld::testing
