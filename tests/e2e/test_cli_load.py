"""`csqld load`: how it reads files, seen through --dry-run, and how it writes them."""

import json
import subprocess
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import pytest

from tests.support.daemon import Daemon, json_lines
from tests.support.deployment import Deployment, row
from tests.support.http_client import JsonObject
from tests.support.process import PATIENCE_SECONDS
from tests.support.proxy import Response, running_proxy

Finished: TypeAlias = subprocess.CompletedProcess[bytes]

CSV = 'id,document,year,zip\n007,"Café ""Mô""\nsecond line",2020,01234\nb,5" disk,,99999\n'
ROWS: list[JsonObject] = [
    {"id": "007", "document": 'Café "Mô"\nsecond line', "metadata": {"year": 2020, "zip": "01234"}},
    {"id": "b", "document": '5" disk', "metadata": {"zip": "99999"}},
]
WRITABLE = {"docs": {"backend": "main", "collections": ["docs_1"], "writable": True}}


def load(csqld: Path, content: str | bytes, *arguments: str) -> Finished:
    return subprocess.run(
        [csqld, "load", *arguments, "docs", "-"],
        input=content.encode() if isinstance(content, str) else content,
        capture_output=True,
        timeout=PATIENCE_SECONDS,
    )


def rows_read(csqld: Path, content: str | bytes, *arguments: str) -> list[JsonObject]:
    done = load(csqld, content, "--dry-run", *arguments)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


SAME_ROWS: dict[str, str | bytes] = {
    "csv": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "Excel's Unicode text": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CSV.encode("utf-16-be"),
    "CR": CSV.replace("\n", "\r"),
    "semicolons": CSV.replace(",", ";"),
    "a sep line": "sep=:\n" + CSV.replace(",", ":"),
    "a title": "Sales report\nExported,2020-01-02\n\n" + CSV,
    "empty rows": CSV.replace("\nb,", "\n\n,,,\n  \nb,") + ",,,",
    "spaces": CSV.replace(",", " , "),
    "capitals": CSV.replace("id,document", "ID,Document"),
    "a repeated header": CSV.replace("\nb,", "\n\ufeffid,document,year,zip\nb,"),
    "an unnamed index": "," + CSV.replace("007", "0,007").replace("\nb,", "\n1,b,"),
    "JSON Lines": json_lines(ROWS),
    "a JSON array": json.dumps(ROWS),
    "indented UTF-32": json.dumps(ROWS, indent=2, ensure_ascii=False).encode("utf-32"),
    "flat JSON": json_lines(
        [{"id": r["id"], "document": r["document"], **r["metadata"]} for r in ROWS]
    ),
}


@pytest.mark.parametrize("form", SAME_ROWS)
def test_files_as_people_save_them(csqld: Path, form: str) -> None:
    assert rows_read(csqld, SAME_ROWS[form]) == ROWS


def test_what_pandas_saves_by_default(csqld: Path) -> None:
    frame = pd.DataFrame({"document": ["id", "B"], "tags": [["a", "b"], ["c"]], "n": [1, 2]})
    expected = [
        {"document": "id", "metadata": {"tags": ["a", "b"], "n": 1}},
        {"document": "B", "metadata": {"tags": ["c"], "n": 2}},
    ]
    with_ids = frame.assign(id=["x", "y"]).to_csv()
    assert rows_read(csqld, with_ids) == [
        {"id": i} | r for i, r in zip("xy", expected, strict=True)
    ]
    assert b"--generate-ids" in load(csqld, frame.to_csv(), "--dry-run").stderr
    assert [r["id"] for r in rows_read(csqld, frame.to_csv(), "--id-column", "1")] == ["0", "1"]

    generated = rows_read(csqld, frame.to_csv(), "--generate-ids")
    assert [{k: v for k, v in r.items() if k != "id"} for r in generated] == expected
    shuffled = rows_read(
        csqld, frame.iloc[[1, 0, 0]].reset_index(drop=True).to_csv(), "--generate-ids"
    )
    assert shuffled[:2] == generated[::-1]
    assert len({r["id"] for r in shuffled}) == 3


@pytest.mark.parametrize("column", ["2", "body"])
def test_a_wide_row_is_never_taken_for_the_header(csqld: Path, column: str) -> None:
    options = ["--dry-run", "--generate-ids", "--document-column", column]
    refused = load(csqld, "title,body\nA,first\nB,second, with a comma\n2,third\n", *options)
    assert (refused.returncode, refused.stdout) == (1, b"")
    assert b"line 3" in refused.stderr


def test_plain_text_earns_no_remark(csqld: Path) -> None:
    said = load(csqld, "id,city,_uri\na,Oslo,s3://x\n", "--dry-run")
    assert said.stderr == b"columns: id (id), _uri (URI), city (text)\n"
    assert json.loads(said.stdout) == {"id": "a", "uri": "s3://x", "metadata": {"city": "Oslo"}}


def test_a_uri_beside_the_metadata_is_the_row_s_and_else_a_key(csqld: Path) -> None:
    whole = {"id": "a", "uri": "s3://x", "metadata": {"city": "Oslo"}}
    assert rows_read(csqld, json_lines([whole, {"id": "b", "uri": "s3://y"}])) == [
        whole,
        {"id": "b", "metadata": {"uri": "s3://y"}},
    ]


def test_cells_are_not_rewritten_in_silence(csqld: Path) -> None:
    said = load(csqld, 'id,n\na,"101,102,103"\n', "--dry-run").stderr
    assert b'"101,102,103" is stored as 101102103' in said
    said = load(csqld, "id,day\na,15 Mar 2024\n", "--dry-run").stderr
    assert b'"15 Mar 2024" is stored as "2024-03-15"' in said


def test_a_raw_export_loads_as_it_was(csqld: Path, demo: Daemon) -> None:
    sql = "SELECT '-U NUM' AS id, '=1+1' AS document"
    exported = {
        f: demo.request("POST", f"/v1/query?format={f}", sql).text for f in ("csv", "raw_csv")
    }
    assert rows_read(csqld, exported["raw_csv"]) == [{"id": "-U NUM", "document": "=1+1"}]
    assert rows_read(csqld, exported["csv"]) == [{"id": "'-U NUM", "document": "'=1+1"}]


def test_a_code_page_must_be_named(csqld: Path) -> None:
    refused = load(csqld, CSV.encode("cp1252"), "--dry-run")
    assert b"line 2: the byte 0xE9" in refused.stderr
    assert b"--encoding windows-1252" in refused.stderr
    assert rows_read(csqld, CSV.encode("cp1252"), "--encoding", "windows-1252") == ROWS


@pytest.mark.parametrize("content", ["sku,name,v\n7,Ann,[1]", '{"sku":7,"name":"Ann","v":[1]}'])
def test_options_name_the_columns(csqld: Path, content: str) -> None:
    options = ["--id-column", "sku", "--document-column", "name", "--embedding-column", "v"]
    assert rows_read(csqld, content, *options) == [{"id": "7", "document": "Ann", "embedding": [1]}]


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        (["1", "-2.5", "1e3"], [], [1, -2.5, 1000.0]),
        (["TRUE", "false"], [], [True, False]),
        (['["a"]', "[]"], [], [["a"], None]),
        (["1"] * 20_000 + ["007"], [], ["1"] * 20_000 + ["007"]),
        (["1", "12345678901234567890"], [], ["1", "12345678901234567890"]),
        (["1", "2", "3 kg"], [], ["1", "2", "3 kg"]),
        (["1.234", "1.5"], [], [1.234, 1.5]),
        (["1.234", "1,5"], ["--decimal", "comma"], [1234, 1.5]),
        (["1.234", "1,234"], ["--decimal", "point"], [1.234, 1234]),
        (["1", "N/A"], ["--null", "N/A"], [1, None]),
        (["1", "1,5"], ["--text", "*"], ["1", "1,5"]),
        (["01", "12"], ["--number", "x"], [1, 12]),
        (["1", "129,5", "1.250"], [], [1, 129.5, 1250]),
        (["1,250.75", "1,000", "3"], [], [1250.75, 1000, 3]),
        (["['a', \"it's\"]", "['b' 'c']"], [], [["a", "it's"], ["b", "c"]]),
        (
            ["15 Mar 2024", "March 1, 2024", "2024-01-02"],
            [],
            ["2024-03-15", "2024-03-01", "2024-01-02"],
        ),
        (["01/02/2024", "13/02/2024"], [], ["2024-02-01", "2024-02-13"]),
        (["01/02/2024", "2/13/2024 1:05 PM"], [], ["2024-01-02", "2024-02-13T13:05:00"]),
        (
            ["2024-03-15 9:30", "2024-03-15 10:30", "15 Mar 2024 23:00 -0800"],
            [],
            ["2024-03-15T09:30:00", "2024-03-15T10:30:00", "2024-03-16T07:00:00Z"],
        ),
        (["192.168.100.200", "1-2-3456"], [], ["192.168.100.200", "1-2-3456"]),
        (["192.168.100.200"], [], ["192.168.100.200"]),
        (["20-11-7890"], [], ["20-11-7890"]),
        (["01.02.2024"], ["--dates", "dmy"], ["2024-02-01"]),
        (["15 Mar 2024"], ["--text", "x"], ["15 Mar 2024"]),
        (["15 Mar 2024", "31 Feb 2024"], [], ["15 Mar 2024", "31 Feb 2024"]),
    ],
)
def test_a_column_has_one_type(
    csqld: Path, cells: list[str], options: list[str], values: list[object]
) -> None:
    content = "id;x\n" + "".join(f"{number};{cell}\n" for number, cell in enumerate(cells))
    read = [each.get("metadata", {}).get("x") for each in rows_read(csqld, content, *options)]
    assert json.dumps(read) == json.dumps(values)


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("id;x\na;1\nb;1,500\n", 3, "--decimal comma"),
        ("id;x\na;1.5\nb;1,5\n", 3, "another decimal mark"),
        ("id,x\na,01/02/2024\n", 2, "--dates dmy"),
        ("id,x\na,13/02/2024\nb,02/13/2024\n", 3, "month first"),
        ("id;x\na;1.234\n", 2, "--decimal point"),
        ('id,x\na,"1,234"\n', 2, "--decimal point"),
        ("id,x\na,1\nb,#DIV/0!\n", 3, '--null="#DIV/0!"'),
        ('id,x\na,"two\nlines"\nb,1,2\n', 4, "3 cells"),
        ('id,x\na,"open\nb,1\n', 2, "never closed"),
        ("id,x\n,1\n", 2, "no id"),
        ("sku,x\na,id\n", 1, "--id-column"),
        ("id,x,x\na,1,2\n", 1, 'two columns are named "x"'),
        ("id,embedding\na,1 2\n", 2, "not a list"),
        ('{"id":"a"}\n\n{"id":"b",}\n', 3, "not valid JSON"),
        ('{"id":"a"}\n{"id":"b"\n{"id":"c"}\n', 2, "not closed"),
        ('[\n{"id":"a"},\n{"id":"b","metadata":{"k":{}}}]', 3, "flat"),
        ('[{"id":"a"},\n', 1, "cut short"),
        ('{"id":"a","text":"t","metadata":{}}', 1, "--document-column"),
    ],
)
def test_a_fault_is_told_with_its_line(csqld: Path, content: str, line: int, cause: str) -> None:
    done = load(csqld, content, "--dry-run")
    assert (done.returncode, done.stdout) == (1, b"")
    assert f"error: standard input: line {line}: " in done.stderr.decode()
    assert cause in done.stderr.decode()


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("id,x\na,1\nb,2\nc,about 3\n", 'line 4: "about 3" is not a number'),
        ("id,x\na,$5\n", 'line 2: "$5" in the column "x" stays text'),
        ("id,x\na,31/01/24\n", "only when written as 2024-01-31"),
        ("id,x\na,1\nTotal,1\n", "line 3: this looks like a line of totals"),
    ],
)
def test_warns_of_what_may_surprise(csqld: Path, content: str, warning: str) -> None:
    done = load(csqld, content, "--dry-run")
    assert done.returncode == 0
    assert warning in done.stderr.decode()


def test_writes_in_requests_that_the_daemon_takes(csqld: Path, site: Deployment) -> None:
    daemon = site.serve(WRITABLE, limits={"max_body_bytes": 4096})
    rows = [row(f"r{number}", document="x" * 100, n=number) for number in range(100)]
    done = load(csqld, json_lines([*rows, row("r99", n=-1)]), "--url", daemon.http.url)
    assert done.stdout.startswith(b"Loaded 101 rows into docs"), done.stderr
    assert b"line 101: the id is also on line 100" in done.stderr
    assert daemon.rows("SELECT COUNT(*) AS n, MIN(n) AS low FROM docs") == [{"n": 100, "low": -1}]


def test_a_bad_row_and_what_was_written(csqld: Path, site: Deployment) -> None:
    daemon = site.serve(WRITABLE)
    options = ["--url", daemon.http.url, "--batch-size", "2"]
    good = "id,embedding\n\na,[1]\nb,[2]\nc,[3]\n"

    malformed = load(csqld, good + "d,[true]\n", *options)
    assert b"line 6: " in malformed.stderr
    assert daemon.ids("SELECT id FROM docs") == []

    refused = load(csqld, good + 'd,"[4,5]"\n', *options)
    assert refused.returncode == 1
    assert b"error: standard input: line 6: " in refused.stderr
    assert b"2 rows had been written, up to line 4" in refused.stderr
    assert daemon.ids("SELECT id FROM docs ORDER BY id") == ["a", "b"]


def test_waits_for_a_busy_daemon(csqld: Path) -> None:
    busy = Response(503, headers={"Retry-After": "0"})
    replies = iter([Response.of({"written": 0}), busy, Response.of({"written": 1})])
    with running_proxy(None) as fake, fake.intercepting(lambda _: next(replies)):
        assert load(csqld, '{"id": "a"}', "--url", fake.url).returncode == 0
    assert [call.body for call in fake.calls] == [None, {"id": "a"}, {"id": "a"}]
