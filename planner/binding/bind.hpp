#pragma once

#include "planner/binding/query.hpp"

namespace csqld {

struct BindOptions {
  // For the routes of chromasql-server: the table to read whatever FROM says.
  std::optional<std::string> table;
  // Is told of the memory that each pattern may take, and throws if that is too much.
  std::function<void(std::size_t)> hold;
};

// Resolves a SELECT against the catalog, which must outlive the query. Throws if it makes no sense there.
Query bind_select(const syntax::Select& select, const Catalog& catalog, const Access& access,
                  const BindOptions& options = {});

// Throws if the table is unknown, not the caller's to see, or cannot be resolved just now.
std::shared_ptr<const Table> bind_table(const syntax::Placed<std::string>& name, const Catalog& catalog,
                                        const Access& access);

// The caller's row filter as it applies to a table, if it has one.
std::optional<Predicate> bind_token_filter(const Access& access, std::string_view table);

}  // namespace csqld
