#pragma once

#include "config/catalog/catalog.hpp"
#include "parser/base/error.hpp"

namespace csqld {

// Throws the backend's error again with the collection's name in it, as a StaleCatalog where that may help.
[[noreturn]] void rethrow_naming(const Table& table, const Collection& collection, const Error& error);

// Throws a CollectionChanged unless the collection exists.
void require_existing(const Collection& collection);

// Why a table needs a repartition, given a row that breaks one of its rules.
std::string describe_misplaced(const Row& row, const Collection& collection, const RoutingRule& rule);

// Throws it with another message, and still as one about its table.
[[noreturn]] void rethrow_reworded(const Error& error, const std::string& message,
                                   std::optional<std::size_t> offset = std::nullopt);

}  // namespace csqld
