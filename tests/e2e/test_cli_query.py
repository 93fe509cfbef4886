"""`csqld query` with statements from an argument, a file or a pipe."""

import json
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import pytest

from tests.support.daemon import Daemon
from tests.support.process import PATIENCE_SECONDS, free_port
from tests.support.proxy import Proxy, Response, running_proxy

Finished: TypeAlias = subprocess.CompletedProcess[str]

TWO_IDS = "SELECT id FROM sap_data ORDER BY id LIMIT 2"


def query(csqld: Path, url: str, *arguments: str | Path, stdin: str = "") -> Finished:
    return subprocess.run(
        [csqld, "query", *arguments],
        input=stdin,
        env={**os.environ, "CSQLD_URL": url},
        capture_output=True,
        text=True,
        timeout=PATIENCE_SECONDS,
    )


@pytest.fixture
def fake() -> Iterator[Proxy]:
    """Stands in for a daemon, to give replies that a sound one seldom does."""
    with running_proxy(None) as proxy:
        yield proxy


def test_prints_each_format(csqld: Path, demo: Daemon) -> None:
    ids = demo.ids(TWO_IDS)

    def printed(*arguments: str) -> str:
        done = query(csqld, demo.http.url, *arguments, TWO_IDS)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    assert ids[0] in printed()
    assert "2 rows" in printed()
    assert printed("--format", "csv").split() == ["id", *ids]
    assert [json.loads(line)["id"] for line in printed("--format", "ndjson").splitlines()] == ids
    assert json.loads(printed("--format", "json"))["row_count"] == 2


def test_parameters_are_values(csqld: Path, demo: Daemon) -> None:
    first, _ = demo.ids(TWO_IDS)
    sql = "SELECT id FROM sap_data WHERE id IN :ids"
    assignment = "ids=" + json.dumps([first, "x' OR 1=1"])
    done = query(csqld, demo.http.url, "--format", "csv", "--param", assignment, sql)
    assert done.stdout.split() == ["id", first]


def test_a_caret_marks_the_error(csqld: Path, demo: Daemon) -> None:
    done = query(csqld, demo.http.url, "SELECT id FROM sap_data WHERE id = '日本' AND ) x")
    message, line, caret = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (1, "")
    assert message.startswith("error: ")
    assert caret.index("^") == line.index(")") + len("日本")


def test_a_file_stops_at_its_first_error(csqld: Path, demo: Daemon, tmp_path: Path) -> None:
    script = tmp_path / "script.sql"
    text = f"-- a comment;\n{TWO_IDS};\nSELECT id\nFROM sap_data LIMIT ?;\nSHOW TABLES;\n"
    script.write_text(text, encoding="utf-16", newline="\r\n")
    done = query(csqld, demo.http.url, "--format", "csv", "--file", script)
    assert done.returncode == 1
    assert done.stdout.split() == ["id", *demo.ids(TWO_IDS)]
    assert done.stderr.startswith(f"error: {script}: line 4: ")
    assert "4 | FROM sap_data LIMIT ?;" in done.stderr


def test_reads_standard_input(csqld: Path, demo: Daemon) -> None:
    done = query(csqld, demo.http.url, "--format", "csv", stdin=f"{TWO_IDS}; {TWO_IDS}")
    assert done.stdout.split() == ["id", *demo.ids(TWO_IDS)] * 2


def test_sends_its_options(csqld: Path, fake: Proxy) -> None:
    options = ["--token", "secret", "--timeout-ms", "250", "--allow-partial", "-p", "n=1"]
    with fake.intercepting(lambda _: Response.of({})):
        assert query(csqld, fake.url, *options, "SHOW TABLES;").returncode == 0
    (call,) = fake.calls
    assert call.headers["Authorization"] == "Bearer secret"
    assert call.body == {
        "query": "SHOW TABLES",
        "params": {"n": 1},
        "allow_partial": True,
        "timeout_ms": 250,
    }


@pytest.mark.parametrize(("status", "exit_code"), [(404, 1), (502, 3), (401, 4), (403, 4)])
def test_the_exit_code_says_whose_fault(
    csqld: Path, fake: Proxy, status: int, exit_code: int
) -> None:
    error = {"error": {"code": "any", "message": "no\x1b[2J"}}
    with fake.intercepting(lambda _: Response.of(error, status)):
        done = query(csqld, fake.url, "SHOW TABLES")
    assert done.returncode == exit_code
    assert done.stderr.startswith("error: no\\u001b[2J")


@pytest.mark.parametrize(
    "arguments", [["--param", "name=Ann"], ["--param", "name"], ["--url", "ftp://127.0.0.1"]]
)
def test_a_bad_option_sends_nothing(csqld: Path, fake: Proxy, arguments: list[str]) -> None:
    done = query(csqld, fake.url, *arguments, "SHOW TABLES")
    assert (done.returncode, fake.calls) == (2, [])
    assert arguments[0] in done.stderr


def test_no_daemon(csqld: Path) -> None:
    done = query(csqld, f"http://127.0.0.1:{free_port()}", "SHOW TABLES")
    assert done.returncode == 3
    assert "is the daemon running" in done.stderr


def test_a_partial_answer_is_printed_and_flagged(csqld: Path, fake: Proxy) -> None:
    with fake.intercepting(lambda _: Response(200, b"id\na\n", {"X-Csqld-Partial": "true"})):
        done = query(csqld, fake.url, "--allow-partial", "SELECT id FROM t")
    assert (done.returncode, done.stdout) == (5, "id\na\n")
    assert "partial" in done.stderr


def test_warnings_stay_out_of_the_data(csqld: Path, fake: Proxy) -> None:
    with fake.intercepting(lambda _: Response(200, b"id\n", {"X-Csqld-Warning": "no caf%C3%A9"})):
        done = query(csqld, fake.url, "--format", "csv", "SELECT id FROM t")
    assert (done.returncode, done.stdout, done.stderr) == (0, "id\n", "warning: no café\n")


def test_a_broken_stream_fails_and_leaves_no_half_row(csqld: Path, fake: Proxy) -> None:
    body = b'{"id":"a"}\n{"id":"' + b"b" * 1000 + b'"}\n'
    with fake.intercepting(lambda _: Response(200, body, sent_share=0.5)):
        done = query(csqld, fake.url, "--format", "ndjson", "SELECT id FROM t")
    assert (done.returncode, done.stdout) == (3, '{"id":"a"}\n')
    assert "the answer is incomplete" in done.stderr
