#include "router/backends/postgres/schema.hpp"

#include <fmt/core.h>

#include "router/backends/postgres/description.hpp"

namespace csqld::postgres {
namespace {

Statement comment_on(const std::string& table, std::string_view column, Space space) {
  return {fmt::format("COMMENT ON COLUMN {}.{} IS '{}{}'", table, quoted_name(column), kSpaceComment,
                      name_of(space))};
}

}  // namespace

Statement lock_for_creating() {
  return {"SELECT pg_advisory_xact_lock(hashtext('csqld creates a table'))"};
}

std::vector<Statement> statements_to_create(const std::string& table, const std::string& pgvector_schema,
                                            Space space) {
  return {lock_for_creating(),
          {fmt::format(R"(CREATE TABLE {} (id text COLLATE "C" PRIMARY KEY, document text, metadata jsonb, )"
                       "embedding {}.vector, _uri text)",
                       table, pgvector_schema)},
          comment_on(table, "embedding", space)};
}

Statement statement_to_set_space(const Relation& relation, Space space) {
  return comment_on(relation.sql, relation.attributes[relation.vectors.value().column].name, space);
}

std::vector<Statement> statements_to_index(const Relation& relation, Space space, std::size_t dimension) {
  constexpr std::size_t kMostDimensionsIndexed = 2'000;
  const Relation::Vectors& vectors = relation.vectors.value();
  const std::string column = quoted_name(relation.attributes[vectors.column].name);
  std::vector<Statement> statements = {{fmt::format("ALTER TABLE {} ALTER {} TYPE {}.vector({})",
                                                    relation.sql, column, vectors.schema, dimension)},
                                       statement_to_set_space(relation, space)};
  if (dimension <= kMostDimensionsIndexed) {
    statements.emplace_back(fmt::format("CREATE INDEX ON {} USING hnsw ({} {}.vector_{}_ops)", relation.sql,
                                        column, vectors.schema, name_of(space)));
  }
  return statements;
}

}  // namespace csqld::postgres
