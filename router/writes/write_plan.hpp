#pragma once

#include <map>
#include <optional>
#include <unordered_map>

#include "parser/values/predicate.hpp"
#include "router/backends/backend.hpp"
#include "router/backends/row_lines.hpp"

// What a write does to each collection, decided without I/O. Errors name the line of the row at fault.
namespace csqld {

// All that can be checked before documents are embedded and stored rows are looked up.
void check_rows(const Table& table, const std::vector<NumberedRow>& rows,
                const std::optional<Predicate>& token_filter);
void check_dimensions(const Table& table, const std::vector<NumberedRow>& rows);

struct StoredRow {
  std::size_t position = 0;  // of its collection
  Row row;
};
using StoredRows = std::unordered_multimap<std::string, StoredRow>;

// The steps, in this order over all collections, so that a moved row is never nowhere.
struct CollectionWrite {
  std::vector<RowChange> changes;
  std::vector<RowChange> cleared;  // those that must lose their document, which an upsert leaves
  std::vector<std::string> left;   // deleted last, as these rows are now elsewhere
};

// By the collection's position. It points into `rows`.
std::map<std::size_t, CollectionWrite> plan_write(const Table& table, const std::vector<NumberedRow>& rows,
                                                  const StoredRows& stored,
                                                  const std::optional<Predicate>& token_filter);

}  // namespace csqld
