"""A query that is legal, but probably not what was meant, gets a warning."""

# A query and its answer are easier to compare on one line.
# ruff: noqa: E501

import subprocess
from contextlib import closing
from urllib.parse import unquote

import pytest

from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, row
from tests.support.http_client import Json
from tests.support.proxy import Call, Response

ROWS = [
    row("a", (1, 0), "one", team="x", n=1, m=1, private=True, file="q1_plan", page=1, at=17e8),
    row("b", (2, 0), "two", team="x", n=5, m=2, either=1, path="C:\\docs\\b"),
    row("c", (3, 0), "three", team="y", n=3, m=1, either="1", secret="s"),
]
NEAR = "USING EMBEDDING (VECTOR [0, 0])"
SURPRISES = {
    "SELECT id FROM t WHERE taem <> 'x'": "has no key taem, so it is missing from every row; the nearest is team",
    "SELECT page_content FROM t": "the column is called document",
    "SELECT SUM(n-m) FROM t": "a difference is written n - m",
    "SELECT id FROM t WHERE team = search": "a string is written 'search'",
    'SELECT coalesce(team, "none") FROM t': "a string is written 'none'",
    "SELECT q.team FROM t": "nor is any table here called q",
    "SELECT id FROM t WHERE id IN (SELECT tem FROM t)": "no key tem",
    "SELECT tem FROM (SELECT * FROM t) s": "no key tem",
    "SELECT b.tem FROM t a JOIN t b ON a.n = b.m": "no key tem",
    "SELECT id FROM t WHERE page = '1'": "page of table t holds only numbers, which never match the string '1'; write 1",
    "SELECT id FROM t WHERE private = 0": "holds only booleans, which never match the number 0; write FALSE",
    "SELECT id FROM t WHERE n IN (1, '5')": "the string '5'",
    "SELECT id FROM t WHERE id = 5": "write '5'",
    "SELECT id FROM t WHERE team": "the boolean TRUE",
    "SELECT id FROM t WHERE at > '2023-01-01'": "to_timestamp()",
    "SELECT date_trunc('day', at) FROM t": "to_timestamp(x)",
    "SELECT SUM(team) FROM t": "but sum takes numbers",
    "SELECT 1 FROM t a JOIN t b ON b.id = a.n": "so they never match",
    "SELECT id FROM t WHERE team IN (SELECT n FROM t)": "so they never match",
    "SELECT id FROM t WHERE length(id) = '1'": "length(id) gives only numbers",
    "SELECT team FROM t GROUP BY team HAVING team = 1": "team of table t holds only strings",
    "SELECT team FROM t GROUP BY team HAVING COUNT(*) > '1'": "count(*) gives only numbers",
    "SELECT MAX(team) - 1 FROM t": "team of table t holds only strings",
    "SELECT id FROM t WHERE n = (SELECT MAX(team) FROM t)": "so they never match",
    "SELECT tem FROM (SELECT * FROM t UNION ALL SELECT * FROM t) s": "no key tem",
    "SELECT metadata['te' || 'm'] FROM t": "no key tem",
    "SELECT 1 - distance FROM t": "no USING EMBEDDING",
    "SELECT id FROM t WHERE n > 2025-06-01": "a date needs quotes",
    r"SELECT id FROM t WHERE path LIKE 'C:\docs\new\%' ESCAPE '!'": "double each backslash",
    f"SELECT COUNT(*) FROM (SELECT * FROM t {NEAR} TOPK 2) s WHERE distance < 20": "raise TOPK",
    f"SELECT COUNT(*) FROM t WHERE id IN (SELECT id FROM t {NEAR} WHERE distance < 20 TOPK 2)": "raise TOPK",
    "SELECT COUNT(*) FROM t WHERE file LIKE 'q__plan'": "add ESCAPE",
    r"SELECT id FROM t WHERE path LIKE 'C:\docs\%'": r"the \% is a percent sign",
    f"SELECT COUNT(*) FROM t {NEAR} WHERE distance < 20 TOPK 2": "raise TOPK",
    f"SELECT COUNT(*) FROM (SELECT id FROM t {NEAR} WITH SCORE THRESHOLD 20 TOPK 2) s": "raise TOPK",
    f"SELECT id FROM t {NEAR} WHERE score > 0.3": "a search has the column distance",
    "SELECT id FROM t--a_b WHERE n = 1": "write `t--a_b`",
    "SELECT n FROM t LIMIT 1 UNION SELECT m FROM t LIMIT 1": "put each SELECT in parentheses",
}  # fmt: skip
SOUND = [
    "SELECT page, path FROM t WHERE team = 'z' OR n > 2.5 OR either IN (1, '1')",
    "SELECT id FROM t WHERE file LIKE 'q1_%'",
    "SELECT id FROM t WHERE file NOT LIKE 'q__plan' AND n > 9",
    f"SELECT COUNT(*) FROM t {NEAR} WHERE distance < 5 TOPK 2",
    f"SELECT COUNT(*) FROM t {NEAR} TOPK 2",
    f"SELECT id FROM t {NEAR} WHERE distance < 20 TOPK 2",
    "SELECT team, MAX(n) AS m FROM t GROUP BY team HAVING team = 'x' AND m > 1 -- a comment",
]


def serve(site: Deployment, **settings: Json) -> Daemon:
    site.chroma.fill("part_1", ROWS[:2])
    site.chroma.fill("part_2", ROWS[2:])
    return site.serve({"t": {"collections": ["part_1", "part_2"]}}, None, **settings)


@pytest.mark.parametrize("store", ["chroma", "embedded"])
def test_each_surprise_gets_one_warning_and_a_sound_query_none(
    site: Deployment, store: str
) -> None:
    files = site.embedded_backend({"part_1": ROWS[:2], "part_2": ROWS[2:]})
    daemon = serve(site, backends={"main": site.backend() if store == "chroma" else files})
    warnings = {sql: daemon.query(sql)["warnings"] for sql in [*SURPRISES, *SOUND]}
    assert {sql: warnings[sql] for sql in SOUND if warnings[sql]} == {}
    assert {
        sql: warnings[sql]
        for sql, words in SURPRISES.items()
        if [words in warning for warning in warnings[sql]] != [True]
    } == {}


def test_only_a_suspicion_costs_a_listing_and_none_costs_a_read(site: Deployment) -> None:
    daemon = serve(site)
    with site.proxy.recording(None) as calls:
        assert daemon.query("EXPLAIN SELECT team FROM t WHERE n = 1")["warnings"] == []
    assert calls == []
    with site.proxy.recording(None) as calls:
        assert len(daemon.query("EXPLAIN SELECT taem FROM t WHERE n = '1'")["warnings"]) == 2
    assert [call.operation for call in calls] == ["collections"]


def test_a_key_or_kind_that_was_just_written_is_known(site: Deployment) -> None:
    daemon = serve(site)
    cases: list[tuple[str, Json, Json]] = [
        ("SELECT id FROM t WHERE fresh = 1", {"fresh": 1}, [{"id": "d"}]),
        ("SELECT id FROM t WHERE page = 'i'", {"page": "i"}, [{"id": "d"}]),
        ("SELECT ID FROM t WHERE id = 'd'", {"ID": 7}, [{"ID": 7}]),
    ]
    for sql, metadata, rows in cases:
        assert daemon.rows(sql) != rows
        site.chroma.collection("part_1").upsert([row("d", **metadata)])
        answer = daemon.query(sql)
        assert (answer["rows"], answer["warnings"]) == (rows, [])


def test_an_old_listing_earns_no_warning(site: Deployment) -> None:
    daemon = serve(site)
    with site.proxy.intercepting(lambda c: Response(400) if c.operation == "collections" else None):
        assert daemon.query("SELECT taem FROM t")["warnings"] == []


def test_on_a_server_that_lists_no_keys_the_rows_say_what_a_name_means(site: Deployment) -> None:
    def without_schemas(call: Call) -> Response | None:
        if call.operation != "collections" or call.method != "GET":
            return None
        return Response.of([each | {"schema": None} for each in site.proxy.forward(call).json()])

    with site.proxy.intercepting(without_schemas):
        daemon = serve(site)
        site.chroma.collection("part_1").upsert([row("d", Document=7)])
        answer = daemon.query("SELECT ID, Document, taem FROM t WHERE id = 'd'")
    assert (answer["rows"], answer["warnings"]) == ([{"ID": "d", "Document": 7, "taem": None}], [])


def test_a_filtered_token_learns_nothing_of_other_rows(site: Deployment) -> None:
    daemon = serve(site, tokens=[{"token": "k", "filter": "team = 'x'"}]).with_token("k")

    def answer_to(sql: str, key: str) -> str:
        reply = daemon.send(sql.format(key)).json()
        return str({**reply, "stats": reply.get("stats", {}).get("backend_requests")}).replace(
            key, ""
        )

    for sql in (
        "SELECT id FROM t WHERE {} = 1",
        "SELECT n + 1 AS {0} FROM t WHERE {0} > 2",
        "SELECT {} FROM t a JOIN (SELECT n FROM t) b ON a.n = b.n",
    ):
        assert answer_to(sql, "secret") == answer_to(sql, "secrex")
    # Only the hidden row would overflow.
    overflowing = "SELECT id FROM t WHERE 9223372036854775807 + CASE n WHEN 3 THEN 1 ELSE 0 END > 0"
    assert daemon.ids(overflowing) == ["a", "b"]
    assert daemon.ids(f"{overflowing} {NEAR}", strategy="search_first") == ["a", "b"]


def test_every_format_and_the_client_show_them(site: Deployment) -> None:
    site.chroma.fill("long", [row(f"r{n}", (n, 0), "text " * 40, team="x") for n in range(1200)])
    daemon = site.serve({"t": {"collections": ["long"]}})
    short = "SELECT taem FROM t LIMIT 1"
    streamed = "SELECT document, taem FROM t UNION ALL SELECT id, id FROM t WHERE team LIKE '_'"
    assert (
        "warning: table t has no key taem"
        in daemon.request("POST", "/v1/query?format=table", short).text
    )
    for form in ("csv", "ndjson"):
        for sql in (short, streamed):
            with closing(daemon.http.connect()) as connection:
                connection.request("POST", f"/v1/query?format={form}", sql)
                response = connection.getresponse()
                assert response.chunked == (sql == streamed)
                assert "no key taem" in unquote(response.headers["X-Csqld-Warning"])
        command = [str(site.binary), "query", "--url", daemon.http.url, "--format", form, streamed]
        told = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        assert (told.count("no key taem"), told.count("add ESCAPE")) == (1, 1)


def test_a_pattern_that_only_a_late_probe_of_a_join_matches_gets_no_warning(
    site: Deployment,
) -> None:
    parts = [row(f"c{n:05}", whole=f"p{n}") for n in range(30_000)]
    files = site.embedded_backend({"parts": parts})
    site.chroma.fill("wholes", [row("p29999", file="q1_plan")])
    tables = {
        "parts": {"backend": "files", "collections": ["parts"]},
        "wholes": {"backend": "main", "collections": ["wholes"]},
    }
    daemon = site.serve(tables, backends={"main": site.backend(), "files": files})
    with site.proxy.recording() as probes:
        answer = daemon.query(
            "SELECT COUNT(p.file) AS n FROM parts c LEFT JOIN (SELECT id, file FROM wholes WHERE file LIKE 'q1_p%') p ON p.id = c.whole"
        )
    assert [probe.rows for probe in probes[:5]] == [0] * 5
    assert (answer["rows"], answer["warnings"]) == ([{"n": 1}], [])
