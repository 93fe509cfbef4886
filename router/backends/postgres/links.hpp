#pragma once

#include <map>
#include <set>

#include "router/backends/postgres/statement.hpp"

namespace csqld::postgres {

// The ways in which a write to one table of a database changes another: views, partitions and foreign keys.
class Links {
 public:
  // Running it fills this in.
  Statement statement_to_read(const std::string& schema);

  // As in CollectionInfo.
  std::vector<std::string> followed_by(std::int64_t table) const;
  std::string dependent_of(std::int64_t table) const;

 private:
  using Edges = std::multimap<std::int64_t, std::int64_t>;
  using Tables = std::set<std::int64_t>;

  static Tables reached(Tables tables, const Edges& edges);
  void add(const Result& link);

  Edges parts_;  // those of a view are the tables that it reads
  Edges wholes_;
  Edges parents_;  // by foreign keys that act on the child
  Edges sources_;  // parts and parents
  std::map<std::int64_t, std::string> dependents_;
  std::map<std::int64_t, std::string> names_;  // of those that are collections
};

}  // namespace csqld::postgres
