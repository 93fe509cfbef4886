"""The output formats: text stays text, and a stream that fails cannot pass for whole."""

import csv
import io
import json
import re
import unicodedata
from collections.abc import Iterator
from http.client import IncompleteRead
from pathlib import Path

import pytest

from tests.support import shop, wire
from tests.support.daemon import QUERY_PATH, Daemon, json_lines, running_daemon
from tests.support.deployment import Deployment, row
from tests.support.http_client import Reply
from tests.support.proxy import Call, Response

TEXTS = {
    "plain": ["a,b", 'say "hi"', "two\nlines", "é😀", " padded "],
    "formula": ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t=1", "\r=1"],
    "escape": ["\x1b[2Jgone", "\x9b2J", "bell\x07", "back\x08", "over\rwrite", "\u202ereversed"],
    "wide": ["ab", "日本語", "e\u0301", "x" * 500],
}
ROWS = [
    row(f"{kind}{n}", document=text, kind=kind, n=-n, big=2**53 + 1, tags=["a", "b"])
    for kind, texts in TEXTS.items()
    for n, text in enumerate(texts)
]


@pytest.fixture(scope="module")
def daemon(csqld: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Daemon]:
    folder = tmp_path_factory.mktemp("formats")
    (folder / "texts.jsonl").write_text(json_lines(ROWS))
    backend = {"type": "embedded", "path": ".", "expose_collections": True}
    with running_daemon(csqld, {"backends": {"main": backend}}, folder=folder) as running:
        yield running


def ask(daemon: Daemon, output: str, sql: str) -> Reply:
    return daemon.request("POST", f"{QUERY_PATH}?format={output}", sql)


def cells(reply: Reply) -> list[list[str]]:
    return list(csv.reader(io.StringIO(reply.text, newline="")))


def documents_of(kind: str) -> str:
    return f"SELECT document, n FROM texts WHERE kind = '{kind}' ORDER BY id"


@pytest.mark.parametrize(
    ("name", "media_type"),
    [
        ("json", "application/json"),
        ("ndjson", "application/x-ndjson"),
        ("csv", "text/csv"),
        ("table", "text/plain"),
    ],
)
def test_accept_picks_the_format_unless_the_url_does(
    daemon: Daemon, name: str, media_type: str
) -> None:
    by_header = daemon.with_headers({"Accept": media_type}).send("SHOW TABLES")
    by_url = ask(daemon.with_headers({"Accept": "text/csv"}), name, "SHOW TABLES")
    assert {reply.headers.get_content_type() for reply in (by_header, by_url)} == {media_type}


def test_an_unknown_format_is_400(daemon: Daemon) -> None:
    assert ask(daemon, "xml", "SHOW TABLES").status == 400


def test_ndjson_is_the_rows_of_json(daemon: Daemon) -> None:
    sql = "SELECT id, document, metadata FROM texts"
    expected = [{key: each[key] for key in ("id", "document", "metadata")} for each in ROWS]
    assert [json.loads(line) for line in ask(daemon, "ndjson", sql).body.splitlines()] == expected
    assert daemon.rows(sql) == expected


def test_csv_reads_back(daemon: Daemon) -> None:
    assert [line[0] for line in cells(ask(daemon, "csv", documents_of("plain")))[1:]] == TEXTS[
        "plain"
    ]
    sql = "SELECT big, nothing AS `a,b`, tags FROM texts LIMIT 1"
    header, (big, nothing, tags) = cells(ask(daemon, "csv", sql))
    assert (header, big, nothing) == (["big", "a,b", "tags"], str(2**53 + 1), "")
    assert json.loads(tags) == ["a", "b"]
    assert cells(ask(daemon, "csv", "SELECT id FROM texts LIMIT 0")) == [["id"]]


def test_no_formula_reaches_a_spreadsheet_but_negative_numbers_do(daemon: Daemon) -> None:
    sql = documents_of("formula").replace("document", "document AS `=head`")
    lines = cells(ask(daemon, "csv", sql))
    assert [text for text, _ in lines if text[0] in "=+-@\t\r"] == []
    assert [number for _, number in lines[1:]] == ["0", "-1", "-2", "-3", "-4", "-5"]
    assert lines[1][0].endswith("=1+1")


@pytest.mark.parametrize("output", ["table", "csv", "json", "ndjson"])
@pytest.mark.parametrize(
    "sql",
    [
        documents_of("escape"),
        "SELECT id AS `\x1b[2J` FROM texts",
        "EXPLAIN SELECT id FROM texts WHERE a = '\x1b[2J'",
        "SELECT id FROM `\x1b[2J`",
    ],
    ids=["cell", "header", "plan", "error"],
)
def test_no_escape_sequence_reaches_a_terminal(daemon: Daemon, output: str, sql: str) -> None:
    text = ask(daemon, output, sql).text
    assert "[2J" in text
    dangerous = "\x1b\x07\x08" + ("\x9b\r\u202e" if output == "table" else "")
    assert set(text) & set(dangerous) == set()


def display_width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(each) in "WF" for each in text)
    return len(text) + wide - sum(bool(unicodedata.combining(each)) for each in text)


def test_a_table_is_aligned_by_display_width_and_shortens_long_cells(daemon: Daemon) -> None:
    sql = "SELECT document, id FROM texts WHERE kind = 'wide' ORDER BY id"
    lines = ask(daemon, "table", sql).text.splitlines()
    starts = [display_width(line.partition("wide")[0]) for line in lines if "wide" in line]
    assert starts == [starts[0]] * 4
    assert max(map(len, lines)) < 200
    assert re.fullmatch(r"4 rows, 1 of 1 collections?, [\d.]+ ms", lines[-1])


@pytest.mark.parametrize("output", ["ndjson", "csv"])
def test_a_failure_before_the_first_row_has_its_status(shop_site: Deployment, output: str) -> None:
    daemon = shop_site.serve(shop.TABLES)
    with shop_site.proxy.intercepting(lambda _: Response(400)):
        assert ask(daemon, output, "SELECT id FROM shop").status == 502


@pytest.fixture
def failing_midway(site: Deployment) -> Daemon:
    def fail_late(call: Call) -> Response | None:
        return Response(400) if call.operation == "get" and call.body["offset"] > 40 else None

    site.chroma.fill("long", [row(f"r{n}", (n, 0), "x" * 5000) for n in range(60)])
    site.proxy.interceptor = fail_late
    return site.serve({}, {"expose_collections": True, "limits": {"max_results": 10}})


@pytest.mark.parametrize("output", ["ndjson", "csv"])
def test_a_failure_midway_ends_without_the_last_chunk(failing_midway: Daemon, output: str) -> None:
    path = f"{QUERY_PATH}?format={output}"
    with failing_midway.http.stream("POST", path, "SELECT id, document FROM long") as response:
        assert response.status == 200
        with pytest.raises(IncompleteRead) as cut:
            response.read()
    assert b"r0" in cut.value.partial


def test_a_stream_that_turns_out_partial_says_so_in_a_trailer(failing_midway: Daemon) -> None:
    request = json.dumps({"query": "SELECT document FROM long", "allow_partial": True})
    with wire.connect(failing_midway) as client:
        client.sendall(wire.post(request, "Connection: close", path=f"{QUERY_PATH}?format=csv"))
        assert wire.read_until_closed(client).endswith(b"0\r\nX-Csqld-Partial: true\r\n\r\n")


@pytest.mark.parametrize("output", ["ndjson", "csv", "table"])
def test_a_partial_answer_never_looks_whole(shop_site: Deployment, output: str) -> None:
    daemon = shop_site.serve(shop.TABLES)
    request = {"query": shop.EVERY_ID, "allow_partial": True}
    with shop_site.proxy.intercepting(
        lambda call: Response(400) if call.collection == "shop_west" else None
    ):
        reply = daemon.request("POST", f"{QUERY_PATH}?format={output}", request)
    assert (reply.status, reply.headers["X-Csqld-Partial"]) == (200, "true")
    assert ("i00" in reply.text, "i02" in reply.text) == (True, False)
