#include "router/backends/postgres/links.hpp"

namespace csqld::postgres {
namespace {

// The server's own objects have numbers below 16384.
constexpr std::string_view kLinks = R"(
WITH links (kind, above, below) AS (
  SELECT 'part', inhparent, inhrelid FROM pg_inherits
  UNION SELECT 'part', r.ev_class, d.refobjid
  FROM pg_rewrite r JOIN pg_class v ON v.oid = r.ev_class JOIN pg_depend d ON d.objid = r.oid
  WHERE r.ev_class >= 16384 AND d.objid >= 16384 AND v.relkind = 'v' AND d.refobjid <> r.ev_class
    AND d.classid = 'pg_rewrite'::regclass AND d.refclassid = 'pg_class'::regclass
  UNION SELECT CASE WHEN confdeltype IN ('c', 'n', 'd') THEN 'delete' ELSE 'update' END, conrelid, confrelid
  FROM pg_constraint WHERE contype = 'f' AND (confdeltype IN ('c', 'n', 'd') OR confupdtype IN ('c', 'n', 'd'))),
listed AS NOT MATERIALIZED (
  SELECT oid, relname::text FROM pg_class
  WHERE NOT relispartition AND relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = $1))
SELECT kind, above::int8, below::int8, above::regclass::text,
  (SELECT relname FROM listed WHERE oid = above), (SELECT relname FROM listed WHERE oid = below)
FROM links)";

}  // namespace

Statement Links::statement_to_read(const std::string& schema) {
  Statement statement{std::string(kLinks)};
  statement.parameters.add(schema);
  statement.on_row = [this](const Result& link) { add(link); };
  return statement;
}

void Links::add(const Result& link) {
  const std::string_view kind = link.bytes(0);
  const std::int64_t above = link.integer(1);
  const std::int64_t below = link.integer(2);
  sources_.emplace(above, below);
  (kind == "part" ? parts_ : parents_).emplace(above, below);
  if (kind == "part") {
    wholes_.emplace(below, above);
  } else if (kind == "delete") {
    std::string& dependent = dependents_.try_emplace(below, link.bytes(3)).first->second;
    dependent = std::min(dependent, std::string(link.bytes(3)));
  }
  for (const auto& [table, column] : {std::pair(above, 4), std::pair(below, 5)}) {
    if (!link.is_null(column)) {
      names_[table] = link.bytes(column);
    }
  }
}

Links::Tables Links::reached(Tables tables, const Edges& edges) {
  for (std::vector<std::int64_t> waiting(tables.begin(), tables.end()); !waiting.empty();) {
    const auto [first, last] = edges.equal_range(waiting.back());
    waiting.pop_back();
    for (auto edge = first; edge != last; ++edge) {
      if (tables.insert(edge->second).second) {
        waiting.push_back(edge->second);
      }
    }
  }
  return tables;
}

// A table can be written through any view of it. It follows itself only by way of a foreign key.
std::vector<std::string> Links::followed_by(std::int64_t table) const {
  const Tables own = reached({table}, parts_);
  Tables parents;
  for (const std::int64_t part : own) {
    const auto [first, last] = parents_.equal_range(part);
    std::for_each(first, last, [&](const auto& edge) { parents.insert(edge.second); });
  }
  Tables followed = reached(own, wholes_);
  followed.erase(table);
  followed.merge(reached(reached(parents, sources_), wholes_));
  std::vector<std::string> names;
  for (const std::int64_t other : followed) {
    if (const auto name = names_.find(other); name != names_.end()) {
      names.push_back(name->second);
    }
  }
  return names;
}

std::string Links::dependent_of(std::int64_t table) const {
  for (const std::int64_t part : reached({table}, parts_)) {
    if (const auto dependent = dependents_.find(part); dependent != dependents_.end()) {
      return dependent->second;
    }
  }
  return {};
}

}  // namespace csqld::postgres
