#include "tests/support/catch.hpp"

#include "server/cli/client/query/completer.hpp"
#include "server/cli/client/query/job_watcher.hpp"
#include "server/cli/client/query/script.hpp"
#include "server/cli/client/terminal.hpp"

namespace csqld::client {
namespace {

Names statements_in(std::string_view text) {
  Names texts;
  for (const ScriptStatement& statement : split_script(text).statements) {
    texts.emplace_back(statement.text);
  }
  return texts;
}

Completion completed(std::string_view before, std::string_view after = {}) {
  const NameSource source{
      .tables = [] { return Names{"books", "boxes", "bad\x1B[2J"}; },
      .keys =
          [](const std::string& table) {
            return table == "books"
                       ? Names{"id", "metadata.year", "metadata.list price", "metadata.qé", "metadata.qè"}
                       : Names{"metadata.yield"};
          },
  };
  return complete_word(before, after, source);
}

TEST_CASE("a semicolon ends a statement only outside quotes and comments") {
  CHECK(statements_in("a; b ;;\n-- c;\n/* d; */ e") == Names{"a", "b", "e"});
  CHECK(statements_in(R"(a ';' 'it''s;' '\';' ";" `;\`; b)") ==
        Names{R"(a ';' 'it''s;' '\';' ";" `;\`)", "b"});
  CHECK(statements_in("a -- it's\nb; -- the end") == Names{"a -- it's\nb"});
  CHECK(statements_in("a; /* open") == Names{"a", "/* open"});
}

TEST_CASE("a script is finished after its last semicolon") {
  CHECK(split_script("a; -- done\n").is_finished);
  CHECK(split_script(" \n").is_finished);
  CHECK_FALSE(split_script("a; b").is_finished);
  CHECK_FALSE(split_script("a ';").is_finished);
  CHECK_FALSE(split_script("a; /* ;").is_finished);
}

TEST_CASE("the caret stands under the character, whatever the width of those before") {
  const std::string text = "SELECT\n\t'日本é' x\x1B y";
  const std::size_t offset = offset_of(text, {.line = 2, .column = 8});
  CHECK(point_at(text, offset, 80) == "  2 |  '日本é' x\\u001b y\n    |          ^\n");
  CHECK(offset_of(text, {.line = 1, .column = 99}) == 6);
  CHECK(offset_of(text, {.line = 9, .column = 1}) == text.size());
}

TEST_CASE("a long line is cut around the caret") {
  const std::string text = std::string(500, 'a') + "!" + std::string(500, 'b');
  const std::string shown = point_at(text, 500, 80);
  const std::size_t first_line = shown.find('\n');
  CHECK(first_line < 80);
  CHECK(shown.find('!') == shown.find('^') - first_line - 1);
}

TEST_CASE("text cannot steer a terminal") {
  CHECK(escape_controls("a\x1B[2J\r\n\xC2\x9B\xFF é") == R"(a\u001b[2J\u000d\u000a\u009b\xff é)");
  CHECK(escape_controls("a\r\nb\rc\t", "\n\t") == "a\r\nb\\u000dc\t");
}

TEST_CASE("keywords complete in the case that is being typed") {
  CHECK(completed("SEL").insertion == "ECT ");
  CHECK(completed("show tables; sel").insertion == "ect ");
  CHECK(completed("SHOW ").choices == Names{"COLLECTIONS", "FUNCTIONS", "TABLES"});
  CHECK(completed("EXPLAIN ANALYZE SE").insertion == "LECT ");
}

TEST_CASE("tables complete where a table is due") {
  CHECK(completed("SELECT id FROM b").choices == Names{"books", "boxes"});
  CHECK(completed("SELECT id FROM b").insertion == "o");
  CHECK(completed("rebuild table box").insertion == "es ");
}

TEST_CASE("keys complete from the table that the statement names") {
  CHECK(completed("SELECT id FROM books WHERE metadata.y").insertion == "ear ");
  CHECK(completed("SELECT y", " FROM boxes").insertion == "ield");
  CHECK(completed("SELECT id FROM books WHERE metadata.").choices.front() == "metadata.`list price`");
  CHECK(completed("SELECT id FROM books WHERE q").insertion.empty());
  CHECK(completed("SELECT id FROM books WHERE id = 'y").choices.empty());
}

TEST_CASE("the bar follows the running job of the statement's table") {
  const std::string jobs = R"({"jobs": [
    {"kind": "rebuild", "table": "books", "state": "running", "rows_done": 1500, "rows_total": 6000,
     "collections_done": 1, "collections_total": 4, "rows_moved": 7},
    {"kind": "analyze", "table": "books", "state": "done"},
    {"kind": "analyze", "table": "boxes", "state": "running"}]})";
  const Progress progress =
      progress_of_job(jobs, "REBUILD TABLE books WITH repartition = TRUE").value_or(Progress());
  CHECK(render_progress(progress, 100) ==
        "Rebuilding books [#####---------------]  25%  1,500 rows, 1 of 4 collections, 7 rows moved");
  CHECK(render_progress(progress, 20) == "Rebuilding books...");
  CHECK_FALSE(progress_of_job(jobs, "ANALYZE other"));
}

}  // namespace
}  // namespace csqld::client
