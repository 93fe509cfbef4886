#pragma once

#include "config/catalog/catalog.hpp"

// Sentences about a table whose layout is legal, but probably not what was meant.
namespace csqld {

// The collections on the table's backends that have held rows and are in no table, by its names for them.
std::vector<std::string> collections_in_no_table(const Catalog& catalog, const Table& table);

// If the table has the name of a collection that is not among its own.
std::optional<std::string> hidden_collection_advice(const Catalog& catalog, const Table& table);
// If the table has rules, but also collections with rows that none of them names.
std::optional<std::string> unruled_collections_advice(const Table& table);
// For a table without rows, if there are rows in collections beside it.
std::optional<std::string> outside_rows_advice(const Catalog& catalog, const Table& table);

// The first few, with commas between them.
std::string some_of(const std::vector<std::string>& names);

}  // namespace csqld
