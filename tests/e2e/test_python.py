"""The installed wheel, through pandas, LangChain and the MCP SDK. `./dev test` installs it."""

import asyncio
import datetime
import json
import os
import re
import subprocess
import sys
import sysconfig
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mcp
import numpy as np
import pandas as pd
import pytest

import csqld
from csqld.langchain import CsqldRetriever
from tests.support import pets
from tests.support.chroma import Chroma
from tests.support.daemon import Daemon
from tests.support.deployment import row
from tests.support.postgres import Postgres
from tests.support.process import REPOSITORY, children_of, free_port, wait_for
from tests.support.proxy import Response, running_proxy

SCRIPTS = Path(sysconfig.get_path("scripts"))
PAGE = (REPOSITORY / "docs" / "python.md").read_text()

pytestmark = pytest.mark.filterwarnings("ignore:pandas only supports SQLAlchemy")


@pytest.fixture(autouse=True)
def home_with_the_model(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("HOME", pets.ENVIRONMENT["HOME"])


@pytest.fixture
def connection(demo: Daemon) -> Iterator[csqld.Connection]:
    with csqld.connect(demo.http.url) as opened:
        yield opened


def call_tools(flags: list[str], *calls: tuple[str, dict[str, Any]]) -> list[Any]:
    """Each answer, or the text of its error."""

    async def session() -> list[Any]:
        server = mcp.StdioServerParameters(
            command=str(SCRIPTS / "csqld-mcp"), args=flags, env=dict(os.environ)
        )
        async with mcp.Client(server) as client:
            results: list[Any] = [await client.call_tool(*call) for call in calls]
        return [r.content[0].text if r.is_error else r.structured_content for r in results]

    return asyncio.run(session())


def test_the_command_searches_text_with_no_config(pets_database: Chroma, tmp_path: Path) -> None:
    command = [str(SCRIPTS / "csqld"), "query", *pets_database.flags(), pets.SEARCH]
    environment = {"HOME": os.environ["HOME"], "XDG_STATE_HOME": str(tmp_path)}
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True, timeout=60)
    assert pets.NOTES["cat"] in printed.splitlines()[2]


def test_the_examples_of_the_manual(
    pets_database: Chroma, capsys: pytest.CaptureFixture[str]
) -> None:
    ours = f'"{pets_database.http.url}", database="{pets_database.database}"'
    names: dict[str, Any] = {}
    examples = re.findall(r"```python\n(.*?)```\s*```text\n(.*?)```", PAGE, re.DOTALL)
    assert len(examples) == PAGE.count("```python")
    for code, shown in examples:
        exec(code.replace('"http://127.0.0.1:8000"', ours), names)
        assert capsys.readouterr().out == shown
    names["connection"].close()

    [settings] = re.findall(r"```json\n(.*?)```", PAGE, re.DOTALL)
    server = json.loads(settings)["mcpServers"]["chroma"]
    assert (server["command"], server["args"][0]) == ("csqld-mcp", "--chroma")
    [found] = call_tools(pets_database.flags(), ("query", {"sql": pets.SEARCH}))
    assert found["rows"][0] == {"id": "cat", "document": pets.NOTES["cat"]}


def test_pandas_gets_the_daemons_rows(connection: csqld.Connection, demo: Daemon) -> None:
    sql = "SELECT id, size_kb, tags, deprecated FROM sap_data WHERE model = :model ORDER BY id"
    expected = pd.DataFrame(demo.rows(sql, params={"model": "View"}))
    assert len(expected) > 1000
    pd.testing.assert_frame_equal(pd.read_sql(sql, connection, params={"model": "View"}), expected)
    chunks = pd.read_sql(sql, connection, params={"model": "View"}, chunksize=700)
    assert list(pd.concat(chunks)["id"]) == list(expected["id"])
    empty = pd.read_sql(f"{sql} LIMIT 0", connection, params={"model": "View"})
    assert list(empty.columns) == list(expected)


def test_parameters_keep_their_values(connection: csqld.Connection) -> None:
    for given, expected in [
        (2**63 - 1, 2**63 - 1),
        ("it's\n\u2028", "it's\n\u2028"),
        (None, None),
        (np.int64(3), 3),
        (np.array([0.5, 2.5], dtype=np.float32), [0.5, 2.5]),
        (datetime.date(2024, 3, 15), "2024-03-15"),
    ]:
        assert connection.execute("SELECT :x AS x", {"x": given}).fetchall() == [(expected,)]
    for missing in (float("nan"), pd.NaT, np.datetime64("NaT", "ns")):
        with pytest.raises(csqld.DataError, match=":x"):
            connection.execute("SELECT :x", {"x": missing})


def test_a_datetime_is_compared_as_an_instant(chroma: Chroma) -> None:
    database = chroma.new_database()
    database.fill("events", [row("a", t="2024-01-01 10:00:00"), row("b", t="2024-01-01T15:00:00Z")])
    ten = datetime.datetime(2024, 1, 1, 10)
    with csqld.connect(chroma=chroma.http.url, database=database.database) as opened:
        for test, value, ids in [
            ("t < :v", ten, []),
            ("t = :v", pd.Timestamp(ten), ["a"]),
            ("t > :v", np.datetime64(ten, "ns"), ["b"]),
            ("t IN :v", pd.Series([ten]), ["a"]),
            (
                "t = :v AND ':v' = ':' || 'v'",
                datetime.datetime.fromisoformat("2024-01-01T11:00+01:00"),
                ["a"],
            ),
        ]:
            found = opened.execute(f"SELECT id FROM events WHERE {test}", {"v": value})
            assert [id_ for (id_,) in found] == ids, test


def test_errors_and_warnings_are_pythons(connection: csqld.Connection) -> None:
    with pytest.raises(csqld.ProgrammingError, match="sap_data") as refusal:
        connection.execute("SELECT id FROM sap_dta")
    assert refusal.value.code == "unknown_table"
    with pytest.warns(csqld.Warning, match="no key modul") as caught:
        pd.read_sql("SELECT id FROM sap_data WHERE modul <> 'x'", connection)
    assert [each.filename for each in caught if each.category is csqld.Warning] == [__file__]
    with pytest.raises(csqld.OperationalError):
        csqld.connect(f"http://127.0.0.1:{free_port()}").execute("SELECT 1")
    with pytest.raises(csqld.ProgrammingError, match="chroma run"):
        csqld.connect(chroma="./folder")


def test_a_large_answer_is_not_held_whole(connection: csqld.Connection) -> None:
    def peak_of(sql: str) -> tuple[int, int]:
        tracemalloc.start()
        count = sum(1 for _ in connection.execute(sql))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return count, peak

    few, many = peak_of("SELECT * FROM sap_data LIMIT 3000"), peak_of("SELECT * FROM sap_data")
    assert (few[0], many[0]) == (3000, 30_000)
    assert many[1] < 2 * few[1]


@pytest.mark.parametrize("ending", [b"", b'{"error":{"code":"backend_failed","message":"m"}}\n'])
def test_a_stream_that_breaks_never_passes_for_whole(ending: bytes) -> None:
    with running_proxy(None) as fake, csqld.connect(fake.url) as opened:
        fake.interceptor = lambda _: Response(
            200, b'{"columns":["n"]}\n' + b"[1]\n" * 1500 + ending
        )
        cursor = opened.execute("SELECT n FROM t")
        for _ in range(2):
            with pytest.raises(csqld.OperationalError):
                cursor.fetchall()


def test_writes_count_their_rows(chroma: Chroma) -> None:
    database = chroma.new_database()
    with csqld.connect(chroma=chroma.http.url, database=database.database, writable=True) as opened:
        insert = "INSERT INTO made (id, embedding) VALUES (:id, :v)"
        rows = [{"id": name, "v": [1, 0]} for name in "abc"]
        assert opened.cursor().executemany(insert, rows).rowcount == 3
        assert opened.execute("/* two */ DELETE FROM made WHERE id < 'c'").rowcount == 2
        with pytest.warns(csqld.Warning, match="no transactions"):
            opened.rollback()
    assert database.collection("made").ids() == ["c"]


def test_a_private_daemon_ends_with_its_connection_or_process(chroma: Chroma) -> None:
    before = set(children_of(os.getpid()))
    with csqld.connect(chroma=chroma.http.url) as opened:
        assert len(set(children_of(os.getpid())) - before) == 1
    assert set(children_of(os.getpid())) == before
    with pytest.raises(csqld.InterfaceError):
        opened.cursor()

    script = f"import csqld; c = csqld.connect(chroma={chroma.http.url!r}); print(); input()"
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-uc", script], stdin=pipe, stdout=pipe) as owner:
        assert owner.stdout
        owner.stdout.readline()
        [daemon] = children_of(owner.pid)
        owner.kill()
    wait_for(lambda: not Path(f"/proc/{daemon}/exe").exists(), "the daemon to end")


def test_the_retriever_makes_documents_of_joined_rows(connection: csqld.Connection) -> None:
    sql = """SELECT s.id, s.document, s.metadata, g.user FROM sap_data s
        JOIN grants g ON g.team = s.team
        USING EMBEDDING (TEXT :query) WHERE g.user = :user TOPK 3"""
    retriever = CsqldRetriever(connection=connection, sql=sql, params={"user": "bob"})
    question = "vendor's invoice"
    expected = connection.execute(sql, {"user": "bob", "query": question}).fetchall()
    for found in (retriever.invoke(question), asyncio.run(retriever.ainvoke(question))):
        assert [(d.id, d.page_content, d.metadata) for d in found] == [
            (id_, text, keys | {"g.user": "bob"}) for id_, text, keys, _ in expected
        ]
    assert len(expected) == 3
    with pytest.raises(ValueError, match=":query"):
        CsqldRetriever(connection=connection, sql="SELECT * FROM t USING EMBEDDING (TEXT ':query')")


def test_an_agent_gets_bounded_answers_with_warnings(demo: Daemon) -> None:
    tables, keys, many, wide, warned, refused = call_tools(
        ["--url", demo.http.url, "--max-rows", "50"],
        ("list_tables", {}),
        ("describe_table", {"table": "sap_data"}),
        ("query", {"sql": "SELECT id FROM sap_data"}),
        ("query", {"sql": "SELECT :x AS x FROM sap_data LIMIT 40", "params": {"x": "x" * 9000}}),
        ("query", {"sql": "SELECT id FROM sap_data WHERE modul = 'MM'"}),
        ("describe_table", {"table": "it's\\"}),
    )
    assert "sap_data" in [each["name"] for each in tables["rows"]]
    assert "metadata.module" in [each["key"] for each in keys["rows"]]
    assert (len(many["rows"]), many["truncated"]) == (50, True)
    assert wide["rows"][0]["x"].endswith("[5000 more characters]")
    assert (len(wide["rows"]), wide["truncated"]) == (9, True)
    assert (warned["truncated"], "no key modul" in warned["warnings"][0]) == (False, True)
    assert "it's\\" in refused


def test_an_agent_writes_only_if_it_may(chroma: Chroma) -> None:
    database = chroma.new_database()
    notes = database.fill("notes", [row("a")])
    delete = ("query", {"sql": "/* SELECT */ DELETE FROM notes"})
    [refusal] = call_tools(database.flags(), delete)
    assert ("read" in refusal, notes.count()) == (True, 1)
    [done] = call_tools([*database.flags(), "--writable"], delete)
    assert (done["rows"], notes.count()) == ([{"affected": 1}], 0)


def test_a_url_of_postgresql_is_on_no_command_line(database: Postgres) -> None:
    database.run("CREATE TABLE t AS SELECT 7 id")
    before = set(children_of(os.getpid()))
    with csqld.connect(postgres=database.url_for("postgres:sesame")) as connection:
        assert connection.execute("SELECT id FROM t").fetchall() == [(7,)]
        [daemon] = set(children_of(os.getpid())) - before
        assert b"sesame" not in Path(f"/proc/{daemon}/cmdline").read_bytes()
