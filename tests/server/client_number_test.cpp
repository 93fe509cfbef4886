#include "tests/support/catch.hpp"

#include "server/cli/client/load/number_text.hpp"

namespace csqld::client {
namespace {

std::string number_as_json(std::string_view text, char decimal_mark) {
  return read_number_text(text, decimal_mark).value_or(NumberText{.json = "none"}).json;
}

TEST_CASE("a number is read by its decimal mark") {
  const auto [text, by_point, by_comma] = GENERATE(table<std::string, std::string, std::string>({
      {"0", "0", "0"},
      {"\u22125", "-5", "-5"},
      {".5", "0.5", "none"},
      {"1.5E+3", "1.5E+3", "none"},
      {"1,5", "none", "1.5"},
      {"1.234", "1.234", "1234"},
      {"0.234", "0.234", "none"},
      {"1,234.5", "1234.5", "none"},
      {"1.234.567,5", "none", "1234567.5"},
      {"1\u00A0234,5", "none", "1234.5"},
      {"9223372036854775807", "9223372036854775807", "9223372036854775807"},
  }));
  CHECK(number_as_json(text, '.') == by_point);
  CHECK(number_as_json(text, ',') == by_comma);
}

TEST_CASE("what only resembles a number is not one") {
  const std::string text =
      GENERATE("", "-", "5.", "1e", "e5", "1e999", "1e5x", "NaN", "0x10", "1.2.3", "12 34", "2024-01-02");
  CHECK(number_as_json(text, '.') == "none");
}

TEST_CASE("digits that a number would lose make a code") {
  const std::string text = GENERATE("007", "01.5", "+4930123", "9223372036854775808");
  CHECK(read_number_text(text, '.').value_or(NumberText()).is_code);
}

}  // namespace
}  // namespace csqld::client
