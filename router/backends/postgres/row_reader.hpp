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
  std::vector<std::string> inexact_columns(const Result& result, const Row& row) const;

  const Relation& relation_;
  Fields fields_;
  std::optional<Operand> document_;
  std::optional<Operand> uri_;
  std::string columns_;
  int width_ = 0;
};

}  // namespace csqld::postgres
