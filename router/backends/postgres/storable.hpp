#pragma once

#include "router/backends/postgres/relation.hpp"

// Which rows a table can hold, and what goes into each of its columns.
namespace csqld::postgres {

// As Dialect::refusal_to_store.
std::optional<std::string> why_unstorable(const Relation& relation, const Row& row, const Row* updated);

// The columns that hold one of a row's values, with those values.
std::vector<std::pair<Relation::Position, const Value*>> values_in_columns(const Relation& relation,
                                                                           const Row& row);
// The value as JSON that the column takes. Nothing if it would become one of another kind.
std::optional<std::string> json_for(const Attribute& attribute, const Value& value);

}  // namespace csqld::postgres
