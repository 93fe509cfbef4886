#include "router/backends/chroma/dialect.hpp"

#include "parser/base/text.hpp"
#include "router/backends/chroma/portable_regex.hpp"
#include "tests/support/catalogs.hpp"
#include "tests/support/checks.hpp"

namespace csqld::testing {
namespace {

// The selections, then " +" if the router has something left to test.
std::string pushed(const std::string& condition, const std::string& limits = "{}") {
  const Catalog catalog = make_catalog(R"({"collections": "c"})", {}, limits);
  const auto prepared = catalog.find("t")->collections.front().info.dialect->prepare(
      {bind_sql(catalog, "SELECT id FROM t WHERE " + condition).predicate});
  const auto& scan = dynamic_cast<const chroma::PreparedScan&>(*prepared);
  std::vector<std::string> selections;
  selections.reserve(scan.selections.size());
  for (const chroma::Selection& selection : scan.selections) {
    selections.push_back(join(selection.ids, ",") + selection.where);
  }
  return join(selections, " | ") + (scan.leftover.is_true() ? "" : " +");
}

TEST_CASE("Chroma's loose comparisons of numbers are corrected or checked again") {
  CHECK(pushed("x < 6.5") == R"({"$or":[{"x":{"$lt":6.5}},{"x":{"$eq":6}}]})");
  CHECK(pushed("x <= 6.5") == R"({"x":{"$lte":6.5}})");
  CHECK(pushed("x <= -6.5") == R"({"$and":[{"x":{"$lte":-6.5}},{"x":{"$ne":-6}}]})");
  CHECK(pushed("x = 1.5") == R"({"$and":[{"x":{"$eq":1.5}},{"x":{"$ne":1}}]})");
  CHECK(pushed("x = 9007199254740993") == R"({"x":{"$eq":9007199254740993}} +)");
  CHECK(pushed("x != 9007199254740993") == " +");
  CHECK(pushed("x HAS 2") == R"({"$or":[{"x":{"$contains":2}},{"x":{"$contains":2.0}}]})");
}

TEST_CASE("what Chroma cannot test is left to the router") {
  CHECK(pushed("x IN (1, 2, 'a', TRUE)") ==
        R"({"$or":[{"x":{"$eq":true}},{"x":{"$in":[1,2]}},{"x":{"$eq":"a"}}]})");
  CHECK(pushed("x = 1 AND y > 'a'") == R"({"x":{"$eq":1}} +)");
  CHECK(pushed("x = 1 OR y IS NULL") == " +");
  CHECK(pushed("x != 1 AND x IS NOT NULL") == R"({"x":{"$ne":1}} +)");
  CHECK(pushed("`$and` = 1") == " +");
  CHECK(pushed("document LIKE 'a.%b'") == R"({"#document":{"$regex":"(?s)^a\\..*b$"}})");
}

TEST_CASE("what one request cannot hold becomes a union of several") {
  CHECK(pushed("y = 2 AND (id IN ('a', 'b') OR x = 1)") ==
        R"(a,b{"y":{"$eq":2}} | {"$and":[{"x":{"$eq":1}},{"y":{"$eq":2}}]})");
  CHECK(pushed("id IN ('a', 'b', 'c', 1)", R"({"max_results": 2})") == "a,b | c");
  CHECK(pushed("x = 1 OR y = 1", R"({"max_predicates": 1})") == R"({"x":{"$eq":1}} | {"y":{"$eq":1}})");
  CHECK(pushed("x = 1 AND y = 1", R"({"max_predicates": 1})") == R"({"x":{"$eq":1}} +)");
  CHECK(pushed("x IN (1, 2, 3, 4, 5)", R"({"max_list_values": 4})") ==
        R"({"x":{"$in":[1,2]}} | {"x":{"$in":[3,4]}} | {"x":{"$eq":5}})");
}

TEST_CASE("a regular expression is sent only in a spelling that both engines read alike") {
  CHECK(chroma::portable_regex(R"(^\d{3}-[\w.]+\.(?:a|b)$)") == R"(^[0-9]{3}-[0-9A-Za-z_.]+\x2e(?:a|b)$)");
  for (const char* doubtful :
       {R"(\bword\b)", "[a&&b]", "[[:alpha:]]", "a{,3}", R"(\Qa\E)", "(?P<n>a)", R"([\d-x])"}) {
    CHECK_FALSE(chroma::portable_regex(doubtful).has_value());
  }
}

}  // namespace
}  // namespace csqld::testing
