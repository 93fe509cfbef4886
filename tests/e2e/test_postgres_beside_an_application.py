"""A table of PostgreSQL has other writers. csqld must harm none."""

import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import wire
from tests.support.application import CONTENTS, TABLE, wait_for_a_lock, wait_for_rest
from tests.support.deployment import Deployment
from tests.support.postgres import CSQLD_SESSIONS, Postgres
from tests.support.process import wait_for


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
    deadline = ',"timeout_ms":3000' if end == "deadline" else ""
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


def test_an_unfinished_write_hides_nothing_of_theirs(site: Deployment, database: Postgres) -> None:
    database.run(TABLE)
    daemon = site.serve_postgres(database)
    with database.connect() as holder, holder.transaction(), wire.connect(daemon) as client:
        holder.execute("SELECT FROM t WHERE id = 1 FOR UPDATE")
        client.sendall(wire.post("UPDATE t SET n = n + 7"))
        wait_for_a_lock(database)
        database.run("DELETE FROM t WHERE id = 2")
        assert daemon.rows("SELECT id, n FROM t") == [{"id": 1, "n": 1}]
        daemon.server.process.send_signal(signal.SIGKILL)
        daemon.server.process.wait()
        wait_for(lambda: not database.statements_running(), "the statement to be cancelled")
    database.run("UPDATE t SET n = 5")
    assert site.start().rows("SELECT id, n FROM t") == [{"id": 1, "n": 5}]


def test_a_row_whose_primary_key_changes_is_read_once(
    site: Deployment, database: Postgres, background: ThreadPoolExecutor
) -> None:
    database.run("""
        CREATE TABLE t (turn int4 PRIMARY KEY, id int4, document text);
        INSERT INTO t SELECT n, n, repeat('x', 1000) FROM generate_series(1, 40000) n;
        CREATE INDEX ON t (id)""")
    daemon = site.serve_postgres(database)
    with wire.connect(daemon) as reader:
        with database.connect() as holder, holder.transaction():
            holder.execute("SELECT FROM t WHERE id = 1 FOR UPDATE")
            update = background.submit(daemon.query, "UPDATE t SET turn = 50000 WHERE id = 1")
            wait_for_a_lock(database)
            reader.sendall(wire.post("SELECT id, document FROM t", "Accept: text/csv"))
            reader.recv(1, socket.MSG_PEEK)
        update.result()
        lines = wire.read_reply(reader).text.splitlines()[1:]
    assert sorted(int(line.partition(",")[0]) for line in lines) == list(range(1, 40001))


@pytest.mark.parametrize(
    ("ours", "afterwards"),
    [
        ("DELETE FROM t WHERE who = 'old' AND id = 1", None),
        ("DELETE FROM t WHERE who IN (SELECT who FROM t WHERE id = 2)", None),
        ("UPDATE t SET n = 7 WHERE id = 1 AND who = (SELECT who FROM t WHERE id = 2)", None),
        ("UPDATE t SET n = length(who) + 7 WHERE id = 1", None),
        ("UPDATE t SET who = 'old', n = 7 WHERE id = 1", None),
        ("INSERT INTO t (id, who, n) VALUES (1, 'old', 7)", None),
        ("UPDATE t SET n = n + 6 WHERE id = 1", 7),
    ],
)
def test_a_change_is_made_only_if_what_it_read_still_holds(
    site: Deployment,
    database: Postgres,
    background: ThreadPoolExecutor,
    ours: str,
    afterwards: int | None,
) -> None:
    database.run(TABLE)
    daemon = site.serve_postgres(database)
    with database.connect() as application, application.transaction():
        application.execute("UPDATE t SET who = 'theirs' WHERE id = 1")
        sent = background.submit(daemon.send, ours)
        wait_for_a_lock(database)
    assert sent.result().status == (200 if afterwards else 409)
    assert database.run("SELECT who, n FROM t ORDER BY id") == [
        ("theirs", afterwards or 1),
        ("old", 2),
    ]


@pytest.mark.parametrize(
    ("setup", "ours"),
    [
        (
            "CREATE VIEW v AS SELECT id, who, n + 1 above FROM t",
            "UPDATE v SET who = 'ours' WHERE above = 2",
        ),
        (
            """CREATE VIEW v AS SELECT id, who, n FROM t LEFT JOIN (SELECT 1 other) o ON other = n;
            CREATE RULE u AS ON UPDATE TO v DO INSTEAD UPDATE t SET n = NEW.n WHERE id = OLD.id""",
            "UPDATE v SET n = n + 6 WHERE id = 1",
        ),
        (
            """CREATE VIEW v AS SELECT id, who, n FROM t LEFT JOIN (SELECT 1 other) o ON other = n;
            CREATE FUNCTION put() RETURNS trigger LANGUAGE plpgsql
              AS 'BEGIN UPDATE t SET n = NEW.n WHERE id = OLD.id; RETURN NEW; END';
            CREATE TRIGGER put INSTEAD OF UPDATE ON v FOR EACH ROW EXECUTE FUNCTION put()""",
            "UPDATE v SET n = n + 6 WHERE id = 1",
        ),
        (
            """INSERT INTO t VALUES (5);
            ALTER TABLE t ADD FOREIGN KEY (n) REFERENCES t ON DELETE SET NULL""",
            "UPDATE t SET who = 'ours' WHERE n = 1",
        ),
    ],
    ids=["computed column", "rule", "trigger", "key to itself"],
)
def test_that_is_so_through_a_view_or_a_foreign_key(
    site: Deployment, database: Postgres, background: ThreadPoolExecutor, setup: str, ours: str
) -> None:
    database.run(f"{TABLE}; {setup}")
    daemon = site.serve_postgres(database)
    with database.connect() as application, application.transaction():
        application.execute("UPDATE t SET n = 5 WHERE id = 1")
        refused = background.submit(daemon.error, 409, ours)
        wait_for_a_lock(database)
    refused.result()
    assert database.run("SELECT who, n FROM t WHERE id = 1") == [("old", 5)]


def test_that_is_so_for_a_later_batch_too(
    site: Deployment, database: Postgres, background: ThreadPoolExecutor
) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY, metadata jsonb);
        INSERT INTO t SELECT id, '{"a.n": 0}' FROM generate_series(1, 150) id""")
    daemon = site.serve_postgres(database)
    with database.connect() as application, application.transaction():
        application.execute("SELECT FROM t WHERE id = 1 FOR UPDATE")
        application.execute("""UPDATE t SET metadata = '{"a.n": 10}' WHERE id = 150""")
        refused = background.submit(daemon.error, 409, "UPDATE t SET m = metadata['a.n'] + 1")
        wait_for_a_lock(database)
    assert "changed the row 150" in refused.result()["message"]
    assert database.value("SELECT metadata FROM t WHERE id = 150") == {"a.n": 10}


@pytest.mark.parametrize("condition", ["", "WHERE who = 'old'"])
def test_a_row_that_they_delete_first_is_not_counted(
    site: Deployment, database: Postgres, background: ThreadPoolExecutor, condition: str
) -> None:
    database.run(f"{TABLE}; ALTER TABLE t ADD parent int4 REFERENCES t ON DELETE CASCADE")
    daemon = site.serve_postgres(database)
    with database.connect() as application, application.transaction():
        application.execute("DELETE FROM t WHERE id = 1")
        answer = background.submit(daemon.rows, f"DELETE FROM t {condition}")
        wait_for_a_lock(database)
    assert answer.result() == [{"affected": 1}]


@pytest.mark.parametrize("theirs", ["UPDATE base SET n = 1", "CREATE VIEW report AS TABLE base"])
def test_a_delete_by_id_from_a_view_asks_no_more_than_postgres_does(
    site: Deployment, database: Postgres, background: ThreadPoolExecutor, theirs: str
) -> None:
    role = f"deleter_{database.database}"
    database.run(f"""
        CREATE TABLE base (id int4 PRIMARY KEY, n int4); INSERT INTO base VALUES (1, 0);
        CREATE TABLE allowed AS SELECT id FROM base;
        CREATE VIEW t WITH (security_invoker) AS SELECT * FROM base WHERE id IN (TABLE allowed);
        CREATE ROLE {role} LOGIN; GRANT SELECT, DELETE ON base, t TO {role};
        GRANT SELECT ON allowed TO {role}""")
    daemon = site.serve_postgres(database, url=database.url_for(role))
    with database.connect() as application, application.transaction():
        application.execute(f"SELECT FROM base FOR UPDATE; {theirs}".encode())
        answer = background.submit(daemon.rows, "DELETE FROM t WHERE id = 1")
        wait_for_a_lock(database)
    assert (answer.result(), database.ids("base")) == ([{"affected": 1}], [])
