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

// For each table that gives `c` rows or columns: what each unique index or partition key reads, under the
// names that `c` shows it by. Partitions may have keys that hold only within each, which matter if their
// parent has none.
// A view's rule says where its columns come from, in the nodes that are directly inside its query. One that
// is computed, or that a UNION gives, is taken for the column of its name in each table that the view reads.
std::string_view unique_keys_sql() {
  return R"(
(WITH RECURSIVE reached (oid, shown_as) AS (
   SELECT c.oid, (SELECT jsonb_object_agg(attname, attname) FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0)
   UNION SELECT part.* FROM reached, LATERAL (
     SELECT below.oid, jsonb_object_agg(coalesce(source.attname, own.attname), shown_as -> own.attname
                                        ORDER BY source.attnum NULLS FIRST, own.attnum)
     FROM pg_rewrite r
       CROSS JOIN LATERAL (
         SELECT row_number() OVER (ORDER BY place), token[2]::oid, token[3]::int2 FROM (
           SELECT *, sum(CASE token[1] WHEN '{' THEN 1 WHEN '}' THEN -1 END) OVER (ORDER BY place) depth
           FROM regexp_matches(r.ev_action::text, E'([{}]|\\\\.|:resorigtbl ([0-9]+) :resorigcol (-?[0-9]+))', 'g')
             WITH ORDINALITY found (token, place)) tokens
         WHERE depth = 2 AND token[2] IS NOT NULL) target (attnum, source_table, source_column)
       JOIN pg_attribute own ON own.attrelid = r.ev_class AND own.attnum = target.attnum
       LEFT JOIN pg_attribute source ON source.attrelid = source_table AND source.attnum = source_column
       JOIN LATERAL (
         SELECT DISTINCT refobjid FROM pg_depend WHERE classid = 'pg_rewrite'::regclass AND objid = r.oid
           AND refclassid = 'pg_class'::regclass AND refobjid <> r.ev_class) below (oid) ON source_table IN (0, below.oid)
     WHERE r.ev_class = reached.oid AND r.ev_type = '1' AND shown_as ? own.attname GROUP BY below.oid
     UNION SELECT inhrelid, shown_as FROM pg_inherits WHERE inhparent = reached.oid AND NOT EXISTS (
       SELECT FROM pg_partitioned_table JOIN pg_index ON indrelid = partrelid
       WHERE partrelid = reached.oid AND indisunique AND indisvalid)) part)
 SELECT coalesce(jsonb_agg(DISTINCT to_jsonb(ARRAY(
   SELECT jsonb_build_object('is_plain', trees = '', 'columns', ARRAY(
     SELECT coalesce(shown_as ->> attname, '') FROM pg_attribute
     WHERE attrelid = reached.oid AND attnum = ANY (numbers || ARRAY(
       SELECT found[1]::int2 FROM regexp_matches(trees, ':varattno ([0-9]+)', 'g') found))))
   FROM (
     SELECT (indkey::int2[])[0 : indnkeyatts - 1], concat(indexprs::text, indpred::text)
     FROM pg_index WHERE indrelid = reached.oid AND indisunique AND indisvalid
     UNION ALL SELECT partattrs::int2[], concat('partition', partexprs::text) FROM pg_partitioned_table
     WHERE partrelid = reached.oid AND NOT EXISTS (
       SELECT FROM pg_index WHERE indrelid = partrelid AND indisunique AND indisvalid)) keys (numbers, trees))
   )), '[]')::text FROM reached))";
}

std::vector<Column> rest_of_key(const Relation& relation, std::string_view unique_keys) {
  ColumnNames names;
  for (const nlohmann::json& keys_of_one_table : nlohmann::json::parse(unique_keys)) {
    names.merge(rest_of_key_among(keys_of_one_table, relation));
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
