#pragma once

#include <nlohmann/json_fwd.hpp>

#include "config/catalog/catalog.hpp"

namespace csqld::postgres {

struct VectorIndex {
  Space space = Space::L2;
  std::string cast;       // the type to which it casts its column, if it does
  std::size_t lists = 0;  // if it is an ivfflat
};

// Those of a table's indexes that can search the column. Both are as the listing describes them.
std::vector<VectorIndex> vector_indexes(const nlohmann::json& indexes, const nlohmann::json& column);

}  // namespace csqld::postgres
