"""A table of PostgreSQL has other writers, triggers and foreign keys. csqld must harm none."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import wire
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment
from tests.support.postgres import CSQLD_SESSIONS, Postgres
from tests.support.process import wait_for

TABLE = """
CREATE TABLE t (id int4 PRIMARY KEY, who text, n int4 UNIQUE, exact numeric);
CREATE TABLE child (id int4 PRIMARY KEY REFERENCES t ON DELETE CASCADE);
INSERT INTO t VALUES (1, 'old', 1, 0.12345678901234567890123), (2, 'old', 2, 'NaN');
INSERT INTO child VALUES (1), (2)"""
CONTENTS = "SELECT t::text, (SELECT count(*) FROM child c WHERE c.id = t.id) FROM t ORDER BY id"
BY_N = {
    "type": "range",
    "key": "n",
    "ranges": [{"collection": "t", "to": 100}, {"collection": "high", "from": 100}],
}


def wait_for_a_lock(database: Postgres) -> None:
    waiting = f"SELECT pid {CSQLD_SESSIONS} AND wait_event_type = 'Lock'"
    wait_for(lambda: database.run(waiting), "csqld to wait for the application")


def wait_for_rest(daemon: Daemon, database: Postgres) -> None:
    wait_for(lambda: not database.statements_running(), "csqld's statements to end")
    wait_for(lambda: "journal" not in str(daemon.plan("SELECT * FROM t")), "the entry to be closed")


@pytest.mark.parametrize(
    ("theirs", "ours", "status"),
    [
        (
            "INSERT INTO t VALUES (3); INSERT INTO child VALUES (3)",
            "INSERT INTO t (id) VALUES (3)",
            400,
        ),
        ("UPDATE t SET who = 'new' WHERE id = 1", "UPDATE t SET n = 2 WHERE id = 1", 400),
        ("DELETE FROM t WHERE id = 1", "UPDATE t SET n = n + 7", 409),
    ],
)
def test_a_refused_write_undoes_nothing_of_theirs(
    site: Deployment,
    database: Postgres,
    background: ThreadPoolExecutor,
    theirs: str,
    ours: str,
    status: int,
) -> None:
    database.run(TABLE)
    daemon = site.serve_postgres(database)
    with database.connect() as application, application.transaction():
        application.execute(theirs.encode())
        expected = application.execute(CONTENTS).fetchall()
        refused = background.submit(daemon.error, status, ours)
        wait_for_a_lock(database)
    refused.result()
    wait_for_rest(daemon, database)
    assert database.run(CONTENTS) == expected
    assert daemon.ids("SELECT id FROM t ORDER BY id") == database.ids("t")


@pytest.mark.parametrize("end", ["kill", "lost connection", "deadline", "client leaves"])
def test_nor_does_one_that_is_cut_off(site: Deployment, database: Postgres, end: str) -> None:
    database.run(TABLE)
    daemon = site.serve_postgres(database)
    deadline = ',"timeout_ms":1000' if end == "deadline" else ""
    with (
        database.connect() as application,
        application.transaction(),
        wire.connect(daemon) as client,
    ):
        application.execute("UPDATE t SET who = 'new' WHERE id = 2")
        client.sendall(wire.post(f'{{"query":"UPDATE t SET n = n + 7"{deadline}}}'))
        wait_for_a_lock(database)
        if end == "kill":
            daemon.server.process.send_signal(signal.SIGKILL)
        elif end == "lost connection":
            database.run(f"SELECT pg_terminate_backend(pid) {CSQLD_SESSIONS}")
            assert wire.read_reply(client).status == 502
        elif end == "deadline":
            assert wire.read_reply(client).status == 504
        client.close()
        wait_for(lambda: not database.statements_running(), "the statement to be cancelled")
    database.run("DELETE FROM t WHERE id = 1")
    daemon = site.start() if end == "kill" else daemon
    wait_for_rest(daemon, database)
    assert database.run(CONTENTS) == [("(2,new,2,NaN)", 1)]
    assert daemon.rows("SELECT who, n FROM t") == [{"who": "new", "n": 2}]


def test_a_delete_that_a_trigger_partly_skips_is_rolled_back(
    site: Deployment, database: Postgres
) -> None:
    database.run(f"""{TABLE};
        CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER skip BEFORE DELETE ON t FOR EACH ROW WHEN (OLD.id = 2)
          EXECUTE FUNCTION skip()""")
    before = database.run(CONTENTS)
    assert "trigger" in site.serve_postgres(database).error(409, "DELETE FROM t")["message"]
    assert database.run(CONTENTS) == before


def test_a_write_to_two_tables_is_undone_if_one_refuses(
    site: Deployment, database: Postgres
) -> None:
    database.run(f"""{TABLE};
        CREATE TABLE high (LIKE t INCLUDING ALL, CHECK (who <> 'new'));
        INSERT INTO high VALUES (3, 'old', 100)""")
    before = database.run(CONTENTS)
    tables = {"both": {"writable": True, "routing": [BY_N]}}
    daemon = site.serve(
        tables, backends={"main": database.backend_config(limits={"max_concurrent_reads": 1})}
    )
    daemon.error(400, "UPDATE both SET who = 'new'")
    assert daemon.rows("SELECT DISTINCT who FROM both") == [{"who": "old"}]
    assert database.run(CONTENTS) == before


def test_a_move_that_would_cascade_is_refused(site: Deployment, database: Postgres) -> None:
    database.run(f"{TABLE}; CREATE TABLE high (LIKE t INCLUDING ALL)")
    before = database.run(CONTENTS)
    daemon = site.serve(
        {"both": {"writable": True, "routing": [BY_N]}},
        backends={"main": database.backend_config()},
    )
    for sql in ("UPDATE both SET n = 100 WHERE id = 1", "INSERT INTO both (id, n) VALUES (1, 100)"):
        assert "rows of child" in daemon.error(409, sql)["message"]
    assert (database.run(CONTENTS), database.ids("high")) == (before, [])
    assert daemon.rows("DELETE FROM both WHERE id = 1") == [{"affected": 1}]


def test_a_row_is_routed_by_the_value_that_is_stored(site: Deployment, database: Postgres) -> None:
    for name in ("early", "late"):
        database.run(f"CREATE TABLE {name} (id text PRIMARY KEY, at timestamptz)")
    ranges = [{"collection": "early", "to": "2024"}, {"collection": "late", "from": "2024"}]
    table = {"writable": True, "routing": [{"type": "range", "key": "at", "ranges": ranges}]}
    daemon = site.serve({"t": table}, backends={"main": database.backend_config()})
    insert = "INSERT INTO t (id, at) VALUES ('a', '{}')"
    message = daemon.error(400, insert.format("2023-12-31T23:00:00-05:00"))["message"]
    assert "2024-01-01T04:00:00Z" in message
    daemon.query(insert.format("2024-01-01 04:00"))
    assert (database.ids("early"), database.ids("late")) == ([], ["a"])


def test_a_generated_column_cannot_take_a_row_past_a_token(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY, org text,
          tenant text GENERATED ALWAYS AS (lower(org)) STORED)""")
    tokens = [{"token": "secret", "role": "write", "filter": "tenant = 'a'"}]
    tables = {"t": {"collections": ["t"], "writable": True}}
    daemon = site.serve(
        tables, backends={"main": database.backend_config()}, tokens=tokens
    ).with_token("secret")
    daemon.query("INSERT INTO t (id, org, tenant) VALUES (1, 'A', 'a')")
    daemon.error(403, "INSERT INTO t (id, org, tenant) VALUES (2, 'B', 'a')")
    daemon.error(403, "UPDATE t SET org = 'B'")
    assert database.run("TABLE t") == [(1, "A", "a")]


def test_rows_are_inserted_in_their_order(site: Deployment, database: Postgres) -> None:
    database.run("CREATE TABLE t (id int4 PRIMARY KEY, parent int4 REFERENCES t, x int4)")
    rows = ", ".join(f"({n}, {n - 1 or 'NULL'}, {n % 2 or 'NULL'})" for n in range(1, 2500))
    site.serve_postgres(database).query(f"INSERT INTO t (id, parent, x) VALUES {rows}")
    assert database.ids("t") == list(range(1, 2500))


def test_a_write_does_not_turn_one_kind_into_another(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TABLE t AS SELECT 1 id, '[1]'::jsonb metadata, ARRAY[1] AS list;
        CREATE MATERIALIZED VIEW fixed AS TABLE t""")
    daemon = site.serve_postgres(database)
    assert "no object" in daemon.error(409, "UPDATE t SET added = 1")["message"]
    assert "cannot hold" in daemon.error(400, "UPDATE t SET list = ['7']")["message"]
    assert "materialized view" in daemon.error(400, "DELETE FROM fixed")["message"]
    assert database.run("TABLE t") == [(1, [1], [1])]
