#include "planner/binding/comparable.hpp"
#include "tests/support/catalogs.hpp"
#include "tests/support/checks.hpp"

namespace csqld::testing {
namespace {

TEST_CASE("result columns are named by their alias, else as written") {
  const Catalog catalog = make_catalog(R"({"collections": "c"})");
  std::vector<std::string> names;
  for (const Output& output :
       bind_sql(catalog, "SELECT a.k, metadata.j AS x, COUNT(*), Sum(DISTINCT n) FROM t a GROUP BY k, x")
           .outputs) {
    names.push_back(output.name);
  }
  CHECK(names == std::vector<std::string>{"a.k", "x", "count(*)", "sum(distinct n)"});
}

TEST_CASE("a short query that would be very costly is refused") {
  const Catalog catalog = make_catalog(R"({"collections": "c"})");
  std::string keys = "SELECT id FROM t ORDER BY k";
  std::string regexes = "SELECT id FROM t WHERE FALSE";
  for (int i = 0; i < 64; ++i) {
    keys += fmt::format(", k{}", i);
    regexes += fmt::format(R"( OR x REGEX '\pL{{40}}{}')", i);
  }
  CHECK(message_from([&] { bind_sql(catalog, keys); }) == "ORDER BY takes at most 64 columns");
  CHECK_THAT(message_from([&] { bind_sql(catalog, regexes); }), has_text("too large together"));
}

TEST_CASE("a search is told how its collections differ from it") {
  const Catalog catalog = make_catalog(R"({"collections": "c"})");
  const auto mismatch = [&](const std::string& clause, std::size_t dimension) -> std::string {
    const Query query = bind_sql(catalog, "SELECT id FROM t USING EMBEDDING " + clause);
    const std::vector<const Collection*> collections = {&query.table->collections.front()};
    const auto found = find_mismatch(query, collections, query.search.value().sources.front(), dimension);
    return found ? found->what() : "";
  };
  CHECK(mismatch("(VECTOR [1, 2])", 2).empty());
  CHECK_THAT(mismatch("(VECTOR [1, 2, 3])", 3),
             has_text("dimension 3, but the collections of t have dimension 2"));
  CHECK_THAT(mismatch("(VECTOR [1, 2]) SIMILARITY L2", 2),
             has_text("asks for l2, but the collections of t are indexed for cosine"));
}

TEST_CASE("a query that makes no sense is refused with its cause") {
  const auto [sql, cause] = GENERATE(table<std::string, std::string>({
      {"SELECT id FROM tt", "did you mean t?"},
      {"SELECT id FROM t TOPK 3", "TOPK needs USING EMBEDDING"},
      {"SELECT id FROM t USING EMBEDDING (TEXT 'x')", R"(name the model with --embedder-url)"},
      {"SELECT id FROM t USING EMBEDDING (VECTOR [1, 2]) WHERE distance < 1 OR x = 1",
       "distance is tested only with < or <="},
      {"SELECT id FROM t USING EMBEDDING (VECTOR [1, 2]) LIMIT 10000 OFFSET 1", "limits.max_k"},
      {"SELECT id FROM t WHERE x > TRUE", "not TRUE"},
      {"SELECT id, COUNT(*) FROM t", "id must be in GROUP BY"},
      {"SELECT DISTINCT x FROM t ORDER BY y", "y must be selected too"},
      {"SELECT x AS a, y AS a FROM t", "two columns of the result are named a"},
      {"SELECT id FROM t WHERE x IN (SELECT y, z FROM t)", "exactly one column"},
      {"SELECT id FROM t p WHERE EXISTS (SELECT 1 FROM t c WHERE c.x = p.x OR c.y = 1)",
       "EXISTS needs one equality"},
      {"SELECT id FROM t p WHERE x IN (SELECT y FROM t c WHERE p.z = 1)", "p.z belongs to an outer query"},
  }));
  const Catalog catalog = make_catalog(R"({"collections": "c"})");
  CHECK_THAT(message_from([&, text = sql] { bind_sql(catalog, text); }), has_text(cause));
}

}  // namespace
}  // namespace csqld::testing
