#pragma once

#include <map>
#include <set>

#include "config/catalog/catalog.hpp"
#include "router/backends/postgres/statement.hpp"

namespace csqld::postgres {

// The ways in which a write to one table of a database changes another: views, partitions and foreign keys.
class Links {
 public:
  // Running it fills this in.
  Statement statement_to_read();

  CollectionInfo::Ties ties_of(std::int64_t table) const;
  // Whether a foreign key acts on some table when its rows are changed or deleted.
  bool has_children(std::int64_t table) const;

 private:
  using Edges = std::multimap<std::int64_t, std::int64_t>;
  using Tables = std::set<std::int64_t>;

  static Tables reached(Tables tables, std::initializer_list<const Edges*> ways);
  void add(const Result& link);

  Edges parts_;  // those of a view are the tables that it reads
  Edges wholes_;
  Edges children_;  // by foreign keys that act on the child
  std::map<std::int64_t, std::string> dependents_;
};

}  // namespace csqld::postgres
