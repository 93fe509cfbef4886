#include "router/backends/postgres/unique_keys.hpp"

#include <nlohmann/json.hpp>
#include <set>

namespace csqld::postgres {
namespace {

using ColumnNames = std::set<std::string>;

ColumnNames rest_of_key_among(const nlohmann::json& keys, const Relation& relation) {
  ColumnNames beside_id;
  ColumnNames apart_from_id;
  for (const nlohmann::json& described : keys) {
    ColumnNames key = described["columns"];
    const auto take_out = [&](Relation::Position at) { return key.erase(relation.attributes[at].name) > 0; };
    const bool has_id = std::ranges::count_if(relation.id_columns, take_out) > 0;
    if (has_id && key.empty() && described["is_plain"].get<bool>()) {
      return {};
    }
    (has_id ? beside_id : apart_from_id).merge(key);
  }
  // That a column is called `id` does not show that rows which share it are one row.
  return beside_id.empty() && !relation.is_id_given ? apart_from_id : beside_id;
}

std::optional<Column> column_called(const std::string& name, const Relation& relation) {
  using enum Column::Source;
  if (relation.keys.contains(name)) {
    return Column::key(name);
  }
  const auto vectors = relation.vectors ? std::optional(relation.vectors->column) : std::nullopt;
  for (const auto& [at, builtin] : {std::pair(relation.document, Document), std::pair(relation.uri, Uri),
                                    std::pair(relation.metadata, Metadata), std::pair(vectors, Embedding)}) {
    if (at && relation.attributes[*at].name == name) {
      return Column::builtin(builtin);
    }
  }
  return std::nullopt;
}

}  // namespace

// For `c`, the tables that it reads and their heirs: the columns that each unique index or partition key
// reads. Partitions may have keys that hold only within each, which matter if their parent has none.
std::string_view unique_keys_sql() {
  return R"(
(WITH RECURSIVE reached (oid) AS (
   SELECT c.oid UNION SELECT below FROM reached, LATERAL (
     SELECT d.refobjid FROM pg_rewrite r JOIN pg_depend d ON d.objid = r.oid
     WHERE r.ev_class = reached.oid AND r.ev_type = '1'
       AND d.classid = 'pg_rewrite'::regclass AND d.refclassid = 'pg_class'::regclass
     UNION SELECT inhrelid FROM pg_inherits WHERE inhparent = reached.oid AND NOT EXISTS (
       SELECT FROM pg_partitioned_table JOIN pg_index ON indrelid = partrelid
       WHERE partrelid = reached.oid AND indisunique AND indisvalid)) part (below))
 SELECT coalesce(jsonb_agg(DISTINCT jsonb_build_object(
   'columns', ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = reached.oid AND attnum > 0),
   'keys', ARRAY(
     SELECT jsonb_build_object('is_plain', trees = '', 'columns', ARRAY(
       SELECT attname FROM pg_attribute WHERE attrelid = reached.oid AND attnum = ANY (numbers || ARRAY(
         SELECT found[1]::int2 FROM regexp_matches(trees, ':varattno ([0-9]+)', 'g') found))))
     FROM (
       SELECT (indkey::int2[])[0 : indnkeyatts - 1], concat(indexprs::text, indpred::text)
       FROM pg_index WHERE indrelid = reached.oid AND indisunique AND indisvalid
       UNION ALL SELECT partattrs::int2[], concat('partition', partexprs::text) FROM pg_partitioned_table
       WHERE partrelid = reached.oid AND NOT EXISTS (
         SELECT FROM pg_index WHERE indrelid = partrelid AND indisunique AND indisvalid)) keys (numbers, trees))
   )), '[]')::text FROM reached JOIN pg_class USING (oid) WHERE relkind <> 'v'))";
}

// A view goes by the keys of the tables that it reads, as far as it has columns of their names. If one of
// them has all of its columns, the others only choose its rows.
std::vector<Column> rest_of_key(const Relation& relation, std::string_view unique_keys) {
  const auto tables = nlohmann::json::parse(unique_keys);
  const auto has_every_column = [&](const nlohmann::json& table) {
    const ColumnNames own = table["columns"];
    return std::ranges::all_of(relation.attributes,
                               [&](const Attribute& each) { return own.contains(each.name); });
  };
  const bool may_be_any = std::ranges::none_of(tables, has_every_column);
  ColumnNames names;
  for (const nlohmann::json& table : tables) {
    if (may_be_any || has_every_column(table)) {
      names.merge(rest_of_key_among(table["keys"], relation));
    }
  }
  std::vector<Column> columns;
  for (const std::string& name : names) {
    if (auto column = column_called(name, relation)) {
      columns.push_back(std::move(*column));
    }
  }
  return columns;
}

}  // namespace csqld::postgres
