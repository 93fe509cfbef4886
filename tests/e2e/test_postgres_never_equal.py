"""A comparison that can match no row is told of, and does not get to delete them all."""

from collections.abc import Callable

import pytest

from tests.support.application import serve_both, serve_by_n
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
        "notes WHERE id NOT IN (SELECT coalesce(org, id, 0) FROM docs)": never,
        "notes WHERE id NOT IN (SELECT CASE WHEN id > 0 THEN org END FROM docs)": never,
        "notes WHERE id NOT IN (SELECT nullif(max(org), id) FROM docs GROUP BY id)": never,
        "notes WHERE coalesce(org, id) NOT IN (SELECT id FROM docs)": never,
        "notes WHERE org != (SELECT greatest(org, id) FROM docs WHERE id = 1)": never,
        "notes WHERE id NOT IN (SELECT id FROM docs UNION SELECT org FROM docs)": never,
        "notes WHERE id NOT IN (SELECT doc FROM keyless UNION SELECT org FROM docs)": never,
        "notes WHERE id NOT IN (SELECT id FROM notes WHERE id = '3'"
        " UNION SELECT id FROM docs)": never,
        "notes WHERE id NOT IN (WITH kept AS (SELECT coalesce(org, id) AS n FROM docs)"
        " SELECT k.n FROM docs d JOIN kept k ON k.n = d.id)": never,
        "notes WHERE id NOT IN (SELECT coalesce(org, '') FROM docs)": never,
        "notes WHERE id NOT IN (SELECT CASE WHEN id > 0 THEN id ELSE '' END FROM docs)": never,
        "notes WHERE _collection NOT IN (SELECT id FROM docs)": never,
        "notes WHERE _uri NOT IN (SELECT id FROM docs)": never,
        "notes WHERE id NOT IN (SELECT coalesce(id, '') FROM keyless)": "if that id is meant",
        "docs WHERE id NOT IN (SELECT id::INT FROM keyless)": "name one of its columns",
        "notes WHERE id NOT IN (SELECT doc FROM keyless UNION SELECT id FROM keyless)": "is meant",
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
    "kept",
    [
        "SELECT coalesce(org::TEXT, id) FROM docs",
        "SELECT CASE WHEN id = 0 THEN id ELSE org::TEXT END FROM docs",
        "SELECT doc FROM keyless UNION SELECT NULL UNION SELECT 0",
        "SELECT n::TEXT FROM (SELECT id AS n FROM docs UNION SELECT doc FROM keyless) either",
    ],
)
def test_one_that_can_match_goes_through(daemon: Daemon, kept: str) -> None:
    answer = daemon.query(f"DELETE FROM notes WHERE id NOT IN ({kept})")
    assert (answer["rows"], answer["warnings"]) == ([{"affected": 1}], [])
    assert daemon.ids("SELECT id FROM notes ORDER BY id") == ["1", "2"]


def test_a_list_matches_only_a_list_and_none_of_a_subquery(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE kept AS SELECT 1 AS id, ARRAY['1'] AS ids, ARRAY['1'] AS same, 0 AS n""")
    site.chroma.fill("notes", [row(n, doc=n) for n in "12"])
    daemon = serve_both(site, database, {})
    for column in ("id", "doc", "lower(doc)"):
        refusal = daemon.error(
            400, f"DELETE FROM notes WHERE {column} NOT IN (SELECT ids FROM kept)"
        )
        assert "ids of table kept holds only lists" in refusal["message"]
    for rows in (
        "notes WHERE id NOT IN (SELECT ids FROM kept UNION SELECT '2')",
        "kept WHERE ids NOT IN (SELECT same FROM kept)",
        "kept k WHERE NOT EXISTS (SELECT 1 FROM kept other WHERE other.same = k.ids)",
    ):
        assert "holds only lists" in daemon.error(400, f"DELETE FROM {rows}")["message"]
    assert daemon.rows("UPDATE kept SET n = 1 WHERE ids = same") == [{"affected": 1}]


def test_a_kind_that_a_key_has_lost_does_not_count(site: Deployment, database: Postgres) -> None:
    database.run("CREATE TABLE docs AS SELECT generate_series(1, 2) AS id")
    site.chroma.fill("notes", [row(str(n), doc=n) for n in (1, 2, 3)])
    daemon = serve_both(site, database, {})
    daemon.query("UPDATE notes SET doc = doc::TEXT")
    refusal = daemon.error(400, "DELETE FROM notes WHERE doc NOT IN (SELECT id FROM docs)")
    assert "doc of table notes holds only strings" in refusal["message"]
    refusal = daemon.error(400, "UPDATE notes SET doc = doc + 1")
    assert "doc of table notes holds only strings" in refusal["message"]
    daemon.query("DELETE FROM notes WHERE doc NOT IN (SELECT id::TEXT FROM docs)")
    assert daemon.ids("SELECT id FROM notes ORDER BY id") == ["1", "2"]


def test_a_key_in_jsonb_is_not_wiped_by_a_function_of_another_kind(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY, metadata jsonb);
        INSERT INTO t VALUES (1, '{"text": "1", "n": 1}'), (2, '{}')""")
    daemon = site.serve_postgres(database)
    for change, fault in {
        "text = text + 1": "text of table t holds only strings",
        "text = coalesce(text, 0) + 1": "text of table t holds only strings",
        "n = upper(n)": "n of table t holds only numbers",
    }.items():
        assert fault in daemon.error(400, f"UPDATE t SET {change}")["message"]
    daemon.query("UPDATE t SET text = upper(text::TEXT)::INT + 1, n = upper(n::TEXT)::INT + n")
    assert database.run("SELECT metadata FROM t ORDER BY id") == [({"text": 2, "n": 2},), ({},)]


def test_an_update_that_loses_no_value_reads_only_its_own_rows(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY, n int4, metadata jsonb);
        CREATE TABLE high (LIKE t INCLUDING ALL); INSERT INTO t VALUES (1, 1, '{"hits": 1}')""")
    daemon = serve_by_n(site, database)
    with database.connect() as holder, holder.transaction():
        holder.execute("LOCK high")
        daemon.query("UPDATE both SET hits = hits + 1 WHERE n = 1")
    assert database.value("SELECT metadata FROM t") == {"hits": 2}


def test_made_up_ids_match_only_those_of_like_columns(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TABLE t (a text, b int4, PRIMARY KEY (a, b));
        INSERT INTO t VALUES ('1', 1), ('2', 2);
        CREATE TABLE keyless AS TABLE t;
        CREATE TABLE numbers (a int4, b int4, PRIMARY KEY (a, b));
        CREATE TABLE decimals (a text, b numeric, PRIMARY KEY (a, b));
        CREATE TABLE longer (a text, b int4, c int4, PRIMARY KEY (a, b, c));
        CREATE TABLE alike (x varchar(9), y int8, PRIMARY KEY (x, y));
        INSERT INTO alike VALUES ('1', 1)""")
    daemon = site.serve_postgres(database)
    delete = "DELETE FROM t WHERE id NOT IN (SELECT id FROM {})"
    for other in ("keyless", "numbers", "decimals", "longer"):
        assert "are not made of like columns" in daemon.error(400, delete.format(other))["message"]
    either = "(SELECT id FROM t UNION SELECT id FROM longer)"
    assert (
        daemon.query(f"SELECT 1 FROM {either} a JOIN {either} b ON a.id = b.id")["warnings"] == []
    )
    daemon.query(delete.format("alike"))
    assert database.run("TABLE t") == [("1", 1)]


def test_a_sound_write_is_checked_on_a_sample(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TABLE users AS SELECT gen_random_uuid() AS id;
        CREATE TABLE stored (id int4 PRIMARY KEY, n int4);
        INSERT INTO stored SELECT n, n FROM generate_series(1, 5000) n;
        CREATE VIEW docs AS SELECT id, 'user' || 1 / (5000 - n) AS owner FROM stored;
        CREATE TABLE t AS SELECT 1 AS id, 0 AS n""")
    daemon = site.serve_postgres(database)
    assert "division by zero" in daemon.error(502, "SELECT owner FROM docs")["message"]
    unowned = "SELECT id FROM docs WHERE id = 1 AND owner NOT IN (SELECT id FROM users)"
    assert daemon.rows(f"UPDATE t SET n = 1 WHERE id IN ({unowned})") == [{"affected": 1}]


def test_two_keys_in_jsonb_are_both_asked_for_their_kinds(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE chunks AS SELECT n AS id, jsonb_build_object('doc', n::text) AS metadata
        FROM generate_series(1, 3) n;
        CREATE TABLE docs AS
        SELECT n AS id, jsonb_build_object('n', n, 'name', n::text, 'ok', true) metadata
        FROM generate_series(1, 2) n""")
    daemon = site.serve_postgres(database)
    for rows in (
        "chunks WHERE doc NOT IN (SELECT n FROM docs)",
        "chunks WHERE doc NOT IN (SELECT coalesce(n, id) FROM docs)",
        "docs WHERE n NOT IN (SELECT doc FROM chunks)",
        "docs WHERE ok NOT IN (SELECT doc FROM chunks)",
    ):
        assert "so they never match" in daemon.error(400, f"DELETE FROM {rows}")["message"]
    daemon.query("DELETE FROM chunks WHERE doc NOT IN (SELECT name FROM docs)")
    assert database.ids("chunks") == [1, 2]


@pytest.mark.parametrize(
    ("spell", "advice"),
    [
        (str.upper, "upper(x)"),
        (lambda text: text.replace("-", ""), "replace(x, '-', '')"),
    ],
    ids=["upper case", "no dashes"],
)
def test_uuids_that_are_spelt_otherwise_are_noticed(
    site: Deployment, database: Postgres, spell: Callable[[str], str], advice: str
) -> None:
    kept, gone = (f"abcdef0{n}-0000-4000-8000-000000000000" for n in "12")
    database.run(f"CREATE TABLE docs AS SELECT '{kept}'::uuid AS id")
    site.chroma.fill("notes", [row(spell(each), doc=each) for each in (kept, gone)])
    daemon = serve_both(site, database, {})
    for rows in (
        "notes WHERE id NOT IN (SELECT id FROM docs)",
        "notes WHERE id NOT IN (SELECT id::TEXT FROM docs)",
        "notes WHERE id NOT IN (SELECT id FROM docs UNION SELECT 'kept too')",
        "docs d WHERE NOT EXISTS (SELECT 1 FROM notes n WHERE n.id = d.id)",
    ):
        message = daemon.error(400, f"DELETE FROM {rows}")["message"]
        assert "id of table notes spells them otherwise" in message
        assert message.endswith(f"write {advice} for the first")
    for condition in (
        f"id NOT IN (SELECT {advice.replace('x', 'id')} FROM docs)",
        f"id NOT IN (SELECT 'kept too' UNION SELECT {advice.replace('x', 'id')} FROM docs)",
        "doc NOT IN (SELECT id FROM docs)",
    ):
        daemon.query(f"UPDATE notes SET marks = coalesce(marks, 0) + 1 WHERE {condition}")
    assert daemon.rows("SELECT doc, marks FROM notes WHERE marks > 0") == [
        {"doc": gone, "marks": 3}
    ]


@pytest.mark.parametrize("key", ["", ", PRIMARY KEY (org, doc)"], ids=["hash", "composite"])
def test_a_made_up_id_is_compared_only_with_copies_of_it(
    site: Deployment, database: Postgres, key: str
) -> None:
    database.run(f"CREATE TABLE t (org text, doc text{key}); INSERT INTO t VALUES ('a', '1')")
    site.chroma.fill("notes", [row(n) for n in "12"])
    daemon = serve_both(site, database, {})
    delete = "DELETE FROM notes WHERE id NOT IN (SELECT id::TEXT FROM t)"
    assert "id of table notes holds nothing like the id" in daemon.error(400, delete)["message"]
    ordered = daemon.rows("UPDATE notes SET n = 1 WHERE id > (SELECT min(id) FROM t) OR id > ''")
    assert ordered == [{"affected": 2}]
    [made_up] = daemon.ids("SELECT id FROM t")
    daemon.query(
        "INSERT INTO notes (id, embedding) SELECT :id, embedding FROM notes LIMIT 1",
        params={"id": made_up},
    )
    assert daemon.rows(delete) == [{"affected": 2}]
    assert daemon.ids("SELECT id FROM notes") == [made_up]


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
