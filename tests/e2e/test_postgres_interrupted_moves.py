"""A row that enters or leaves PostgreSQL, while other programs write and things fail."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.application import wait_for_a_lock, wait_for_rest
from tests.support.http_client import Json
from tests.support.postgres import CSQLD_SESSIONS
from tests.support.process import wait_for
from tests.support.proxy import Call, Response
from tests.support.split_table import Stores, kill, seen_by

REBUILD = "REBUILD TABLE t WITH repartition = TRUE"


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
    prepared = f"{CSQLD_SESSIONS} AND query LIKE '%pg_current_xact_id%' AND state <> 'active'"
    ended: list[Json] = []
    one_at_a_time = threading.Lock()  # the lease is renewed by an `add` too

    def end_a_transaction(call: Call) -> None:
        both = (each.run(f"SELECT pid {prepared}") for each in (stores.near, stores.far))
        with one_at_a_time:
            if call.operation == "add" and not ended and all(both):
                end = f"SELECT pg_terminate_backend(pid, 5000) {prepared}"
                ended.append(stores.database_of(failing).value(end))

    with stores.site.proxy.intercepting(end_a_transaction):
        daemon.error(502, f"UPDATE t SET home = '{target}'")
    stores.expect_at_rest(daemon, ("a", "old", home), ("b", "old", home))


@pytest.mark.parametrize(
    "migration",
    [
        "ALTER TABLE cold ADD note text; UPDATE cold SET note = 'theirs'",
        "CREATE TABLE child (id text REFERENCES cold ON DELETE CASCADE)",
    ],
    ids=["column", "foreign key"],
)
def test_a_migration_stops_a_move_that_is_under_way(
    stores: Stores, background: ThreadPoolExecutor, migration: str
) -> None:
    stores.fill("cold")
    daemon = stores.serve()
    with stores.site.proxy.holding(lambda call: call.operation == "upsert") as held:
        refused = background.submit(daemon.error, 409, "UPDATE t SET home = 'hot'")
        wait_for(lambda: held, "the upsert")
        stores.near.run(migration)
    assert "have just been changed" in refused.result()["message"]
    stores.expect_at_rest(daemon, ("a", "old", "cold"), ("b", "old", "cold"))
