"""Moves that cannot be mended in the usual way, as a table refuses, has changed or has gone."""

import pytest

from tests.support.application import wait_for_rest
from tests.support.commit_relay import Lose
from tests.support.daemon import Daemon
from tests.support.deployment import row
from tests.support.homes import STEADY
from tests.support.http_client import JsonObject
from tests.support.postgres import Postgres
from tests.support.process import wait_for
from tests.support.split_table import BRIEF, Stores, kill

TO_COLD = "UPDATE t SET home = 'cold'"
TO_FAR = "UPDATE t SET home = 'far'"


def warnings_of(daemon: Daemon, table: str = "t") -> list[str]:
    return list(daemon.query(f"SELECT id FROM {table}")["warnings"])


def doubled(rows: str, places: str) -> str:
    return (
        f"an interrupted move may have left {rows} in more than one of {places}; "
        "DELETE the spare copy by its id and _collection"
    )


def wait_for_warning(daemon: Daemon, warning: str) -> None:
    wait_for(lambda: warning in warnings_of(daemon), "the warning")


def recover_without(stores: Stores, *homes: str) -> None:
    """By a daemon that has every backend, but would not make those tables again."""
    for home in homes:
        stores.database_of(home).run(f"CREATE SCHEMA away; ALTER TABLE {home} SET SCHEMA away")
    config = stores.site.config_path.read_text()
    tables = {"rest": {"backend": "main", "collections": ["hot", "pg/*", "pg2/*"]}}
    daemon = stores.site.serve(tables, backends=stores.backends(), state={"path": "state", **BRIEF})
    wait_for(lambda: "journal" not in str(daemon.plan("SELECT * FROM rest")), "recovery")
    daemon.server.stop()
    stores.site.config_path.write_text(config)
    for home in homes:
        stores.database_of(home).run(f"ALTER TABLE away.{home} SET SCHEMA public")


@pytest.mark.parametrize(
    "state", [{"path": "state"}, {"backend": "main", **STEADY}], ids=["folder", "shared"]
)
def test_queries_warn_while_both_copies_stay(stores: Stores, state: JsonObject) -> None:
    stores.fill("far")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_COLD, **state)
    for home in ("far", "cold"):
        stores.database_of(home).run(f"UPDATE {home} SET document = '{home}'")
    stores.near.fill("backup", [row("a"), row("b")])
    history = {"backend": "pg", "collections": ["cold", "backup"]}
    daemon = stores.serve(refresh_ms=100, others={"history": history}, **state)
    wait_for_rest(daemon, stores.near)
    assert warnings_of(daemon) == [doubled("2 rows, such as 'a',", "pg/cold, pg2/far")]

    daemon.server.stop()
    daemon = stores.site.start()
    assert len(warnings_of(daemon)) == 1
    daemon.query("DELETE FROM t WHERE id = 'a' AND _collection = 'pg2/far'")
    only_b = [doubled("the row 'b'", "pg/cold, pg2/far")]
    wait_for(lambda: warnings_of(daemon) == only_b, "the warning to name the other row")
    stores.near.run("DELETE FROM cold WHERE id = 'b'")
    wait_for(lambda: not warnings_of(daemon), "the warning to end")
    stores.expect_at_rest(daemon, ("a", "cold", "cold"), ("b", "far", "far"))
    assert warnings_of(daemon, "history") == []


def test_no_copy_is_deleted_if_both_would_cascade(stores: Stores) -> None:
    stores.fill("far")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_COLD + " WHERE id = 'a'")
    for home in ("far", "cold"):
        stores.database_of(home).run(f"""
            CREATE TABLE child (id text REFERENCES {home} ON DELETE CASCADE);
            INSERT INTO child VALUES ('a')""")
    tokens = [{"token": "all", "role": "read"}, {"token": "few", "role": "read", "filter": "n = 1"}]
    daemon = stores.serve(tokens=tokens).with_token("all")
    wait_for_rest(daemon, stores.near)
    assert (stores.near.ids("child"), stores.far.ids("child")) == (["a"], ["a"])
    assert warnings_of(daemon) == [doubled("the row 'a'", "pg/cold, pg2/far")]
    assert warnings_of(daemon.with_token("few")) == [
        "an interrupted move may have left a row of t there twice; the log says more"
    ]


def test_each_row_gets_the_remedy_that_its_tables_allow(stores: Stores) -> None:
    stores.fill("cold")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_FAR)
    stores.far.run("ALTER TABLE far ADD CHECK (id <> 'a')")
    stores.near.run("ALTER TABLE cold ADD CHECK (id <> 'b')")
    stores.expect_at_rest(stores.site.start(), ("a", "old", "cold"), ("b", "old", "far"))


def test_a_row_that_was_mended_is_not_stored_again(stores: Stores) -> None:
    stores.fill("cold")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_FAR)
    for home in ("far", "cold"):
        stores.database_of(home).run(f"ALTER TABLE {home} ADD CONSTRAINT no_b CHECK (id <> 'b')")
    daemon = stores.site.start()
    assert "'b' half moved" in daemon.error(503, "DELETE FROM t WHERE id = 'z'")["message"]
    assert stores.far.run("DELETE FROM far RETURNING id") == [("a",)]
    kill(daemon)
    stores.far.run("ALTER TABLE far DROP CONSTRAINT no_b")
    stores.expect_at_rest(stores.site.start(), ("b", "old", "far"))


@pytest.mark.parametrize(
    ("source", "target", "lost", "home"),
    [
        ("hot", "cold", Lose.REPLY, "cold"),
        ("hot", "cold", Lose.COMMIT, "hot"),
        ("cold", "hot", Lose.REPLY, "hot"),
        ("cold", "hot", Lose.COMMIT, "cold"),
    ],
)
def test_a_table_that_is_away_during_recovery_doubles_no_row(
    stores: Stores, source: str, target: str, lost: Lose, home: str
) -> None:
    stores.fill(source)
    stores.die_at_commit(stores.near_relay, lost, f"UPDATE t SET home = '{target}'")
    recover_without(stores, "cold")
    daemon = stores.site.start()
    stores.expect_at_rest(daemon, ("a", "old", home), ("b", "old", home))
    assert not any("interrupted" in each for each in warnings_of(daemon))


@pytest.mark.parametrize(
    ("away", "home"), [(["far"], "cold"), (["cold"], "far"), (["cold", "far"], "far")]
)
def test_a_row_that_is_in_neither_table_outlasts_their_absence(
    stores: Stores, away: list[str], home: str
) -> None:
    stores.fill("cold")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_FAR)
    recover_without(stores, *away)
    stores.expect_at_rest(stores.site.start(), ("a", "old", home), ("b", "old", home))


@pytest.mark.parametrize("away", ["cold", "far"])
def test_a_copy_that_comes_back_with_its_table_earns_a_warning(stores: Stores, away: str) -> None:
    stores.fill("far")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_COLD)
    recover_without(stores, away)
    assert doubled("2 rows, such as 'a',", "pg/cold, pg2/far") in warnings_of(stores.site.start())


@pytest.mark.parametrize(("spare", "kept"), [("pg2/far", "cold"), ("pg/cold", "far")])
def test_deleting_one_of_two_equal_copies_leaves_the_other(
    stores: Stores, spare: str, kept: str
) -> None:
    stores.fill("far", home="cold")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, "REBUILD TABLE t WITH repartition = TRUE")
    recover_without(stores, "far")
    daemon = stores.site.start()
    assert daemon.needs_repartition("t")
    assert daemon.rows(f"DELETE FROM t WHERE id = 'a' AND _collection = '{spare}'") == [
        {"affected": 1}
    ]
    assert daemon.rows("DELETE FROM t WHERE id = 'b' AND _collection != 'hot'") == [{"affected": 2}]
    assert stores.held() == [("a", "old", kept)]


@pytest.mark.parametrize("source", ["cold", "far"])
def test_a_move_is_finished_in_tables_that_have_been_renamed(stores: Stores, source: str) -> None:
    stores.fill(source)
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_FAR if source == "cold" else TO_COLD)
    for home in ("cold", "far"):
        stores.database_of(home).run(f"ALTER TABLE {home} RENAME TO {home}_2")
    table = {"backend": "pg", "collections": ["cold_2", "pg2/far_2"], "writable": True}
    daemon = stores.site.serve({"t": table}, backends=stores.backends())
    wait_for_rest(daemon, stores.near)
    held = (stores.near.ids("cold_2"), stores.far.ids("far_2"))
    assert held == (([], ["a", "b"]) if source == "cold" else (["a", "b"], []))
    assert warnings_of(daemon) == []


def test_a_move_to_a_database_that_has_become_read_only_is_taken_back(stores: Stores) -> None:
    stores.fill("cold")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_FAR)
    stores.far.run(f"ALTER DATABASE {stores.far.database} SET default_transaction_read_only = on")
    stores.expect_at_rest(stores.site.start(), ("a", "old", "cold"), ("b", "old", "cold"))


@pytest.mark.parametrize(
    ("source", "swapped", "home"),
    [
        ("cold", ["far"], "cold"),
        ("cold", ["cold"], "far"),
        ("cold", ["cold", "far"], "far"),
        ("far", ["far"], "cold"),
        ("far", ["cold"], "cold"),
        ("far", ["cold", "far"], "cold"),
    ],
)
def test_a_move_is_mended_in_tables_that_have_been_swapped_in(
    stores: Stores, source: str, swapped: list[str], home: str
) -> None:
    stores.fill(source)
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_FAR if source == "cold" else TO_COLD)
    for name in swapped:
        stores.database_of(name).run(f"""
            ALTER TABLE {name} RENAME TO old;
            CREATE TABLE {name} (LIKE old INCLUDING ALL); INSERT INTO {name} TABLE old""")
    daemon = stores.serve(others={"everything": {"backend": "pg", "collections": ["*", "pg2/*"]}})
    wait_for(lambda: stores.held() == [("a", "old", home), ("b", "old", home)], "the repair")
    stores.expect_at_rest(daemon, ("a", "old", home), ("b", "old", home))
    assert not any("interrupted" in each for each in warnings_of(daemon))


def test_a_move_is_taken_back_if_its_new_table_has_lost_a_column(stores: Stores) -> None:
    stores.fill("cold")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_FAR)
    stores.far.run("ALTER TABLE far DROP document")
    wait_for_rest(stores.site.start(), stores.near)
    assert (
        stores.near.run("SELECT id, document FROM cold ORDER BY id"),
        stores.far.ids("far"),
    ) == ([("a", "old"), ("b", "old")], [])


def test_an_update_that_names_a_collection_leaves_one_of_two_equal_copies(stores: Stores) -> None:
    stores.fill("far", home="cold")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, "REBUILD TABLE t WITH repartition = TRUE")
    recover_without(stores, "far")
    stores.site.start().query("UPDATE t SET n = 1 WHERE _collection != 'hot'")
    assert stores.held() == [("a", "old", "cold"), ("b", "old", "cold")]


@pytest.mark.parametrize("read", ["pg2/far_2", "pg2/far*"])
@pytest.mark.parametrize("source", ["cold", "far"])
def test_a_renamed_table_that_is_still_read_keeps_its_part(
    stores: Stores, source: str, read: str
) -> None:
    stores.fill(source)
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_FAR if source == "cold" else TO_COLD)
    stores.far.run("ALTER TABLE far RENAME TO far_2; CREATE TABLE far (LIKE far_2)")
    table = {"backend": "pg", "collections": ["cold", read], "writable": True}
    daemon = stores.site.serve({"t": table}, backends=stores.backends())
    wait_for_rest(daemon, stores.near)
    assert daemon.ids("SELECT id FROM t ORDER BY id") == ["a", "b"]
    assert (stores.far.ids("far"), warnings_of(daemon)) == ([], [])


def serve_restored(stores: Stores, **state: int) -> Daemon:
    """With copies of the tables, in backends that have other names and addresses."""
    for home in ("cold", "far"):
        stores.database_of(home).run(f"""
            CREATE TABLE copy AS TABLE {home};
            DROP TABLE {home}; ALTER TABLE copy RENAME TO {home}""")
    backends = {
        "main": stores.site.backend(),
        "new": stores.near.backend_config(),
        "new2": stores.far.backend_config(),
    }
    table = {"backend": "main", "collections": ["hot", "new/cold", "new2/far"], "writable": True}
    kept = {"path": "state", **BRIEF, **state}
    return stores.site.serve({"restored": table}, backends=backends, state=kept, refresh_ms=100)


def test_a_copy_in_a_table_that_was_restored_elsewhere_earns_a_warning(stores: Stores) -> None:
    stores.fill("hot")
    stores.die_at_commit(stores.near_relay, Lose.REPLY, TO_COLD)
    daemon = serve_restored(stores)
    daemon.query("DELETE FROM restored WHERE id = 'z'")
    both = [doubled("2 rows, such as 'a',", "hot, new/cold")]
    wait_for(lambda: warnings_of(daemon, "restored") == both, "the warning")


def test_so_do_rows_that_are_missing_from_two_such_tables(stores: Stores) -> None:
    stores.fill("cold")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_FAR)
    daemon = serve_restored(stores)
    wait_for(lambda: warnings_of(daemon, "restored"), "the warning")
    assert "its rows may be missing" in warnings_of(daemon, "restored")[0]
    daemon.server.stop()
    assert warnings_of(serve_restored(stores, settle_ms=0), "restored") == []


def test_a_table_that_is_restored_bit_by_bit_is_watched_throughout(stores: Stores) -> None:
    stores.fill("far")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_COLD)
    stores.far.run("CREATE SCHEMA dump; CREATE TABLE dump.far AS TABLE far; DROP TABLE far")
    daemon = stores.serve(refresh_ms=100)
    wait_for_rest(daemon, stores.near)
    for name, rows in (("a", "the row 'a'"), ("b", "2 rows, such as 'a',")):
        stores.far.run(f"""
            INSERT INTO far (id, document, metadata, embedding)
            SELECT * FROM dump.far WHERE id = '{name}'""")
        wait_for_warning(daemon, doubled(rows, "pg/cold, pg2/far"))


def test_an_id_that_was_given_to_a_third_table_earns_a_warning(stores: Stores) -> None:
    stores.fill("cold")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_FAR)
    stores.near.run("""INSERT INTO warm VALUES ('a', 'theirs', '{"home": "warm"}', '[0, 1]')""")
    daemon = stores.serve(refresh_ms=100)
    wait_for_warning(daemon, doubled("the row 'a'", "pg/warm, pg2/far"))


@pytest.mark.parametrize(
    ("replaced", "has_tables", "home"),
    [(["far"], False, "cold"), (["far"], True, "cold"), (["cold", "far"], False, "far")],
)
def test_rows_outlast_a_time_in_which_empty_databases_answer(
    stores: Stores, postgres: Postgres, replaced: list[str], has_tables: bool, home: str
) -> None:
    stores.fill("cold")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, TO_FAR)
    for name in replaced:
        database = stores.database_of(name)
        postgres.run(f"ALTER DATABASE {database.database} RENAME TO {database.database}_real")
        postgres.run(f"CREATE DATABASE {database.database}")
        database.run("CREATE EXTENSION IF NOT EXISTS vector")
        if has_tables:
            database.fill(name, [])
    daemon = stores.site.start()
    daemon.query("DELETE FROM t WHERE id = 'z'")
    wait_for_rest(daemon, stores.near)
    daemon.server.stop()
    for name in (stores.database_of(each).database for each in replaced):
        postgres.run(f"DROP DATABASE {name} WITH (FORCE)")
        postgres.run(f"ALTER DATABASE {name}_real RENAME TO {name}")
    stores.expect_at_rest(stores.site.start(), ("a", "old", home), ("b", "old", home))
