"""`csqld query` and `csqld load` with --chroma or --config, and the flags beside them."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from tests.support import pets
from tests.support.chroma import Chroma
from tests.support.daemon import running_subcommand
from tests.support.deployment import Deployment, row
from tests.support.embedder import running_embedder
from tests.support.http_client import Json
from tests.support.process import free_port


def run(
    csqld: Path, *arguments: str | Path, stdin: str = "", **environment: str
) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [csqld, *arguments],
        input=stdin,
        env={**os.environ, **pets.ENVIRONMENT, **environment},
        capture_output=True,
        text=True,
        timeout=60,
    )


def rows(csqld: Path, *arguments: str | Path, **environment: str) -> Json:
    done = run(csqld, "query", "--format", "json", *arguments, stdin="", **environment)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["rows"]


def test_load_creates_a_collection_that_can_be_searched(csqld: Path, chroma: Chroma) -> None:
    database = chroma.new_database()
    lines = "document\n" + "".join(f'"{text}"\n' for text in pets.NOTES.values())
    for _ in range(2):
        done = run(csqld, "load", *database.flags(), "--generate-ids", "notes", "-", stdin=lines)
        assert done.returncode == 0, done.stderr
    assert database.collection("notes").count() == 4
    assert rows(csqld, *database.flags(), pets.SEARCH)[0]["document"] == pets.NOTES["cat"]


def test_a_statement_writes_only_with_the_flag(csqld: Path, chroma: Chroma) -> None:
    database = chroma.new_database()
    notes = database.fill("notes", [row("a"), row("b")])
    delete = "DELETE FROM notes WHERE id = 'a'"
    refused = run(csqld, "query", *database.flags(), delete)
    assert (refused.returncode, "--writable" in refused.stderr, notes.count()) == (4, True, 2)
    assert rows(csqld, *database.flags(), "--writable", delete) == [{"affected": 1}]
    assert notes.ids() == ["b"]


def test_statistics_of_sealed_collections_outlast_the_command(csqld: Path, chroma: Chroma) -> None:
    database = chroma.new_database()
    for year in (2023, 2024):
        database.fill(f"docs_{year}", [row(f"r{year}", year=year)])
    flags = [*database.flags(), "--sealed", "docs_2023"]
    rows(csqld, *flags, "ANALYZE 'docs_*'")
    explain = "EXPLAIN SELECT id FROM 'docs_*' WHERE year = 1"
    plan = json.loads(run(csqld, "query", "--format", "json", *flags, explain).stdout)
    asked = [each["name"] for each in plan["plan"]["collections"] if each["queried"]]
    assert asked == ["docs_2024"]


def test_keys_and_the_embedder_come_from_flags(site: Deployment) -> None:
    site.chroma.fill("notes", [row(f"n{n}", [n, 0]) for n in range(4)])
    with running_embedder() as embedder:
        flags = [
            *("--chroma", site.proxy.url, "--database", site.chroma.database),
            *("--tenant", "default_tenant", "--api-key-env", "ONE"),
            *("--embedder-url", f"{embedder.url}/v1", "--embedder-model", "m"),
            *("--embedder-key-env", "TWO"),
        ]
        sql = "SELECT id FROM notes USING EMBEDDING (TEXT 'number 2') TOPK 1"
        assert rows(site.binary, *flags, sql, ONE="one", TWO="two") == [{"id": "n2"}]
    assert {call.headers["X-Chroma-Token"] for call in site.proxy.calls} == {"one"}
    assert [call.headers["Authorization"] for call in embedder.calls] == ["Bearer two"]


def test_a_table_may_only_add_settings_to_an_exposed_collection(site: Deployment) -> None:
    site.chroma.fill("notes", [row("a")])
    site.configure({"notes": {"writable": True}}, {"expose_collections": True})
    assert rows(site.binary, "--config", site.config_path, "DELETE FROM notes") == [{"affected": 1}]


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (["--chroma", "./my data"], 2, "chroma run --path './my data'"),
        (["--chroma", "/srv/db/chroma.sqlite3"], 2, "chroma run --path /srv/db`"),
        (["--chroma", "http://127.0.0.1:FREE"], 3, "127.0.0.1"),
        (["--chroma", "URL", "--database", "none"], 3, "none"),
        (["--chroma", "URL", "--api-key-env", "NOT_SET"], 2, "--api-key-env"),
        (["--chroma", "URL", "--embedder-model", "m"], 2, "--embedder-url"),
        (["--chroma", "URL", "--url", "URL"], 2, "--url"),
        (["--config", "csqld.json", "--writable"], 2, "put it in the file"),
        (["--writable"], 2, "--chroma URL"),
    ],
)
def test_bad_flags_are_named(
    csqld: Path, chroma: Chroma, flags: list[str], status: int, words: str
) -> None:
    given = [f.replace("URL", chroma.http.url).replace("FREE", str(free_port())) for f in flags]
    done = run(csqld, "query", *given, "SELECT 1")
    assert (done.returncode, done.stdout) == (status, "")
    assert words in done.stderr


def test_a_state_folder_that_cannot_be_written_is_found_at_once(site: Deployment) -> None:
    site.chroma.fill("notes", [row("a")])
    # Permissions would not stop root.
    site.configure(
        {"t": {"collections": ["notes"], "writable": True}}, state={"path": "/proc/csqld"}
    )
    checked = run(site.binary, "check", "--config", site.config_path)
    assert (checked.returncode, "/proc/csqld" in checked.stderr) == (1, True)
    daemon = site.start(ready_path="/healthz")
    assert daemon.ids("SELECT id FROM t") == ["a"]
    ready = daemon.request("GET", "/readyz")
    assert (ready.status, "state" in ready.text) == (503, True)
    daemon.server.wait_for_line("/proc/csqld")


def test_a_read_only_request_changes_nothing(csqld: Path, chroma: Chroma) -> None:
    database = chroma.new_database()
    notes = database.fill("notes", [row("a", n=1)])
    with running_subcommand(csqld, ["serve", *database.flags(), "--writable"]) as daemon:
        for sql in (
            "DELETE FROM notes",
            "UPDATE notes SET n = 2",
            "INSERT INTO other SELECT * FROM notes",
            "ANALYZE notes",
            "REBUILD TABLE notes WITH repartition = TRUE",
            "RELOAD",
        ):
            daemon.error(403, sql, read_only=True)
            for body in (sql, {"query": sql, "read_only": False}):
                assert daemon.request("POST", "/v1/query?read_only=true", body).status == 403
        assert daemon.ids("SELECT id FROM notes WHERE n = 1", read_only=True) == ["a"]
    assert (database.collection_names(), notes.count()) == (["notes"], 1)
