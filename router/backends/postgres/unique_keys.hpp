#pragma once

#include "router/backends/postgres/relation.hpp"

// What tells apart the rows that share an id, so that a write does not replace one by another.
namespace csqld::postgres {

// An expression about `pg_class c` for the catalog. It gives JSON.
std::string_view unique_keys_sql();

// From what that gave. Rebuilding an index does not change it.
std::vector<Column> rest_of_key(const Relation& relation, std::string_view unique_keys);

}  // namespace csqld::postgres
