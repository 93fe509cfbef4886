"""Connections to PostgreSQL: how many, how secure, and what happens when either end goes away."""

import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.e2e.test_without_a_daemon import rows, run
from tests.support import wire
from tests.support.certificates import issue, new_authority
from tests.support.chroma import Chroma
from tests.support.deployment import Deployment, row
from tests.support.http_client import LOOPBACK
from tests.support.postgres import CSQLD_SESSIONS, GUARDED_ROLE, Postgres, running_postgres
from tests.support.process import free_port, wait_for

SLOW = "CREATE VIEW slow AS SELECT 1 id FROM pg_sleep(600); CREATE TABLE t AS SELECT 1 id"


def test_a_deadline_cancels_the_statement(site: Deployment, database: Postgres) -> None:
    database.run(SLOW)
    daemon = site.serve_postgres(database, limits={"max_concurrent_reads": 1})
    for _ in range(3):
        assert "slow" in daemon.error(504, "SELECT id FROM slow", timeout_ms=100)["message"]
        assert daemon.ids("SELECT id FROM t") == [1]
    wait_for(lambda: not database.statements_running(), "the statements to end")


def test_so_does_a_client_that_leaves(site: Deployment, database: Postgres) -> None:
    database.run(SLOW)
    daemon = site.serve(
        {"slow": {"collections": ["slow"]}},
        backends={"main": database.backend_config()},
        limits={"timeout_ms": 600_000},
    )
    with wire.connect(daemon) as client:
        client.sendall(wire.post("SELECT id FROM slow"))
        wait_for(database.statements_running, "the statement to start")
    wait_for(lambda: not database.statements_running(), "the statement to end")


def test_the_pool_is_bounded_and_one_table_cannot_take_it(
    site: Deployment, database: Postgres, background: ThreadPoolExecutor
) -> None:
    database.run("CREATE TABLE locked AS SELECT 1 id; CREATE TABLE t AS SELECT 2 id")
    daemon = site.serve_postgres(database, limits={"max_concurrent_reads": 4})
    with database.connect() as holder, holder.transaction():
        holder.execute("LOCK locked")
        waiting = [background.submit(daemon.ids, "SELECT id FROM locked") for _ in range(12)]
        wait_for(lambda: len(database.statements_running()) == 2, "half of the pool to wait")
        for _ in range(20):
            assert daemon.ids("SELECT id FROM t") == [2]
    assert [each.result() for each in waiting] == [[1]] * 12
    assert database.value(f"SELECT count(*) {CSQLD_SESSIONS}") == 3


@pytest.mark.usefixtures("postgres")
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGQUIT], ids=["shutdown", "crash"])
def test_a_restart_is_survived(site: Deployment, how: signal.Signals) -> None:
    with running_postgres() as database:
        database.run("CREATE TABLE people (id int4 PRIMARY KEY); INSERT INTO people VALUES (1)")
        daemon = site.serve_postgres(database)
        database.server.stop(how)
        database.server.start()
        daemon.query("INSERT INTO people (id) VALUES (2)")
        database.server.stop(how)
        assert "people" in daemon.error(502, "SELECT id FROM people")["message"]
        database.server.start()
        assert daemon.ids("SELECT id FROM people ORDER BY id") == [1, 2]


def test_a_read_whose_connection_is_ended_is_sent_again(
    site: Deployment, database: Postgres, background: ThreadPoolExecutor
) -> None:
    database.run("CREATE TABLE t AS SELECT 1 id")
    daemon = site.serve_postgres(database)
    with database.connect() as holder, holder.transaction():
        holder.execute("LOCK t")
        waiting = background.submit(daemon.ids, "SELECT id FROM t")
        wait_for(database.statements_running, "the read to wait")
        database.run(f"SELECT pg_terminate_backend(pid, 5000) {CSQLD_SESSIONS}")
    assert waiting.result() == [1]


@pytest.mark.usefixtures("postgres")
def test_tls_and_passwords_are_libpq_s(csqld: Path, tmp_path: Path) -> None:
    authority, stranger = new_authority(tmp_path, "authority"), new_authority(tmp_path, "stranger")
    with running_postgres(tls=issue(authority, "server", f"IP:{LOOPBACK}")) as database:
        database.run(f"""
            CREATE ROLE {GUARDED_ROLE} LOGIN SUPERUSER PASSWORD 'open sesame';
            CREATE TABLE t AS SELECT n id, repeat('x', 3000) AS document
            FROM generate_series(1, 2000) n""")

        def url(password: str, trusted: Path) -> str:
            options = f"?sslmode=verify-full&sslrootcert={trusted}"
            return database.url_for(f"{GUARDED_ROLE}:{password}") + options

        total = "SELECT SUM(length(document)) AS n FROM t"
        good = url("open%20sesame", authority.certificate)
        assert rows(csqld, "--postgres", "env:URL", total, URL=good) == [{"n": 6_000_000}]
        for bad, words in (
            (url("sesame", authority.certificate), "password authentication failed"),
            (url("open%20sesame", stranger.certificate), "certificate"),
        ):
            done = run(csqld, "query", "--postgres", bad, total)
            assert (done.returncode, words in done.stderr, "sesame" in done.stderr) == (
                3,
                True,
                False,
            )


@pytest.mark.parametrize(
    ("url", "status", "words"),
    [
        ("postgresql://ann:sesame@127.0.0.1:FREE/db", 3, "127.0.0.1"),
        ("host=127.0.0.1 port=FREE password=sesame", 3, "127.0.0.1"),
        ("postgresql://ann:sesame%zz@127.0.0.1:FREE/db", 2, "--postgres"),
        ("postgresql://ann:sesame@127.0.0.1:FREE/db?colour=red", 2, "--postgres"),
        ("postgresql+psycopg://ann:sesame@127.0.0.1:FREE/db?colour=red", 2, "--postgres"),
        ("mysql://ann:sesame@127.0.0.1:FREE/db", 2, "--postgres"),
        ("env:NOT_SET", 2, "NOT_SET"),
    ],
)
def test_a_bad_url_is_named_without_its_password(
    csqld: Path, url: str, status: int, words: str
) -> None:
    done = run(csqld, "query", "--postgres", url.replace("FREE", str(free_port())), "SHOW TABLES")
    assert (done.returncode, words in done.stderr, "sesame" in done.stderr) == (
        status,
        True,
        False,
    ), done.stderr


def test_nor_does_a_mistyped_flag_show_one(csqld: Path) -> None:
    for url in ("postgresql://ann:sesame@127.0.0.1/db", "host=127.0.0.1 password=sesame"):
        done = run(csqld, "query", f"--postgress={url}", "SHOW TABLES")
        assert (done.returncode, "--postgress" in done.stderr, "sesame" in done.stderr) == (
            2,
            True,
            False,
        )


def test_a_flag_picks_the_schema(csqld: Path, database: Postgres) -> None:
    database.run("CREATE SCHEMA app; CREATE TABLE app.t AS SELECT 7 id")
    assert rows(csqld, "--postgres", database.url, "--schema", "app", "SELECT id FROM t") == [
        {"id": 7}
    ]


def test_both_stores_need_no_config(csqld: Path, chroma: Chroma, database: Postgres) -> None:
    source = chroma.new_database()
    source.fill("chunks", [row("a", doc=1), row("b", doc=2)])
    database.run("CREATE TABLE docs AS SELECT 2 id, 'two' title")
    assert rows(csqld, "--postgres", database.url, "SELECT title FROM docs") == [{"title": "two"}]
    both = [*source.flags(), "--postgres", database.url]
    join = "SELECT c.id AS id, title FROM chunks c JOIN docs d ON d.id = c.doc"
    assert rows(csqld, *both, join) == [{"id": "b", "title": "two"}]
    copy = "INSERT INTO postgres/copy SELECT * FROM chunks"
    assert rows(csqld, *both, "--writable", copy) == [{"affected": 2}]
    assert database.ids("copy") == ["a", "b"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"schema": "none"}, "schema none"),
        ({"columns": {"gone": {"id": "n"}}}, "table gone"),
        ({"columns": {"t": {"id": "idd"}}}, "column idd"),
    ],
)
def test_check_finds_what_is_not_there(
    site: Deployment, database: Postgres, settings: dict[str, object], words: str
) -> None:
    database.run("CREATE TABLE t AS SELECT 1 id")
    site.configure(
        {}, backends={"main": database.backend_config(expose_collections=True, **settings)}
    )
    done = run(site.binary, "check", "--config", site.config_path)
    assert (done.returncode, words in done.stderr) == (1, True), done.stderr
