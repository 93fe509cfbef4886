#pragma once

#include "router/backends/postgres/relation.hpp"

// What PostgreSQL's catalog says of a schema, and what the settings make of that.
namespace csqld::postgres {

// The comment that csqld puts on a vector column that it creates, before the name of its space.
inline constexpr std::string_view kSpaceComment = "csqld measures distance here by ";

// These give a count, and a row for each table with its name and its description.
Statement count_of_relations(const std::string& schema);
Statement descriptions_of_relations(const std::string& schema, const std::optional<std::string>& only_name);
// It gives one row, with the table's `hidden_column` as it is now.
Statement hidden_column_of(const Relation& relation);

struct Described {
  CollectionInfo info;
  KeyKinds keys;
};

// `cluster` tells the server from others, if it can be known.
Described read_description(const std::string& name, std::string_view description, std::string_view cluster,
                           const BackendSettings& settings);

}  // namespace csqld::postgres
