#include "parser/syntax/parse.hpp"

#include <fmt/core.h>

#include "tests/support/checks.hpp"

namespace csqld::testing {
namespace {

Value literal_in(const std::string& text, const Parameters& parameters = {}) {
  return parse_statement("SELECT id FROM t WHERE x = " + text, parameters).select.where->operands.at(1).value;
}

std::string placed_error(const std::string& sql) {
  const Error error = error_from([&] { parse_statement(sql); });
  const Position place = locate(sql, error.offset().value());
  return fmt::format("{}:{} {}", place.line, place.column, error.what());
}

std::string repeated(const std::string& text, std::size_t times) {
  std::string all;
  for (std::size_t i = 0; i < times; ++i) {
    all += text;
  }
  return all;
}

TEST_CASE("literals are decoded") {
  CHECK(literal_in("'it''s'") == "it's");
  CHECK(literal_in(R"("say ""hi""")") == R"(say "hi")");
  CHECK(literal_in(R"('\n\t\\\'\u00e9\ud83d\ude00')") == "\n\t\\'é😀");
  CHECK(literal_in(R"('\d+')") == literal_in(R"('\\d+')"));
  CHECK(literal_in("9007199254740993").integer() == 9007199254740993);
  CHECK(literal_in("-2e-3") == -0.002);
  CHECK(literal_in("+.5") == 0.5);
  CHECK(literal_in("tRuE") == true);
  CHECK(literal_in(":p", {{"p", "' OR 1 = 1"}}) == "' OR 1 = 1");
}

TEST_CASE("a vector's numbers are read alike in every spelling") {
  const auto select = parse_statement(
                          "SELECT id FROM t USING EMBEDDING (VECTOR [0.1, -0.25,3., 1e-1 , /* note */ +2,\n "
                          "0.1000000000000000055, .5, -7,  8])")
                          .select;
  CHECK(select.sources.at(0).vector == Vector{0.1F, -0.25F, 3, 0.1F, 2, 0.1F, 0.5F, -7, 8});
  CHECK_THAT(placed_error("SELECT id FROM t USING EMBEDDING (VECTOR [1, 2, ])"),
             Catch::Matchers::StartsWith("1:49 expected a number"));
}

TEST_CASE("clauses come in any order, among comments") {
  const auto select =
      parse_statement(
          R"(select distinct a.b AS `x y`, Count(*) from my-docs.v2 d /* note */ limit 2 by k offset 3
      order by 1 desc nulls first LIMIT 5 -- note
      WHERE_DOCUMENT (CONTAINS 'a' AND NOT LIKE '%b%') OR REGEX 'c' topk 7 using embedding batch (text 'q' model 'm', vector [1, -2.5]);)")
          .select;
  CHECK(select.from->name.value == "my-docs.v2");
  CHECK(select.from->alias == "d");
  CHECK(select.items.at(0).alias == "x y");
  CHECK(select.items.at(1).text == "Count(*)");
  CHECK(select.limit_by->count == 2);
  CHECK(select.limit->value == 5);
  CHECK(select.offset_rows == 3);
  CHECK(select.top_k->value == 7);
  CHECK(select.order_by.at(0).nulls_first);
  CHECK(select.sources.at(0).model == "m");
  CHECK(select.sources.at(1).vector == Vector{1, -2.5});
  CHECK(select.where_document->type == syntax::Expression::Type::Or);
}

TEST_CASE("a syntax error gives its place, what was expected, and a hint") {
  CHECK_THAT(placed_error("SELECT id\nFROM t WHERE é ? 1"),
             Catch::Matchers::StartsWith("2:16 expected another clause"));
  CHECK(placed_error("SELECT id FROM t WHERE x = 'open") == "1:28 expected a quote to close this string");
  CHECK(placed_error("SELECT id FROM t WHERE") == "1:23 expected a condition, but the query ends");
  CHECK(placed_error("SELECT id FORM t") ==
        R"(1:16 expected a comma or FROM, found "t"; is FORM meant to be FROM?)");
  CHECK_THAT(placed_error("SELECT id FROM t WHER x = 1"),
             Catch::Matchers::EndsWith("is WHER meant to be WHERE?"));
  CHECK_THAT(placed_error("SELECT id FROM t WHERE order = 1"), Catch::Matchers::EndsWith("metadata.order"));
  CHECK(placed_error("SELECT id FROM t WHERE_DOCUMENT LIKE 'a' WHERE_DOCUMENT LIKE 'b'") ==
        "1:42 WHERE_DOCUMENT may appear only once; join its conditions with AND or OR");
  CHECK_THAT(placed_error("SELECT id FROM t; SELECT 1"),
             Catch::Matchers::StartsWith("1:19 expected one statement only"));
  CHECK(placed_error("SELECT id FROM t WHERE x = '\xFF'") == "1:29 the text is not UTF-8");
}

TEST_CASE("a query at a limit parses, and one past it is refused") {
  const auto code_of = [](const std::string& condition) {
    return error_from([&] { parse_statement("SELECT id FROM t WHERE " + condition, {}, {64, 10}); }).code();
  };
  CHECK_NOTHROW(parse_condition(repeated("(", 64) + "x = 1" + repeated(")", 64)));
  CHECK(code_of(repeated("(", 65) + "x = 1" + repeated(")", 65)) == ErrorCode::LimitExceeded);
  CHECK(code_of(repeated("NOT ", 100'000) + "x = 1") == ErrorCode::LimitExceeded);
  CHECK(code_of(repeated("x = 1 OR ", 11) + "x = 1") == ErrorCode::LimitExceeded);
  CHECK(code_of("x IN (" + repeated("1, ", 10) + "1)") == ErrorCode::LimitExceeded);
}

}  // namespace
}  // namespace csqld::testing
