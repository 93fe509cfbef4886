#pragma once

#include "router/backends/postgres/relation.hpp"

// The statements that create a collection. Its dimension is not known until its first row comes, and an index
// needs one, so that takes two steps.
namespace csqld::postgres {

// IF NOT EXISTS fails when two sessions create the same thing at once, so they take this first.
Statement lock_for_creating();

// `pgvector_schema` is quoted.
std::vector<Statement> statements_to_create(const std::string& table, const std::string& pgvector_schema,
                                            Space space);
// For a table that awaits its dimension.
Statement statement_to_set_space(const Relation& relation, Space space);
std::vector<Statement> statements_to_index(const Relation& relation, Space space, std::size_t dimension);

}  // namespace csqld::postgres
