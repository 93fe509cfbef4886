#pragma once

#include "router/writes/put_rows.hpp"
#include "router/writes/spool.hpp"

namespace csqld {

// What an UPDATE or a DELETE does to each row that it has matched.
struct RowUpdate {
  bool deletes = false;
  std::vector<Column> columns;
  std::vector<Value> values;
  // These differ from row to row. A match has their values as its computed ones, though it may lack the last.
  std::vector<Column> computed_columns;
  std::optional<Predicate> token_filter;
  Premise read;  // the columns by which rows were matched and their values computed; a match has digests
};

struct Changed {
  std::size_t rows = 0;
  std::size_t moved = 0;
  std::size_t bytes = 0;  // of the rows as they were
};

// Changes the rows in one step. Each match is an id, labelled with its collection's name.
Task<Changed> change_rows(TableLease& lease, std::span<const Spool::Item> matches, const RowUpdate& update,
                          bool last);

}  // namespace csqld
