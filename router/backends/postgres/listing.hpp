#pragma once

#include "router/backends/postgres/relation.hpp"

// The statements that ask PostgreSQL's catalog about a schema.
namespace csqld::postgres {

// These give a count, and a row for each table with its name and its description.
Statement count_of_relations(const std::string& schema);
Statement descriptions_of_relations(const std::string& schema, const std::optional<std::string>& only_name);
// Each gives one row, with that field of the table's description as it is now.
Statement hidden_column_of(const Relation& relation);
Statement unique_keys_of(const Relation& relation);

}  // namespace csqld::postgres
