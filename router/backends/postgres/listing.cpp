#include "router/backends/postgres/listing.hpp"

#include <fmt/core.h>

#include "router/backends/postgres/unique_keys.hpp"

namespace csqld::postgres {
namespace {

// A partition's rows are its parent's too, and a pattern that took both would give them twice.
constexpr std::string_view kListed = R"(
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE n.nspname = $1 AND c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
  AND NOT starts_with(c.relname, $2) AND has_any_column_privilege(c.oid, 'SELECT'))";

// A column that goes with a row of `c` but is not among its own, being in a table under a view, or in an
// heir.
// A view may also give a column's name to another. In its rule a target reads
// `:resname NAME :ressortgroupref 0 :resorigtbl TABLE :resorigcol COLUMN`.
constexpr std::string_view kHiddenColumn = R"(
coalesce(CASE WHEN c.relkind = 'v' OR (c.relkind = 'r' AND c.relhassubclass) THEN (
  WITH RECURSIVE parts (oid) AS (
    SELECT c.oid UNION SELECT below FROM parts, LATERAL (
      SELECT inhrelid FROM pg_inherits WHERE inhparent = parts.oid
      UNION SELECT d.refobjid FROM pg_rewrite r JOIN pg_depend d ON d.objid = r.oid
      WHERE r.ev_class = parts.oid AND r.ev_type = '1'
        AND d.classid = 'pg_rewrite'::regclass AND d.refclassid = 'pg_class'::regclass) part (below)),
  targets (words) AS MATERIALIZED (
    SELECT string_to_array(left(target, 200), ' ') FROM parts, unnest(string_to_array(
      (SELECT ev_action::text FROM pg_rewrite WHERE ev_class = parts.oid AND ev_type = '1'), ' :resname ')) target)
  SELECT min(format('%s.%s', p.relname, a.attname))
  FROM parts JOIN pg_class p ON p.oid = parts.oid JOIN pg_attribute a ON a.attrelid = p.oid
  WHERE p.oid <> c.oid AND a.attnum > 0 AND NOT a.attisdropped AND a.attgenerated = '' AND (
    p.relkind IN ('r', 'p', 'f') AND NOT EXISTS (
      SELECT FROM pg_attribute own WHERE own.attrelid = c.oid AND own.attname = a.attname
        AND pg_column_is_updatable(c.oid, own.attnum, false))
    OR EXISTS (
      SELECT FROM targets WHERE words[1] = a.attname AND words[5] = p.oid::text AND words[7] <> a.attnum::text))) END, ''))";

constexpr std::string_view kDescriptions = R"(
WITH RECURSIVE domains (oid, base) AS (
  SELECT oid, typbasetype FROM pg_type WHERE typtype = 'd'
  UNION ALL SELECT d.oid, t.typbasetype FROM domains d JOIN pg_type t ON t.oid = d.base AND t.typtype = 'd'),
bases AS MATERIALIZED (SELECT d.* FROM domains d JOIN pg_type t ON t.oid = d.base AND t.typtype <> 'd')
SELECT c.relname::text, json_build_object(
  'oid', c.oid::int8, 'kind', c.relkind, 'has_heirs', c.relkind = 'r' AND c.relhassubclass,
  'has_policies', c.relrowsecurity,
  'database', (SELECT oid::int8 FROM pg_database WHERE datname = current_database()),
  'bytewise', (SELECT CASE coalesce(to_jsonb(d) ->> 'datlocprovider', 'c')
                 WHEN 'b' THEN true WHEN 'c' THEN datcollate IN ('C', 'POSIX') ELSE false END
               FROM pg_database d WHERE datname = current_database()),
  'pgvector', (SELECT extversion FROM pg_extension WHERE extname = 'vector'),
  'can_lock_rows', c.relkind IN ('r', 'p') AND NOT EXISTS (SELECT FROM pg_rewrite WHERE ev_class = c.oid),
  'refers_to_itself', EXISTS (SELECT FROM pg_constraint WHERE conrelid = c.oid AND confrelid = c.oid),
  'is_unsteady', c.relkind = 'v' AND EXISTS (
    SELECT FROM pg_rewrite r WHERE r.ev_class = c.oid AND r.ev_type = '1' AND (
      r.ev_action::text ~ '{(SQLVALUEFUNCTION|WINDOWFUNC|AGGREF) '
      OR EXISTS (SELECT FROM regexp_matches(r.ev_action::text, 'funcid ([0-9]+)', 'g') called
                 JOIN pg_proc p ON p.oid = called[1]::oid WHERE p.provolatile <> 'i')
      OR EXISTS (SELECT FROM pg_depend d JOIN pg_class v ON v.oid = d.refobjid
                 WHERE d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid
                   AND d.refclassid = 'pg_class'::regclass AND v.relkind = 'v' AND v.oid <> c.oid))),
  'columns', ARRAY(
    SELECT json_build_object(
      'name', a.attname, 'number', a.attnum, 'oid', t.oid::int8, 'type', t.typname, 'schema', s.nspname,
      'declared', format_type(a.atttypid, a.atttypmod), 'is_domain', t.oid <> a.atttypid, 'modifier', a.atttypmod,
      'element', CASE WHEN t.typcategory = 'A' THEN (SELECT typname FROM pg_type WHERE oid = t.typelem) END,
      'operators', (SELECT oprnamespace::regnamespace::text FROM pg_operator
                    WHERE oprname = '=' AND oprleft = t.oid AND oprright = t.oid AND oprnamespace = s.oid
                      AND s.nspname <> 'pg_catalog'),
      'may_use_schema', has_schema_privilege(s.oid, 'USAGE') IS TRUE,
      'enum_under', CASE WHEN t.typtype = 'e' AND t.oid <> a.atttypid THEN format_type(t.oid, NULL) END,
      'labels', (SELECT json_agg(enumlabel ORDER BY oid) FROM pg_enum WHERE enumtypid = a.atttypid),
      'not_null', a.attnotnull, 'has_default', a.atthasdef OR a.attidentity <> '',
      'is_generated', a.attgenerated <> '',
      -- It is NULL for a table that has been dropped since this statement began.
      'is_readable', has_column_privilege(c.oid, a.attnum, 'SELECT') IS TRUE,
      'is_computed', c.relkind = 'v' AND NOT pg_column_is_updatable(c.oid, a.attnum, false),
      'is_cleared_by_deletes', EXISTS (
        SELECT FROM pg_constraint
        WHERE conrelid = c.oid AND confrelid = c.oid AND a.attnum = ANY (conkey) AND confdeltype = 'n'),
      'collation', l.collname, 'is_deterministic', l.collisdeterministic,
      'comment', CASE WHEN t.typname = 'vector' THEN col_description(c.oid, a.attnum) END)
    FROM pg_attribute a LEFT JOIN bases b ON b.oid = a.atttypid
      JOIN pg_type t ON t.oid = coalesce(b.base, a.atttypid) JOIN pg_namespace s ON s.oid = t.typnamespace
      LEFT JOIN pg_collation l ON l.oid = a.attcollation
    WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum),
  'indexes', ARRAY(
    SELECT json_build_object(
      'columns', (i.indkey::int2[])[0 : i.indnkeyatts - 1], 'is_unique', i.indisunique,
      'is_partial', i.indpred IS NOT NULL,
      'class', (SELECT opcname FROM pg_opclass WHERE oid = i.indclass[0]), 'method', m.amname,
      'lists', coalesce(substring(x.reloptions::text, 'lists=([0-9]+)')::int4, 100),
      'cast_column', CASE WHEN i.indkey[0] = 0 AND i.indexprs::text !~ 'funcformat 0|OPEXPR'
                     THEN substring(i.indexprs::text, ':varattno ([0-9]+)')::int4 END,
      'cast_dimension', (SELECT atttypmod FROM pg_attribute WHERE attrelid = x.oid AND attnum = 1))
    FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid JOIN pg_am m ON m.oid = x.relam
    WHERE i.indrelid = c.oid AND i.indisvalid
    -- A REINDEX gives an index a new number, but not its constraint.
    ORDER BY i.indisprimary DESC,
      (SELECT min(oid::int8) FROM pg_constraint WHERE conrelid = c.oid AND conindid = x.oid AND contype = 'u'),
      i.indnkeyatts, i.indkey::int2[], x.relname),
  'unique_keys', )";

Statement over_listed(std::string_view select, const std::string& schema) {
  Statement statement{std::string(select).append(kListed)};
  statement.parameters.add(schema);
  statement.parameters.add(std::string(kStatePrefix));
  return statement;
}

Statement select_about(const Relation& relation, std::string_view expression) {
  Statement statement;
  statement.sql = fmt::format("SELECT {} FROM pg_class c WHERE c.oid = {}", expression,
                              statement.parameters.add(std::to_string(relation.oid), "oid"));
  return statement;
}

}  // namespace

Statement count_of_relations(const std::string& schema) {
  return over_listed("SELECT count(*)", schema);
}

Statement descriptions_of_relations(const std::string& schema, const std::optional<std::string>& only_name) {
  Statement statement = over_listed(
      fmt::format("{}{}, 'hidden_column', {})", kDescriptions, unique_keys_sql(), kHiddenColumn), schema);
  if (only_name) {
    statement.sql += " AND c.relname = " + statement.parameters.add(*only_name);
  }
  return statement;
}

Statement hidden_column_of(const Relation& relation) {
  return select_about(relation, kHiddenColumn);
}

Statement unique_keys_of(const Relation& relation) {
  return select_about(relation, unique_keys_sql());
}

}  // namespace csqld::postgres
