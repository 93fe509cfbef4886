#include "router/backends/postgres/unique_keys.hpp"

#include <nlohmann/json.hpp>
#include <set>

namespace csqld::postgres {
namespace {

using ColumnNames = std::set<std::string>;

struct UniqueKey {
  ColumnNames rest;  // what it reads beside the id
  bool has_id = false;
  bool is_id_a_guess = false;
};

UniqueKey read_key(const nlohmann::json& columns, const Relation& relation) {
  const auto is_id = [&](const nlohmann::json& shown) {
    return std::ranges::any_of(relation.id_columns, [&](Relation::Position at) {
      return shown["name"] == relation.attributes[at].name;
    });
  };
  UniqueKey key;
  ColumnNames not_shown;
  for (const nlohmann::json& column : columns) {
    if (column["shown_as"].empty()) {
      not_shown.insert(column["name"].get<std::string>());
    }
    for (const nlohmann::json& shown : column["shown_as"]) {
      if (is_id(shown)) {
        key.has_id = true;
        key.is_id_a_guess = key.is_id_a_guess || shown["is_guess"].get<bool>();
      } else {
        key.rest.insert(shown["name"].get<std::string>());
      }
    }
  }
  // A view may show such a column from the other side of a join.
  if (key.has_id) {
    key.rest.merge(not_shown);
  }
  return key;
}

ColumnNames rest_of_key_among(const nlohmann::json& keys, const Relation& relation) {
  ColumnNames beside_id;
  ColumnNames apart_from_id;
  bool is_id_meant = relation.is_id_given;
  for (const nlohmann::json& described : keys) {
    UniqueKey key = read_key(described["columns"], relation);
    const bool surely_has_id = key.has_id && !key.is_id_a_guess;
    if (surely_has_id && key.rest.empty() && described["is_plain"].get<bool>()) {
      return {};
    }
    is_id_meant = is_id_meant || (surely_has_id && !key.rest.empty());
    (key.has_id ? beside_id : apart_from_id).merge(key.rest);
  }
  // That a column is called `id` does not show that rows which share it are one row.
  if (!is_id_meant) {
    beside_id.merge(apart_from_id);
  }
  return beside_id;
}

std::optional<Column> column_called(const std::string& name, const Relation& relation) {
  using enum Column::Source;
  if (const auto key = relation.keys.find(name); key != relation.keys.end()) {
    // The columns that one is generated from stand for it.
    return relation.attributes[key->second].is_generated ? std::nullopt : std::optional(Column::key(name));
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

// For each table that gives `c` rows or columns: what each unique index, exclusion constraint or partition
// key reads, and the names that `c` shows it by. Partitions may have keys that hold only within each, which
// matter if their parent has none. A view's rule says where its columns come from, in the nodes that are
// directly inside its query. One that is computed, or that a UNION gives, is guessed to be the column of its
// name in each table that the view reads.
std::string_view unique_keys_sql() {
  return R"(
(WITH RECURSIVE reached (oid, shown) AS (
   SELECT c.oid, (SELECT jsonb_agg(jsonb_build_object('inside', attname, 'name', attname, 'is_guess', false))
                  FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0)
   UNION SELECT part.* FROM reached, LATERAL (
     SELECT below.oid, jsonb_agg(DISTINCT jsonb_build_object(
       'inside', coalesce(source.attname, own.attname), 'name', above.name,
       'is_guess', above.is_guess OR source_table = 0))
     FROM pg_rewrite r
       CROSS JOIN LATERAL (
         SELECT row_number() OVER (ORDER BY place), token[2]::oid, token[3]::int2 FROM (
           SELECT *, sum(CASE token[1] WHEN '{' THEN 1 WHEN '}' THEN -1 END) OVER (ORDER BY place) depth
           FROM regexp_matches(r.ev_action::text, E'([{}]|\\\\.|:resorigtbl ([0-9]+) :resorigcol (-?[0-9]+))', 'g')
             WITH ORDINALITY found (token, place)) tokens
         WHERE depth = 2 AND token[2] IS NOT NULL) target (attnum, source_table, source_column)
       JOIN pg_attribute own ON own.attrelid = r.ev_class AND own.attnum = target.attnum
       JOIN jsonb_to_recordset(shown) above (inside name, name name, is_guess bool) ON inside = own.attname
       LEFT JOIN pg_attribute source ON source.attrelid = source_table AND source.attnum = source_column
       JOIN LATERAL (
         SELECT DISTINCT refobjid FROM pg_depend WHERE classid = 'pg_rewrite'::regclass AND objid = r.oid
           AND refclassid = 'pg_class'::regclass AND refobjid <> r.ev_class) below (oid) ON source_table IN (0, below.oid)
     WHERE r.ev_class = reached.oid AND r.ev_type = '1' GROUP BY below.oid
     UNION SELECT inhrelid, shown FROM pg_inherits WHERE inhparent = reached.oid AND NOT EXISTS (
       SELECT FROM pg_partitioned_table JOIN pg_index ON indrelid = partrelid
       WHERE partrelid = reached.oid AND indisunique AND indisvalid)) part)
 SELECT coalesce(jsonb_agg(DISTINCT to_jsonb(ARRAY(
   SELECT jsonb_build_object('is_plain', trees = '', 'columns', ARRAY(
     SELECT jsonb_build_object('name', attname, 'shown_as', ARRAY(
       SELECT one FROM jsonb_array_elements(shown) one WHERE one ->> 'inside' = attname))
     FROM pg_attribute WHERE attrelid = reached.oid AND attnum = ANY (read || ARRAY(
       SELECT found[1]::int2 FROM pg_attrdef, regexp_matches(adbin::text, ':varattno ([0-9]+)', 'g') found
       WHERE adrelid = reached.oid AND adnum = ANY (read)))))
   FROM (
     SELECT (indkey::int2[])[0 : indnkeyatts - 1], concat(indexprs::text, indpred::text)
     FROM pg_index WHERE indrelid = reached.oid AND (indisunique OR indisexclusion) AND indisvalid
     UNION ALL SELECT partattrs::int2[], concat('partition', partexprs::text) FROM pg_partitioned_table
     WHERE partrelid = reached.oid AND NOT EXISTS (
       SELECT FROM pg_index WHERE indrelid = partrelid AND indisunique AND indisvalid)) keys (numbers, trees),
     LATERAL (SELECT numbers || ARRAY(
       SELECT found[1]::int2 FROM regexp_matches(trees, ':varattno ([0-9]+)', 'g') found)) directly (read))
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
