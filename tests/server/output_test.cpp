#include "server/output/format.hpp"
#include "tests/support/checks.hpp"

namespace csqld::testing {
namespace {

std::string rendered(Format format, const ValueRows& rows) {
  const auto writer = make_writer(format);
  std::string out;
  writer->begin(out, {"name", "n"});
  for (const std::vector<Value>& row : rows) {
    writer->row(out, row);
  }
  QueryOutcome outcome;
  outcome.collections_total = 37;
  outcome.collections_queried = 2;
  writer->end(out, {outcome, rows.size(), 3.14});
  return out;
}

TEST_CASE("a table is aligned by display width, and lets no escape sequence through") {
  CHECK(rendered(Format::Table, {{"東京", 5}, {"\x1b[0m", Value()}}) ==
        " name      | n\n"
        "-----------+------\n"
        " 東京      |    5\n"
        " \\u001b[0m | NULL\n"
        "2 rows, 2 of 37 collections, 3.1 ms\n");
  CHECK_THAT(rendered(Format::Table, {{std::string(200, 'x'), 1}}),
             has_text(" " + std::string(59, 'x') + "… | 1\n"));
}

TEST_CASE("CSV keeps text from running as a formula, and numbers as numbers") {
  CHECK(rendered(Format::Csv, {{"=1+1", -5}, {" @x", Value()}, {"a,\"b\"\n", ""}}) ==
        "name,n\r\n'=1+1,-5\r\n' @x,\r\n\"a,\"\"b\"\"\n\",\"\"\r\n");
}

TEST_CASE("Accept picks the format that it likes best") {
  CHECK(format_accepted("*/*") == Format::JsonObject);
  CHECK(format_accepted("application/json, text/plain, */*") == Format::JsonObject);
  CHECK(format_accepted("application/json;q=0.5, TEXT/CSV") == Format::Csv);
}

}  // namespace
}  // namespace csqld::testing
