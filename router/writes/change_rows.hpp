#pragma once

#include "router/writes/put_rows.hpp"
#include "router/writes/spool.hpp"

namespace csqld {

// What an UPDATE or a DELETE does to each row that it has matched.
struct RowUpdate {
  bool deletes = false;
  bool tells_copies_apart = false;  // see Query
  std::vector<Column> columns;
  std::vector<Value> values;
  // These differ from row to row. A match has their values as its computed ones, though it may lack the last.
  std::vector<Column> computed_columns;
  std::optional<Predicate> token_filter;
  Premise read;  // the columns by which rows were matched and their values computed; a match has digests
  bool has_deleted = false;  // in an earlier batch, whose foreign keys may have changed the rows of this one
};

struct Changed {
  std::size_t rows = 0;
  std::size_t moved = 0;
  std::size_t bytes = 0;  // of the rows as they were
  std::size_t presumed =
      0;  // those of `rows` that had gone, as it seems by a foreign key of an earlier removal
};

// Whether deleting one of its rows can delete or change another, or be refused because of it.
bool rows_depend_on_each_other(const Table& table);

// Changes the rows in one step. Each match is an id, labelled with its collection's name.
Task<Changed> change_rows(TableLease& lease, std::span<const Spool::Item> matches, const RowUpdate& update,
                          bool last);

}  // namespace csqld
