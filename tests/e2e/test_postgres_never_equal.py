"""A comparison that can match no row is told of, and does not get to delete them all."""

import pytest

from tests.support.application import serve_both
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, row
from tests.support.postgres import Postgres


@pytest.fixture(params=["", ", metadata jsonb"], ids=["only columns", "with metadata"])
def daemon(request: pytest.FixtureRequest, site: Deployment, database: Postgres) -> Daemon:
    database.run(f"""
        CREATE TABLE docs (id int4 PRIMARY KEY, org int4, at timestamptz{request.param});
        INSERT INTO docs VALUES (1, 1, now()), (2, 2, now());
        CREATE TABLE keyless AS SELECT id::text AS doc FROM docs""")
    site.chroma.fill("notes", [row(n, org=n) for n in "123"])
    return serve_both(site, database, {})


def test_a_test_across_tables_that_never_matches_changes_no_row(daemon: Daemon) -> None:
    never = "so they never match; convert one, as in x::TEXT"
    endings = {
        "notes WHERE id NOT IN (SELECT id FROM docs)": never,
        "notes WHERE org NOT IN (SELECT org FROM docs)": never,
        "notes WHERE org NOT IN (SELECT org + 0 FROM docs)": never,
        "notes WHERE org != (SELECT org FROM docs WHERE id = 1)": never,
        "notes n WHERE NOT EXISTS (SELECT 1 FROM docs d WHERE d.id = n.id)": never,
        "notes WHERE id IN (SELECT n.id FROM notes n LEFT JOIN docs d ON d.id = n.id"
        " WHERE d.id IS NULL)": never,
        "notes WHERE id IN (SELECT n.id FROM notes n LEFT JOIN docs d ON d.id = lower(n.id)"
        " WHERE d.id IS NULL)": never,
        "notes WHERE lower(org) NOT IN (SELECT id FROM keyless)": "if that id is meant",
        "notes WHERE id NOT IN (SELECT id FROM keyless)": "write id::TEXT if that id is meant",
        "docs WHERE id NOT IN ('1')": "never match the string '1'; write 1",
        "docs WHERE id != '1'": "never match the string '1'; write 1",
        "notes WHERE id NOT IN ('1', 2)": "never match the number 2; write '2'",
    }
    for rows, ending in endings.items():
        [warning] = daemon.query(f"SELECT id FROM {rows}")["warnings"]
        assert warning.endswith(ending), rows
        assert warning in daemon.error(400, f"DELETE FROM {rows}")["message"]
    assert daemon.ids("SELECT id FROM docs ORDER BY id") == [1, 2]
    daemon.query("DELETE FROM notes WHERE id NOT IN (SELECT id::TEXT FROM docs)")
    assert daemon.ids("SELECT id FROM notes ORDER BY id") == ["1", "2"]


@pytest.mark.parametrize(
    ("stored", "parent", "cast"),
    [("to_jsonb(n::text)", "id", "TEXT"), ("to_jsonb(n)", "id::TEXT", "INT")],
)
def test_nor_does_one_of_a_key_in_jsonb(
    site: Deployment, database: Postgres, stored: str, parent: str, cast: str
) -> None:
    database.run(f"""
        CREATE TABLE docs AS SELECT generate_series(1, 2) AS id;
        CREATE TABLE chunks AS SELECT n AS id, jsonb_build_object('doc', {stored}) AS metadata
        FROM generate_series(1, 3) n""")
    daemon = site.serve_postgres(database)
    for sql in (
        f"DELETE FROM chunks WHERE doc NOT IN (SELECT {parent} FROM docs)",
        f"DELETE FROM docs WHERE {parent} NOT IN (SELECT doc FROM chunks)",
    ):
        assert "so they never match" in daemon.error(400, sql)["message"]
    daemon.query(f"DELETE FROM chunks WHERE doc NOT IN (SELECT id::{cast} FROM docs)")
    assert database.run("SELECT id FROM chunks ORDER BY id") == [(1,), (2,)]


def test_a_constant_that_picks_no_row_earns_only_a_warning(daemon: Daemon) -> None:
    for key in ("id", "org"):
        answer = daemon.query(f"DELETE FROM docs WHERE {key} = '1'")
        assert answer["rows"] == [{"affected": 0}]
        assert answer["warnings"] == [
            f"{key} of table docs holds only numbers, which never match the string '1'; write 1"
        ]


def test_a_column_has_its_kind_whatever_else_the_table_holds(daemon: Daemon) -> None:
    [warning] = daemon.query("SELECT at - at AS span FROM docs")["warnings"]
    assert warning.startswith("at of table docs holds only strings")


def test_a_made_up_id_may_be_meant(daemon: Daemon) -> None:
    [hashed] = daemon.ids("SELECT id FROM keyless WHERE doc = '1'")
    for condition, expected in {
        f"id = '{hashed}'": [hashed],
        "id > '' AND doc = '1'": [hashed],
        "id IN (SELECT id FROM keyless WHERE doc = '1')": [hashed],
        "id::TEXT IN (SELECT id FROM notes)": [],
    }.items():
        answer = daemon.query(f"SELECT id FROM keyless WHERE {condition}")
        assert ([found["id"] for found in answer["rows"]], answer["warnings"]) == (expected, [])


def test_a_changed_type_is_not_held_against_a_write(daemon: Daemon, database: Postgres) -> None:
    database.run("ALTER TABLE docs ALTER id TYPE text")
    deleted = daemon.rows("DELETE FROM notes WHERE id NOT IN (SELECT id FROM docs)")
    assert deleted == [{"affected": 1}]


def test_a_composite_id_is_not_taken_for_its_column_id(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE t (tenant text, id int4, PRIMARY KEY (tenant, id));
        INSERT INTO t VALUES ('a', 1), ('a', 2); CREATE TABLE kept AS SELECT '1' AS doc;
        CREATE TABLE alike (tenant text, doc int4, PRIMARY KEY (tenant, doc))""")
    daemon = site.serve_postgres(database, columns={"t": {"id": ["tenant", "id"]}})
    for condition in ("id = 1", "id NOT IN ('1')", "id NOT IN (SELECT doc FROM kept)"):
        [warning] = daemon.query(f"SELECT id FROM t WHERE {condition}")["warnings"]
        assert "write metadata.id for its column id" in warning
    for condition in ("id != 1", "id NOT IN ('1')", "id NOT IN (SELECT doc FROM kept)"):
        assert "metadata.id" in daemon.error(400, f"DELETE FROM t WHERE {condition}")["message"]
    assert daemon.query("SELECT 1 FROM t JOIN alike ON alike.id = t.id")["warnings"] == []
    refusal = daemon.error(400, "INSERT INTO t (tenant, id) VALUES ('b', '1')")
    assert refusal["message"].endswith("give the column id as metadata.id")
    daemon.query("INSERT INTO t (tenant, metadata.id) VALUES ('b', 1)")
    daemon.query("""DELETE FROM t WHERE id = '["a",2]'""")
    assert daemon.ids("SELECT id FROM t WHERE metadata.id = 1 ORDER BY id") == [
        '["a",1]',
        '["b",1]',
    ]
    assert database.run("SELECT count(*) FROM t") == [(2,)]
