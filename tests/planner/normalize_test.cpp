#include "planner/normalize/normalize.hpp"

#include "parser/values/predicate_text.hpp"
#include "tests/support/catalogs.hpp"
#include "tests/support/checks.hpp"
#include "tests/support/oracle.hpp"

namespace csqld::testing {
namespace {

Predicate normal_form(const std::string& condition) {
  static const Catalog kCatalog = make_catalog(R"({"collections": "c"})");
  return bind_sql(kCatalog, "SELECT id FROM t WHERE " + condition).predicate;
}

TEST_CASE("each rule simplifies what it is for") {
  const auto [written, simplified] = GENERATE(table<std::string, std::string>({
      {"x = 1 OR x = 2 OR x = 1.0", "x IN (1, 2)"},
      {"x IN (1, 2) AND x IN (2, 3)", "x = 2"},
      {"x BETWEEN 1 AND 5 OR x BETWEEN 3 AND 9", "x BETWEEN 1 AND 9"},
      {"NOT (x = 1 OR NOT y = 2)", "x != 1 AND y = 2"},
      {"x LIKE 'a%b' AND x LIKE 'a%b'", "x LIKE 'a%b'"},
      {"x HAS 1 OR NOT x HAS 1", "TRUE"},
      {"id = 'a' AND id = 'b'", "FALSE"},
      {"x > 5 AND x < 'z'", "FALSE"},
      {"x = 1 AND x LIKE 'a%'", "FALSE"},
      {"x = 1 AND (x = 2 OR y = 3)", "x = 1 AND y = 3"},
      {"x > 1 OR (x > 2 AND y = 3)", "x > 1"},
      {"(x = 1 AND a = 1 OR x = 2 AND b = 1) AND (x = 3 AND c = 1 OR x = 4 AND d = 1)", "FALSE"},
      {"x > 1 AND y = 1 OR x > 2 AND y = 1 AND z = 1 OR w = 1", "x > 1 AND y = 1 OR w = 1"},
      {"x = 1 AND y = 1 OR x = 1 AND y = 2", "x = 1 AND y IN (1, 2)"},
  }));
  CHECK(to_sql(normal_form(written)) == to_sql(normal_form(simplified)));
}

TEST_CASE("a negated range keeps the rows that have no number") {
  CHECK(to_sql(normal_form("NOT x > 5")) == "NOT metadata.x > 5");
  CHECK(normal_form("NOT x > 5").accepts(Row()));
  CHECK_FALSE(normal_form("x <= 5").accepts(Row()));
}

TEST_CASE("normalising keeps the meaning, is idempotent, and prints as SQL of that meaning") {
  Generator generator(2);
  const Rows rows = generator.rows(60);
  for (int round = 0; round < 800; ++round) {
    const Sample sample = generator.condition(4);
    const Predicate normal = normal_form(sample.sql);
    CAPTURE(sample.sql, to_sql(normal));
    REQUIRE(
        std::ranges::all_of(rows, [&](const Row& row) { return normal.accepts(row) == sample.holds(row); }));
    REQUIRE(normalize(normal) == normal);
    REQUIRE(normal_form(to_sql(normal)) == normal);
  }
}

TEST_CASE("a product of sums is not multiplied out") {
  std::string condition = "a = 0";
  for (int i = 0; i < 300; ++i) {
    condition += fmt::format(" AND (x{0} = 1 OR y{0} = 1)", i);
  }
  CHECK(normal_form(condition).leaf_count() == 601);
}

}  // namespace
}  // namespace csqld::testing
