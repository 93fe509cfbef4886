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
  FROM pg_constraint WHERE contype = 'f' AND (confdeltype IN ('c', 'n', 'd') OR confupdtype IN ('c', 'n', 'd')))
SELECT kind, above::int8, below::int8, CASE kind WHEN 'delete' THEN above::regclass::text END
FROM links ORDER BY 2, 3, 1)";

}  // namespace

Statement Links::statement_to_read() {
  Statement statement{std::string(kLinks)};
  statement.on_row = [this](const Result& link) { add(link); };
  return statement;
}

void Links::add(const Result& link) {
  const std::string_view kind = link.bytes(0);
  const std::int64_t above = link.integer(1);
  const std::int64_t below = link.integer(2);
  (kind == "part" ? wholes_ : children_).emplace(below, above);
  if (kind == "part") {
    parts_.emplace(above, below);
  } else if (kind == "delete") {
    dependents_.try_emplace(below, link.bytes(3));
  }
}

Links::Tables Links::reached(Tables tables, std::initializer_list<const Edges*> ways) {
  for (std::vector<std::int64_t> waiting(tables.begin(), tables.end()); !waiting.empty();) {
    const std::int64_t from = waiting.back();
    waiting.pop_back();
    for (const Edges* edges : ways) {
      const auto [first, last] = edges->equal_range(from);
      for (auto edge = first; edge != last; ++edge) {
        if (tables.insert(edge->second).second) {
          waiting.push_back(edge->second);
        }
      }
    }
  }
  return tables;
}

bool Links::has_children(std::int64_t table) const {
  return std::ranges::any_of(reached({table}, {&parts_}),
                             [&](std::int64_t part) { return children_.contains(part); });
}

// A write to a view is one to its tables. A table reaches itself only by way of a foreign key.
CollectionInfo::Ties Links::ties_of(std::int64_t table) const {
  const Tables own = reached({table}, {&parts_});
  Tables children;
  for (const std::int64_t part : own) {
    const auto [first, last] = children_.equal_range(part);
    std::for_each(first, last, [&](const auto& edge) { children.insert(edge.second); });
  }
  Tables changed = reached(own, {&wholes_});
  changed.erase(table);
  changed.merge(reached(children, {&wholes_, &children_}));
  const auto parent =
      std::ranges::find_if(own, [&](std::int64_t part) { return dependents_.contains(part); });
  return {table, {changed.begin(), changed.end()}, parent == own.end() ? "" : dependents_.at(*parent)};
}

}  // namespace csqld::postgres
