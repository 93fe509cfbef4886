#pragma once

#include "router/backends/postgres/relation.hpp"

namespace csqld::postgres {

// What to select for some fields of a table's rows, and how to read that.
class RowReader {
 public:
  RowReader(const Relation& relation, Fields fields);

  std::string select() const { return "SELECT " + columns_; }
  const std::string& columns() const { return columns_; }
  // Where further columns of the statement begin.
  int width() const { return width_; }
  Row read(const Result& result) const;

 private:
  void add(const std::string& sql);
  // Fills in the row's `inexact` and `null_keys`.
  void note_unread(const Result& result, Row& row) const;
  void note_unread_metadata(std::string_view json, const std::string& column, Row& row) const;

  const Relation& relation_;
  Fields fields_;
  std::optional<Operand> document_;
  std::optional<Operand> uri_;
  std::string columns_;
  int keys_end_ = 0;  // what follows tells of each array whether its JSON hides some of its shape
  int width_ = 0;
};

}  // namespace csqld::postgres
