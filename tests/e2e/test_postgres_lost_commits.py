"""A commit that PostgreSQL never gets, or never confirms, while other programs write."""

import signal

import pytest

from tests.support.application import SPLIT, serve_both, wait_for_rest
from tests.support.commit_relay import Lose, relaying
from tests.support.deployment import Deployment, row
from tests.support.postgres import Postgres, running_postgres
from tests.support.process import wait_for
from tests.support.split_table import Stores, kill

INSERT = "INSERT INTO t (id, document, embedding, home) VALUES "
TO_FAR = "UPDATE t SET home = 'far'"


def test_their_update_is_not_taken_for_the_commit(stores: Stores) -> None:
    stores.fill("cold")
    sql = INSERT + "('a', 'new', [0, 1], 'cold'), ('h', 'new', [0, 1], 'hot')"
    stores.die_at_commit(stores.near_relay, Lose.COMMIT, sql)
    stores.near.run("UPDATE cold SET document = 'theirs' WHERE id = 'a'")
    stores.expect_at_rest(stores.site.start(), ("a", "theirs", "cold"), ("b", "old", "cold"))


def test_their_delete_does_not_hide_the_commit(stores: Stores) -> None:
    stores.fill("hot")
    sql = INSERT + "('a', 'new', [0, 1], 'cold'), ('b', 'new', [0, 1], 'hot')"
    stores.die_at_commit(stores.near_relay, Lose.REPLY, sql)
    stores.near.run("DELETE FROM cold")
    stores.expect_at_rest(stores.site.start(), ("b", "new", "hot"))


def test_a_row_that_they_delete_after_no_commit_stays_deleted(stores: Stores) -> None:
    stores.fill("cold")
    stores.die_at_commit(stores.near_relay, Lose.COMMIT, TO_FAR)
    stores.near.run("DELETE FROM cold WHERE id = 'a'")
    stores.expect_at_rest(stores.site.start(), ("b", "old", "cold"))


def test_what_they_do_after_both_commits_stands(stores: Stores) -> None:
    stores.fill("cold")
    stores.die_at_commit(stores.far_relay, Lose.REPLY, TO_FAR)
    stores.far.run("DELETE FROM far WHERE id = 'a'")
    stores.near.run("""INSERT INTO cold VALUES ('b', 'theirs', '{"home": "cold"}')""")
    wait_for_rest(stores.site.start(), stores.near)
    assert stores.held() == [("b", "old", "far"), ("b", "theirs", "cold")]


def test_half_a_move_is_taken_back_if_they_have_changed_the_row(stores: Stores) -> None:
    stores.fill("far")
    stores.near.run("ALTER TABLE cold ADD created timestamptz NOT NULL DEFAULT now()")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, "UPDATE t SET home = 'cold'")
    stores.far.run("UPDATE far SET document = 'theirs' WHERE id = 'a'")
    stores.expect_at_rest(stores.site.start(), ("a", "theirs", "far"), ("b", "old", "cold"))


@pytest.mark.parametrize(
    "obstacle",
    [
        "CREATE TABLE child (id text REFERENCES far ON DELETE CASCADE)",
        """CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER skip BEFORE DELETE ON far FOR EACH ROW EXECUTE FUNCTION skip()""",
    ],
    ids=["cascade", "trigger"],
)
def test_half_a_move_is_taken_back_if_the_old_copy_must_stay(stores: Stores, obstacle: str) -> None:
    stores.fill("far")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, "UPDATE t SET home = 'cold'")
    stores.far.run(obstacle)
    stores.expect_at_rest(stores.site.start(), ("a", "old", "far"), ("b", "old", "far"))


def test_both_copies_stay_only_if_they_have_changed_apart(stores: Stores) -> None:
    stores.fill("far")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, "UPDATE t SET home = 'cold'")
    for database, table in ((stores.far, "far"), (stores.near, "cold")):
        database.run(f"ALTER TABLE {table} ADD n int4 DEFAULT 1")
        database.run(f"UPDATE {table} SET document = '{table}' WHERE id = 'a'")
    daemon = stores.site.start()
    stores_hold = [("a", "cold", "cold"), ("a", "far", "far"), ("b", "old", "cold")]
    wait_for_rest(daemon, stores.near)
    assert stores.held() == stores_hold
    daemon.server.wait_for_line("stays in two tables")


def test_a_repair_is_made_only_once(stores: Stores) -> None:
    stores.fill("cold")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_FAR)
    with stores.far.connect() as application, application.transaction():
        application.execute("LOCK far IN SHARE MODE")
        daemon = stores.site.start()
        stores.far_relay.lose(Lose.REPLY, lambda: kill(daemon))
    wait_for(lambda: stores.far.ids("far"), "the repair")
    stores.far.run("DELETE FROM far WHERE id = 'a'")
    stores.expect_at_rest(stores.site.start(), ("b", "old", "far"))


def test_a_clean_restart_leaves_no_doubt(stores: Stores) -> None:
    stores.fill("cold")
    stores.die_at_commit(stores.near_relay, Lose.REPLY, "UPDATE t SET home = 'hot' WHERE id = 'a'")
    stores.near.server.stop()
    stores.near.server.start()
    stores.near.run("""INSERT INTO cold VALUES ('a', 'theirs', '{"home": "cold"}')""")
    wait_for_rest(stores.site.start(), stores.near)
    assert stores.held() == [("a", "old", "hot"), ("a", "theirs", "cold"), ("b", "old", "cold")]


def test_half_a_move_that_cannot_be_finished_is_taken_back(stores: Stores) -> None:
    stores.fill("cold")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_FAR)
    # Or a replay that the DROP interrupts could take one row back, and finish the other's move.
    stores.far.run("ALTER TABLE far ADD CONSTRAINT no_a_or_b CHECK (id NOT IN ('a', 'b'))")
    stores.near.run("ALTER TABLE cold ADD CONSTRAINT no_a CHECK (id <> 'a')")
    daemon = stores.site.start()
    message = daemon.error(503, "DELETE FROM t WHERE id = 'b'")["message"]
    assert "half moved" in message
    assert "no_a" in message
    stores.near.run("ALTER TABLE cold DROP CONSTRAINT no_a")
    stores.expect_at_rest(daemon, ("a", "old", "cold"), ("b", "old", "cold"))


@pytest.mark.parametrize(("lost", "home"), [(Lose.COMMIT, "hot"), (Lose.REPLY, "cold")])
def test_a_move_is_judged_rightly_after_a_crash_of_the_server(
    site: Deployment, database: Postgres, lost: Lose, home: str
) -> None:
    with running_postgres("wal_writer_delay=10s") as own:
        near = own.new_database()
        with relaying(near) as near_relay, relaying(database) as far_relay:
            stores = Stores(site, near, database, near_relay, far_relay)
            stores.fill("hot")
            near.run("""INSERT INTO cold VALUES ('c', 'old', '{"home": "cold"}', '[0, 1]')""")
            stores.die_at_commit(near_relay, lost, "UPDATE t SET home = 'cold', n = 1")
            own.server.stop(signal.SIGQUIT)
            own.server.start()
            # Had the server forgotten the transaction's number, one of these would get it.
            for _ in range(5):
                near.run("UPDATE cold SET document = 'theirs' WHERE id = 'c'")
            rows = ("a", "old", home), ("b", "old", home), ("c", "theirs", "cold")
            stores.expect_at_rest(site.start(), *rows)


@pytest.mark.parametrize(
    ("lost", "theirs", "held"),
    [
        (
            Lose.COMMIT,
            """INSERT INTO cold VALUES ('a', 'theirs', '{"home": "cold"}')""",
            [("a", "old", "hot"), ("a", "theirs", "cold"), ("b", "old", "hot")],
        ),
        (Lose.REPLY, "DELETE FROM cold WHERE id = 'a'", [("b", "old", "cold")]),
    ],
    ids=["inserted", "deleted"],
)
def test_their_write_after_a_crash_does_not_decide_the_move(
    site: Deployment, database: Postgres, lost: Lose, theirs: str, held: list[tuple[str, str, str]]
) -> None:
    with running_postgres("wal_writer_delay=10s") as own:
        near = own.new_database()
        with relaying(near) as near_relay, relaying(database) as far_relay:
            stores = Stores(site, near, database, near_relay, far_relay)
            stores.fill("hot")
            stores.die_at_commit(near_relay, lost, "UPDATE t SET home = 'cold'")
            own.server.stop(signal.SIGQUIT)
            own.server.start()
            near.run(theirs)
            for _ in range(5):
                near.run("SELECT pg_current_xact_id()")
            wait_for_rest(site.start(), near)
            assert stores.held() == held


def test_a_commit_that_a_failover_loses_costs_no_row(site: Deployment, database: Postgres) -> None:
    with running_postgres() as own:
        near = own.new_database()
        with relaying(near) as near_relay, relaying(database) as far_relay:
            stores = Stores(site, near, database, near_relay, far_relay)
            stores.fill("hot")
            with own.server.failing_over():
                stores.die_at_commit(near_relay, Lose.REPLY, "UPDATE t SET home = 'cold'")
            # One of these gets the number of the transaction that was lost.
            for _ in range(10):
                near.run("SELECT pg_current_xact_id()")
            daemon = site.start()
            stores.expect_at_rest(daemon, ("a", "old", "hot"), ("b", "old", "hot"))
            daemon.server.wait_for_line("cannot say whether")


def test_a_role_that_may_not_flush_can_still_move_rows(
    site: Deployment, database: Postgres
) -> None:
    role = f"mover_{database.database}"
    database.fill("cold", [row("z", home="postgres")])
    database.run(f"""
        CREATE ROLE {role} LOGIN; GRANT ALL ON cold TO {role};
        REVOKE EXECUTE ON FUNCTION lo_create FROM PUBLIC""")
    site.chroma.fill("hot", [row("a", home="chroma")], "l2")
    table = {"backend": "main", "writable": True, "routing": [SPLIT], "space": "l2"}
    backends = {"main": site.backend(), "pg": database.backend_config(url=database.url_for(role))}
    site.serve({"t": table}, backends=backends).query("UPDATE t SET home = 'postgres'")
    assert (database.ids("cold"), site.chroma.collection("hot").rows()) == (["a", "z"], [])


def test_a_moved_row_outlasts_a_crash_with_asynchronous_commits(site: Deployment) -> None:
    with running_postgres("wal_writer_delay=10s") as own:
        database = own.new_database()
        database.fill("cold", [row("z", home="postgres")])
        database.run(f"ALTER DATABASE {database.database} SET synchronous_commit = off")
        site.chroma.fill("hot", [row("a", home="chroma")], "l2")
        table = {"writable": True, "routing": [SPLIT], "space": "l2"}
        serve_both(site, database, {"t": table}).query("UPDATE t SET home = 'postgres'")
        own.server.stop(signal.SIGQUIT)
        own.server.start()
        assert database.ids("cold") == ["a", "z"]


def test_an_error_counts_the_rows_that_are_in_doubt(site: Deployment, database: Postgres) -> None:
    database.run("CREATE TABLE t AS SELECT id, 0 n FROM generate_series(1, 150) id")
    with relaying(database) as relay:
        backend = relay.backend_config() | {"expose_collections": True, "writable": True}
        daemon = site.serve({}, backends={"main": backend})
        relay.lose(Lose.REPLY, sparing=1)
        assert daemon.error(502, "UPDATE t SET n = n + 1")["message"].endswith(
            "the change to 50 rows that was being committed may have been made; "
            "by then 100 rows were changed, and that stays"
        )
    assert database.value("SELECT sum(n) FROM t") == 150
