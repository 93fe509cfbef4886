"""SQL as people type it: what each spelling means, and what is refused."""

# A query and its answer are easier to compare on one line.
# ruff: noqa: E501

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from tests.support.chroma import Chroma
from tests.support.daemon import Daemon
from tests.support.deployment import deployed, row
from tests.support.http_client import Json

WORDY = "date end left case length year union join when cast interval on escape extract filter over"
TABLES = {
    "t": [
        row("a", (1, 0), "Red Fox", team="x", n=1, m=1, ok=True, file="q1_plan", tags=["u", "v"]),
        row("b", (2, 0), "hen", team="x", n=5, m=2, ok=False, file="q1xplan", page=1),
        row("c", (3, 0), "Éider", team="y", n=3, m=1, path="C:\\docs\\c.txt"),
    ],
    "wordy": [
        row(
            name,
            (0, 1),
            None,
            **dict.fromkeys([*WORDY.split(), "ID", "current_date", "W.n", "n-1"], n),
        )
        for n, name in enumerate("ab", 1)
    ],
    "times": [
        row(name, at=at)
        for name, at in {
            "before": "2025-06-15T10:29:59.9Z",
            "blank": "2025-06-15 10:30:00",
            "later": "2025-06-15 10:30:00.5",
            "midnight": "2025-06-15",
            "minutes": "2025-06-15T10:30Z",
            "offset": "2025-06-15T10:30:00+00:00",
            "zulu": "2025-06-15T10:30:00.000Z",
        }.items()
    ],
    "user": [row("everyone")],
    "user--a_b": [row("one")],
}


@pytest.fixture(scope="module")
def daemon(
    csqld: Path, chroma: Chroma, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Daemon]:
    with deployed(csqld, chroma.new_database(), tmp_path_factory.mktemp("sql")) as site:
        for name, rows in TABLES.items():
            site.chroma.fill("ttt" if name == "t" else name, rows)
        yield site.serve({"t": {"collections": ["ttt"]}}, {"expose_collections": True})


def cells(answer: Json) -> list[list[Json]]:
    return [[each[name] for name in answer["columns"]] for each in answer["rows"]]


NEAR = "USING EMBEDDING (VECTOR [0, 0])"
MEANINGS: list[tuple[str, list[list[Json]]]] = [
    ("SELECT 1 + 2 * 3, 7 / 2, -7 % 2, 1 / 0, 'a' || 1, 'a' + 1, - - 1", [[7, 3.5, -1, None, "a1", None, 1]]),
    ("SELECT 9007199254740993 + 2, sqrt(-1), '12'::INT, 'x'::INT, 2.5::INT", [[9007199254740995, None, 12, None, 3]]),
    ("SELECT 1.239::DECIMAL(5, 2), 1000000::DOUBLE::TEXT, [1, 1 + 1][-1]", [[1.24, "1000000.0", 2]]),
    ("SELECT substring('hello' FROM 2 FOR 3), COUNT(*) WHERE 1 = 2", [["ell", 0]]),
    ("SELECT DATE '2024-01-31' + INTERVAL '1 month', DATE '2024-01-31' + INTERVAL '90 minutes'", [["2024-02-29", "2024-01-31T01:30:00Z"]]),
    ("SELECT epoch('1970-01-01T01:00:00+01:00'), '2025-07-01T01:00+02:00'::TIMESTAMP", [[0, "2025-06-30T23:00:00Z"]]),
    ("SELECT DATE '2024-03-01' - n, DATE '2024-03-01' - n * INTERVAL '1 week' FROM t WHERE id = 'a'", [["2024-02-29", "2024-02-23"]]),
    ("SELECT id FROM times WHERE at = TIMESTAMP '2025-06-15 10:30:00' ORDER BY id", [["blank"], ["minutes"], ["offset"], ["zulu"]]),
    ("SELECT id FROM times WHERE at > TIMESTAMP '2025-06-15 10:30:00'", [["later"]]),
    ("SELECT id FROM times WHERE at < TIMESTAMP '2025-06-15 10:30:00' ORDER BY id", [["before"], ["midnight"]]),
    ("SELECT id FROM times WHERE at::TIMESTAMP > '2025-06-15 10:30:00' OR at::TIMESTAMP IN ('2025-06-15') ORDER BY id", [["later"], ["midnight"]]),
    ("SELECT id FROM times WHERE at::TIMESTAMP = at::DATE OR at > (SELECT TIMESTAMP '2025-06-15 10:30') ORDER BY id", [["later"], ["midnight"]]),
    ("SELECT MAX(at::TIMESTAMP), MAX(at::DATE) + 1 - MIN(at::DATE) FROM times", [["2025-06-15T10:30:00.500000Z", 1]]),
    ("SELECT id FROM times ORDER BY at::TIMESTAMP DESC LIMIT 1", [["later"]]),
    ("WITH d AS (SELECT DISTINCT at::DATE AS day FROM times) SELECT day - 1, coalesce(NULL, day) + 1 FROM d GROUP BY day", [["2025-06-14", "2025-06-16"]]),
    ("SELECT tags || 'w', 'q' || tags FROM t WHERE id = 'a'", [[["u", "v", "w"], ["q", "u", "v"]]]),
    ("SELECT team, SUM(n > 1) AS Team FROM t GROUP BY team ORDER BY team", [["x", 1], ["y", 1]]),
    ("SELECT a.id FROM t a JOIN t b ON a.n = b.n ORDER BY id DESC LIMIT 1", [["c"]]),
    ('SELECT "team", COUNT(*) FROM "t" WHERE "team" = "x" GROUP BY "team"', [["x", 2]]),
    ('SELECT id FROM t WHERE team IN (SELECT "team" FROM t WHERE "n" IN (3, 4))', [["c"]]),
    ("SELECT ID, Document FROM t AS O WHERE o.team = 'y' AND METADATA.n = 3", [["c", "Éider"]]),
    ("SELECT n AS Total FROM t ORDER BY total DESC LIMIT 1, 1", [[3]]),
    ("SELECT metadata['n'], metadata->'m', t.metadata->>'team', tags[1] FROM t WHERE id = 'a'", [[1, 1, "x", "u"]]),
    (r"SELECT id FROM t WHERE file LIKE 'q1\_plan%'", [["a"]]),
    (r"SELECT id FROM t WHERE file LIKE 'q1\_plan' ESCAPE '\' OR id = 'c' ORDER BY id", [["a"], ["c"]]),
    ("SELECT id FROM t WHERE file ILIKE 'Q1_PLAN' ESCAPE '' ORDER BY id", [["a"], ["b"]]),
    (r"SELECT id FROM t WHERE path LIKE 'C:\docs\%' ESCAPE '!'", [["c"]]),
    ("SELECT id FROM t WHERE document LIKE '_ider' ESCAPE '!'", [["c"]]),
    ("SELECT id FROM t WHERE 'q1xplan.pdf' LIKE file || '%'", [["b"]]),
    ("SELECT id FROM t WHERE NOT page + 1 > 1 AND NOT ok ORDER BY id", [["c"]]),
    ("SELECT id FROM t WHERE page = (SELECT page FROM t WHERE FALSE)", []),
    ("SELECT (SELECT MAX(n) FROM t WHERE n < (SELECT MAX(n) FROM t))", [[3]]),
    ("SELECT team FROM t GROUP BY team HAVING MAX(n) IN (SELECT n FROM t WHERE ok = FALSE)", [["x"]]),
    ("SELECT n > 2, COUNT(*) FROM t GROUP BY n > 2 HAVING n > 2", [[True, 2]]),
    ("SELECT n + 1 AS next, next * 2 FROM t WHERE next > 5", [[6, 12]]),
    ("SELECT n % 2 AS n, COUNT(*) FROM t GROUP BY n", [[1, 1]] * 3),
    ("SELECT DISTINCT m FROM t ORDER BY -m", [[2], [1]]),
    (f"SELECT id, 10 - distance similarity FROM t {NEAR} WHERE similarity > 1 ORDER BY similarity", [["b", 6], ["a", 9]]),
    (f"SELECT id FROM t {NEAR} WHERE 4 >= distance AND distance < (SELECT MAX(n) FROM t)", [["a"], ["b"]]),
    (f"SELECT id FROM t {NEAR} LIMIT 1 BY upper(team)", [["a"], ["c"]]),
    (f"WITH hits AS (SELECT * FROM t {NEAR} TOPK 2) SELECT team, SUM(n) FROM hits WHERE distance > 1 GROUP BY team", [["x", 5]]),
    ("WITH s(a, b) AS (SELECT t.n, t.m FROM t), u AS (SELECT * FROM s) SELECT MAX(a - b) FROM u", [[3]]),
    ("SELECT * FROM (SELECT t.id, n FROM t ORDER BY n DESC) s LIMIT 2", [["b", 5], ["c", 3]]),
    ("(SELECT n FROM t ORDER BY n LIMIT 1) UNION ALL (SELECT m FROM t ORDER BY m LIMIT 1)", [[1], [1]]),
    ("SELECT m FROM t UNION SELECT 1 UNION ALL SELECT 2 ORDER BY m DESC", [[2], [2], [1]]),
    ("SELECT n FROM (SELECT * FROM t UNION ALL SELECT * FROM user) both WHERE n > 4", [[5]]),
    ("SELECT ID, current_date, W.n, n-1, `n-1` - 1 FROM wordy w WHERE id = 'b'", [[2, 2, 2, 2, 1]]),
    ("SELECT left.id FROM wordy left WHERE case IN (2) AND date IS NOT NULL ORDER BY case DESC", [["b"]]),
    ("SELECT CASE WHEN when = 1 THEN case ELSE end END FROM wordy union ORDER BY 1", [[1], [2]]),
    *((f"SELECT {key} FROM wordy WHERE {key} > 1 ORDER BY {key}", [[2]]) for key in WORDY.split()),
    ("SELECT id FROM `user--a_b`", [["one"]]),
]  # fmt: skip


@pytest.mark.parametrize(("sql", "expected"), MEANINGS, ids=[sql[:70] for sql, _ in MEANINGS])
def test_it_means_what_it_says(daemon: Daemon, sql: str, expected: list[list[Json]]) -> None:
    answer = daemon.query(sql)
    assert (cells(answer), answer["warnings"]) == (expected, [])


def test_columns_are_named_as_written(daemon: Daemon) -> None:
    sql = 'SELECT n  + 1 /* one */, SUM(n * m), Count(DISTINCT(m)), "n" FROM t GROUP BY n'
    assert daemon.query(sql)["columns"] == ["n  + 1", "sum(n * m)", "count(distinct m)", "n"]
    own = ["id", "distance", "document", "metadata"]
    joined = daemon.query("SELECT * FROM t JOIN user u ON u.id = t.id")["columns"]
    assert joined == [*own, *(f"u.{name}" for name in own)]


def test_the_clock(daemon: Daemon) -> None:
    before = datetime.now(UTC)
    [[now, today, yesterday]] = cells(daemon.query("SELECT now(), CURRENT_DATE, CURRENT_DATE - 1"))
    moment = datetime.fromisoformat(now)
    assert before <= moment <= datetime.now(UTC)
    assert (today, yesterday) == (str(moment.date()), str(moment.date() - timedelta(1)))


REFUSALS = [
    ("SELECT 9223372036854775807 + n FROM t", "overflows a 64-bit integer", 8),
    ("SELECT lenght(id) FROM t", "did you mean length?", 8),
    ("SELECT substr(id) FROM t", "substr(text, start [, count])", 8),
    ("SELECT date_trunc('moth', id) FROM t WHERE FALSE", "year, quarter, month", 8),
    ("SELECT regexp_extract(id, '(') FROM t WHERE FALSE", "regular expression is not valid", 8),
    ("SELECT DATE '2024-02-30'", "is not a date", 13),
    ("SELECT INTERVAL '2 days'", "only added to a date", 8),
    ("SELECT now() - INTERVAL '2 fortnights'", "an interval is written", 16),
    ("SELECT n::JSON FROM t", "the types are", 8),
    ("SELECT team", "there is no FROM", 8),
    ("SELECT (SELECT n FROM t)", "more than one row", 9),
    ("SELECT (SELECT MAX(n) FROM t u WHERE u.m = t.m) FROM t", "JOIN a SELECT with GROUP BY", 44),
    ("SELECT id FROM t WHERE COUNT(*) > 1", "test it in HAVING", 24),
    ("SELECT n + m FROM t GROUP BY n", "m must be in GROUP BY", 12),
    ("SELECT id FROM t a JOIN t b ON a.n = b.m", "write a.id or b.id", 8),
    ("SELECT 1 FROM t a JOIN t b ON a.n < b.m", "ON needs an equality", 31),
    ("SELECT 1 FROM t JOIN t ON n = m", "an alias of its own", 22),
    ("SELECT m FROM (SELECT n FROM t) s", "s has no column m; it has n", 8),
    ("SELECT n FROM t UNION SELECT n, m FROM t", "has 2 columns, but the first", 23),
    (f"SELECT * FROM (SELECT * FROM t) s {NEAR}", "in the SELECT that reads one", 52),
    (f"SELECT id FROM t {NEAR} WHERE 1 - distance < 0.5", "FROM (SELECT ...)", 56),
    ("SELECT id FROM user--a_b WHERE id = 'x'", "write `user--a_b`", 16),
    ("SELECT row_number() OVER (ORDER BY n) FROM t", "LIMIT n BY key", 21),
    ("SELECT 1 FROM t FULL OUTER JOIN user u ON u.id = t.id", "FULL JOIN is not supported", 17),
    ("SELECT 1 FROM t RIGHT JOIN user u ON u.id = t.id", "write LEFT JOIN", 17),
    ("SELECT 1 FROM t CROSS JOIN user", "CROSS and NATURAL joins are not supported", 17),
    ("SELECT 1 FROM t ANTI JOIN user u ON u.id = t.id", "NOT EXISTS", 17),
    ("SELECT 1 FROM t OUTER JOIN user u ON u.id = t.id", "there are JOIN and LEFT JOIN", 17),
    ("SELECT n ISNULL FROM t", "write IS NULL", 10),
    ("SELECT DISTINCT ON (team) id FROM t", "LIMIT 1 BY key", 17),
    ("SELECT TOP 2 id FROM t", "LIMIT n", 8),
    ("SELECT id FROM t FETCH FIRST 2 ROWS ONLY", "write LIMIT n", 24),
    ("SELECT team FROM t GROUP BY ALL", "GROUP BY ALL is not supported", 29),
    ("SELECT 1 FROM t, user", "write JOIN ... ON", 16),
    ("SELECT 1 FROM t JOIN user USING (id)", "write ON a.key = b.key", 27),
    ("WITH RECURSIVE s AS (SELECT 1) SELECT * FROM s", "WITH RECURSIVE is not supported", 6),
    ("SELECT n FROM t EXCEPT SELECT m FROM t", "NOT IN (SELECT ...)", 17),
    ("SELECT id FROM t ORDER BY embedding <=> '[1, 0]'", "write USING EMBEDDING (VECTOR", 37),
    ("SELECT id FROM t WHERE to_tsvector(document) IS NULL", "to_tsvector is not supported", 24),
    ("SELECT id FROM t WHERE to_tsvector(document) @@ to_tsquery('a')", "document CONTAINS", 46),
]


@pytest.mark.parametrize(("sql", "cause", "column"), REFUSALS, ids=[r[0][:70] for r in REFUSALS])
def test_a_refusal_names_its_cause_and_place(
    daemon: Daemon, sql: str, cause: str, column: int
) -> None:
    error = daemon.error(400, sql)
    assert cause in error["message"]
    assert error["column"] == column


def doubling(form: str, seed: str, times: int) -> str:
    for _ in range(times):
        seed = form.format(seed)
    return seed


TOO_MUCH = {
    "a chain": "SELECT " + " + ".join(["n"] * 50_000) + " FROM t",
    "minus signs": "SELECT " + "- " * 50_000 + "n FROM t",
    "calls": f"SELECT {doubling('abs({})', 'n', 5_000)} FROM t",
    "cases": f"SELECT {doubling('CASE {} WHEN 1 THEN 1 WHEN 2 THEN 2 END', 'n', 50)} FROM t",
    "a constant": "SELECT " + doubling("replace({}, 'a', 'aaaaaaaaaa')", "'a'", 12),
    "a value": "SELECT " + doubling("replace({}, 'a', 'aaaaaaaaaa')", "id", 12) + " FROM t",
    "a match": "SELECT "
    + doubling("replace({}, 'a', 'aaaaaaaaaa')", "'a'", 7)
    + f" ILIKE '%{'a' * 1000}b%'",
    "aliases": "SELECT n a0, " + ", ".join(f"a{n} + a{n} a{n + 1}" for n in range(60)) + " FROM t",
    "names": "WITH w0 AS (SELECT 1), "
    + ", ".join(f"w{n + 1} AS (SELECT * FROM w{n} UNION ALL SELECT * FROM w{n})" for n in range(40))
    + " SELECT * FROM w40",
    "joins": "SELECT 1 FROM t" + "".join(f" JOIN t a{n} ON a{n}.n = t.n" for n in range(300)),
}


@pytest.mark.parametrize("what", TOO_MUCH)
def test_a_short_way_to_a_huge_query_is_refused(daemon: Daemon, what: str) -> None:
    assert daemon.error(400, TOO_MUCH[what])["code"] == "limit_exceeded"


def test_a_join_that_multiplies_ends_at_its_deadline(daemon: Daemon) -> None:
    joins = "".join(f" JOIN t a{n} ON a{n}.team = t.team" for n in range(40))
    daemon.error(504, f"SELECT COUNT(*) FROM t{joins}", timeout_ms=1500)
