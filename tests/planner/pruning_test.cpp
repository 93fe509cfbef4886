#include "parser/values/predicate_text.hpp"
#include "planner/pruning/placement.hpp"
#include "planner/pruning/route.hpp"
#include "tests/support/catalogs.hpp"
#include "tests/support/checks.hpp"
#include "tests/support/partitioning.hpp"

namespace csqld::testing {
namespace {

// "collection: residual" for each collection that is asked.
std::vector<std::string> residuals(const Catalog& catalog, const std::string& condition) {
  const Query query = bind_sql(catalog, "SELECT * FROM t WHERE " + condition);
  std::vector<std::string> lines;
  for (const Target& target : plan_route(query, query.predicate, {}).targets) {
    lines.push_back(target.collection->name + ": " + to_sql(target.residual));
  }
  return lines;
}

using Lines = std::vector<std::string>;

TEST_CASE("each collection of a map gets its own values and branches") {
  const Catalog catalog = make_catalog(
      R"({"routing": [{"type": "map", "key": "k", "values": {"ax": ["a", "s"], "bx": ["b", "s"]}}]})");
  CHECK(residuals(catalog, "k = 'ax' AND p = 1 OR k = 'bx' AND q = 1").at(0) ==
        "a: metadata.k = 'ax' AND metadata.p = 1");
  CHECK(residuals(catalog, "k LIKE 'b%'") == Lines{"b: metadata.k = 'bx'", "s: metadata.k = 'bx'"});
  CHECK(residuals(catalog, "k != 'ax'") ==
        Lines{"a: metadata.k != 'ax'", "b: TRUE", "s: metadata.k != 'ax'"});
  CHECK(residuals(catalog, "k = 'unlisted'").empty());
}

TEST_CASE("a range's lower bound is inside it and its upper bound outside") {
  const Catalog catalog = make_catalog(
      R"({"routing": [{"type": "range", "key": "y", "ranges": [{"collection": "a", "from": 10, "to": 20}]}]})");
  for (const char* outside : {"y < 10", "y = 20", "y >= 20", "y = '15'", "y = 9.99"}) {
    CHECK(residuals(catalog, outside).empty());
  }
  for (const char* inside : {"y <= 10", "y = 10.0", "y > 19.99", "y IS NULL", "NOT y >= 0"}) {
    CHECK(residuals(catalog, inside).size() == 1);
  }
}

TEST_CASE("a hash of several keys prunes only when every key is known") {
  const Catalog catalog = make_catalog(
      R"({"routing": [{"type": "hash", "keys": ["a", "b"], "buckets": ["c0", "c1", "c2", "c3", "c4", "c5", "c6"]}]})");
  CHECK(residuals(catalog, "a = 1 AND b = 'x'").size() == 1);
  CHECK(residuals(catalog, "a = 1 AND (b = 'x' AND p = 1 OR b = 'y' AND q = 1)").size() <= 2);
  CHECK(residuals(catalog, "a = 1").size() == 7);
  CHECK(residuals(catalog, "a = 1 AND b IS NULL").size() == 7);
}

TEST_CASE("no verdict of a rule or a statistic is contradicted by any row") {
  Generator generator(3);
  const Rows rows = generator.rows(700);
  std::size_t skipped = 0;
  for (int layout = 0; layout < 10; ++layout) {
    const Partitioning partitioning = partition_randomly(generator, rows);
    const Catalog catalog = make_catalog(partitioning.table, partitioning.collections);
    const Table& table = *catalog.tables().at("t");
    for (int round = 0; round < 30; ++round) {
      const Sample sample = generator.condition(round % 3);
      const Pruner pruner(table, bind_sql(catalog, "SELECT id FROM t WHERE " + sample.sql).predicate, {});
      for (std::size_t at = 0; at < table.collections.size(); ++at) {
        const Predicate residual =
            pruner.candidates().test(at) ? pruner.residual(at).predicate : Predicate::constant(false);
        CAPTURE(partitioning.table, sample.sql, table.collections[at].name, to_sql(residual));
        REQUIRE(
            std::ranges::all_of(partitioning.collections.at(table.collections[at].name),
                                [&](const Row& row) { return residual.accepts(row) == sample.holds(row); }));
        skipped += residual.is_false() ? 1 : 0;
      }
    }
  }
  CHECK(skipped > 187);
}

TEST_CASE("a row is placed where the rules allow, and by a rule where one can") {
  const Catalog catalog = make_catalog(
      R"({"collections": "rest", "routing": [{"type": "map", "key": "k", "values": {"x": "a"}}]})");
  const auto chosen = [&](const Value& key) {
    Row row;
    row.metadata = Metadata({{"k", key}});
    return homes_of(*catalog.tables().at("t"), row).chosen;
  };
  CHECK(chosen("x") == std::vector<std::size_t>{0});
  CHECK(chosen("y") == std::vector<std::size_t>{1});
  CHECK(chosen(Value()) == std::vector<std::size_t>{1});
}

}  // namespace
}  // namespace csqld::testing
