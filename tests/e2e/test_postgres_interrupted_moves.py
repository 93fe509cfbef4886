"""A row that enters or leaves PostgreSQL, while other programs write and things fail."""

import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pytest

from tests.support.application import wait_for_a_lock, wait_for_rest
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, row
from tests.support.http_client import Json
from tests.support.postgres import CSQLD_SESSIONS, Postgres
from tests.support.process import wait_for
from tests.support.proxy import Call, Response

# Each collection holds the rows whose `home` is its name.
HOMES = {"hot": ["hot"], "cold": ["pg/cold"], "warm": ["pg/warm"], "far": ["pg2/far"]}
BRIEF = {"lease_ms": 200, "settle_ms": 300}
REBUILD = "REBUILD TABLE t WITH repartition = TRUE"


@dataclass(frozen=True)
class Stores:
    """The table `t`, over one collection of Chroma and three tables in two databases."""

    site: Deployment
    near: Postgres
    far: Postgres

    def database_of(self, home: str) -> Postgres:
        return self.far if home == "far" else self.near

    def fill(self, where: str, home: str | None = None) -> None:
        """With the rows `a` and `b`, which belong where they are unless `home` says otherwise."""
        rows = [row(name, document="old", home=home or where) for name in "ab"]
        for name in HOMES:
            own = rows if name == where else []
            if name == "hot":
                self.site.chroma.fill(name, own, "l2")
            else:
                self.database_of(name).fill(name, own)

    def serve(self, **state: Json) -> Daemon:
        rule = {"type": "map", "key": "home", "values": HOMES}
        return self.site.serve(
            {"t": {"backend": "main", "writable": True, "routing": [rule]}},
            backends={
                "main": self.site.backend(),
                "pg": self.near.backend_config(space="l2"),
                "pg2": self.far.backend_config(space="l2"),
            },
            state=BRIEF | (state or {"path": "state"}),
        )

    def held(self) -> list[tuple[str, str, str]]:
        rows = [(r["id"], r["document"], "hot") for r in self.site.chroma.collection("hot").rows()]
        for name in ("cold", "warm", "far"):
            rows += self.database_of(name).run(f"SELECT id, document, '{name}' FROM {name}")
        return sorted(rows)

    def expect_at_rest(self, daemon: Daemon, *rows: tuple[str, str, str]) -> None:
        wait_for_rest(daemon, self.near)
        assert (self.held(), seen_by(daemon)) == (list(rows), list(rows))


def seen_by(daemon: Daemon) -> list[tuple[str, str, str]]:
    rows = daemon.rows("SELECT id, document, _collection AS at FROM t ORDER BY id")
    return [(each["id"], each["document"], each["at"].rpartition("/")[2]) for each in rows]


def kill(daemon: Daemon) -> None:
    daemon.server.process.send_signal(signal.SIGKILL)
    daemon.server.process.wait()


@pytest.fixture
def stores(site: Deployment, database: Postgres) -> Stores:
    return Stores(site, database, database.new_database())


@pytest.mark.parametrize("target", ["hot", "warm", "far"])
@pytest.mark.parametrize("ours", ["UPDATE t SET home = '{}'", REBUILD])
@pytest.mark.parametrize(
    ("theirs", "left"),
    [
        ("UPDATE cold SET document = 'theirs' WHERE id = 'a'", [("a", "theirs", "cold")]),
        ("DELETE FROM cold WHERE id = 'a'", []),
    ],
    ids=["changed", "deleted"],
)
def test_a_row_that_another_program_touches_does_not_move(
    stores: Stores,
    background: ThreadPoolExecutor,
    target: str,
    ours: str,
    theirs: str,
    left: list[tuple[str, str, str]],
) -> None:
    stores.fill("cold", home=target if ours == REBUILD else None)
    daemon = stores.serve()
    with stores.near.connect() as application, application.transaction():
        application.execute(theirs.encode())
        refused = background.submit(daemon.error, 409, ours.format(target))
        wait_for_a_lock(stores.near)
    assert "changed the row" in refused.result()["message"]
    stores.expect_at_rest(daemon, *left, ("b", "old", "cold"))


@pytest.mark.parametrize("target", ["hot", "warm", "far"])
def test_a_move_that_is_killed_undoes_nothing_of_theirs(
    stores: Stores, background: ThreadPoolExecutor, target: str
) -> None:
    stores.fill("cold")
    daemon = stores.serve()
    with stores.near.connect() as application, application.transaction():
        application.execute("UPDATE cold SET document = 'theirs' WHERE id = 'a'")
        background.submit(daemon.send, f"UPDATE t SET home = '{target}'")
        wait_for_a_lock(stores.near)
        kill(daemon)
        wait_for(lambda: not stores.near.statements_running(), "the statement to be cancelled")
    stores.near.run("DELETE FROM cold WHERE id = 'b'")
    stores.expect_at_rest(stores.site.start(), ("a", "theirs", "cold"))


def test_a_row_that_they_insert_first_is_kept(
    stores: Stores, background: ThreadPoolExecutor
) -> None:
    stores.fill("warm")
    daemon = stores.serve()
    with stores.near.connect() as application, application.transaction():
        application.execute("""INSERT INTO cold VALUES ('a', 'theirs', '{"home": "cold"}')""")
        refused = background.submit(daemon.error, 400, "UPDATE t SET home = 'cold'")
        wait_for_a_lock(stores.near)
    assert "cold_pkey" in refused.result()["message"]
    wait_for_rest(daemon, stores.near)
    assert stores.held() == [("a", "old", "warm"), ("a", "theirs", "cold"), ("b", "old", "warm")]


def test_a_move_that_is_killed_after_its_commit_is_finished(
    stores: Stores, background: ThreadPoolExecutor
) -> None:
    stores.fill("hot")
    daemon = stores.serve()
    with stores.site.proxy.holding(lambda call: call.operation == "delete") as held:
        background.submit(daemon.send, "UPDATE t SET home = 'cold'")
        wait_for(lambda: held, "the delete")
        kill(daemon)
    stores.near.run("UPDATE cold SET document = 'theirs' WHERE id = 'a'")
    stores.expect_at_rest(stores.site.start(), ("a", "theirs", "cold"), ("b", "old", "cold"))


def test_a_copy_that_chroma_will_not_delete_is_hidden(stores: Stores) -> None:
    stores.fill("hot")
    daemon = stores.serve()
    with stores.site.proxy.intercepting(
        lambda call: Response(500) if call.operation == "delete" else None
    ):
        assert daemon.rows("UPDATE t SET home = 'cold'") == [{"affected": 2}]
        stores.near.run("DELETE FROM cold WHERE id = 'a'; UPDATE cold SET document = 'theirs'")
        assert seen_by(daemon) == [("b", "theirs", "cold")]
    stores.expect_at_rest(daemon, ("b", "theirs", "cold"))


@pytest.mark.parametrize(("source", "target"), [("hot", "cold"), ("cold", "far"), ("far", "cold")])
def test_a_deferred_constraint_stops_the_whole_move(
    stores: Stores, source: str, target: str
) -> None:
    stores.fill(source)
    stores.database_of(target).run(
        f"ALTER TABLE {target} ADD UNIQUE (document) DEFERRABLE INITIALLY DEFERRED"
    )
    daemon = stores.serve()
    assert "document_key" in daemon.error(400, f"UPDATE t SET home = '{target}'")["message"]
    stores.expect_at_rest(daemon, ("a", "old", source), ("b", "old", source))


# The backend `pg` commits before `pg2`.
@pytest.mark.parametrize(
    ("source", "target", "failing", "home"),
    [
        ("cold", "far", "cold", "cold"),
        ("far", "cold", "cold", "far"),
        ("cold", "far", "far", "far"),
        ("far", "cold", "far", "cold"),
    ],
)
def test_a_row_is_there_once_if_one_of_two_commits_fails(
    stores: Stores, source: str, target: str, failing: str, home: str
) -> None:
    stores.fill(source)
    daemon = stores.serve(backend="main")
    prepared = f"{CSQLD_SESSIONS} AND query LIKE 'SET CONSTRAINTS%'"
    ended: list[Json] = []

    def end_a_transaction(call: Call) -> None:
        both = (each.run(f"SELECT pid {prepared}") for each in (stores.near, stores.far))
        if call.operation == "add" and not ended and all(both):
            end = f"SELECT pg_terminate_backend(pid, 5000) {prepared}"
            ended.append(stores.database_of(failing).value(end))

    with stores.site.proxy.intercepting(end_a_transaction):
        daemon.error(502, f"UPDATE t SET home = '{target}'")
    stores.expect_at_rest(daemon, ("a", "old", home), ("b", "old", home))
