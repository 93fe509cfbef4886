#include "router/backends/collection_error.hpp"

#include <fmt/core.h>

#include "parser/base/text.hpp"
#include "parser/values/value_text.hpp"
#include "router/backends/backend.hpp"

namespace csqld {

void rethrow_naming(const Table& table, const Collection& collection, const Error& error) {
  const std::string message = fmt::format("collection {}: {}", collection.name, error.what());
  if (dynamic_cast<const CollectionChanged*>(&error) != nullptr) {
    throw StaleCatalog({table.name(), {collection.name}}, error.code(), message);
  }
  throw TableError({table.name(), {collection.name}}, error.code(), message);
}

void rethrow_reworded(const Error& error, const std::string& message, std::optional<std::size_t> offset) {
  if (const auto* about_table = dynamic_cast<const TableError*>(&error)) {
    throw TableError(about_table->subject(), error.code(), message, offset);
  }
  throw Error(error.code(), message, offset);
}

void require_existing(const Collection& collection) {
  if (!collection.exists()) {
    const std::string& failure = collection.listing->failure;
    throw CollectionChanged(ErrorCode::BackendFailed,
                            fmt::format("backend {}: {}", collection.backend->name,
                                        failure.empty() ? "it has no such collection" : failure));
  }
}

std::string describe_misplaced(const Row& row, const Collection& collection, const RoutingRule& rule) {
  return fmt::format("the row {} is in {}, against the {}", shown_id(row.id), collection.name,
                     rule.describe());
}

}  // namespace csqld
