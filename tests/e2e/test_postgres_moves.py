"""A row leaves a table of PostgreSQL only if nothing is lost by that."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.application import BY_N, serve_by_n, wait_for_a_lock
from tests.support.deployment import Deployment
from tests.support.postgres import Postgres
from tests.support.split_table import Stores


@pytest.mark.parametrize(
    "tables",
    [
        """CREATE TABLE t (LIKE high INCLUDING ALL); INSERT INTO t VALUES (1, 1);
        CREATE TABLE child (id int4 REFERENCES t ON DELETE CASCADE)""",
        """CREATE TABLE base (LIKE high INCLUDING ALL); INSERT INTO base VALUES (1, 1);
        CREATE VIEW t AS TABLE base;
        CREATE TABLE child (id int4 REFERENCES base ON DELETE CASCADE)""",
        """CREATE TABLE t (LIKE high INCLUDING ALL) PARTITION BY RANGE (id);
        CREATE TABLE part PARTITION OF t DEFAULT; INSERT INTO t VALUES (1, 1);
        CREATE TABLE child (id int4 REFERENCES part ON DELETE CASCADE)""",
    ],
    ids=["table", "view", "partition"],
)
def test_a_move_that_would_cascade_is_refused(
    site: Deployment, database: Postgres, tables: str
) -> None:
    database.run(f"CREATE TABLE high (id int4 PRIMARY KEY, n int4); {tables}")
    database.run("INSERT INTO child VALUES (1)")
    daemon = serve_by_n(site, database)
    for sql in ("UPDATE both SET n = 100 WHERE id = 1", "INSERT INTO both (id, n) VALUES (1, 100)"):
        assert "rows of child" in daemon.error(409, sql)["message"]
    database.run("UPDATE t SET n = 100")
    answer = daemon.query("REBUILD TABLE both WITH repartition = TRUE")
    assert (answer["rows"][0]["rows_left"], "rows of child" in str(answer["warnings"])) == (1, True)
    assert [database.ids(table) for table in ("t", "child", "high")] == [[1], [1], []]
    assert daemon.rows("DELETE FROM both WHERE id = 1") == [{"affected": 1}]


@pytest.mark.parametrize(
    ("column", "kept", "lost"),
    [
        ("x numeric(30, 10)", "1234567890.012345", "1234567890.0123456789"),
        ("x numeric", "9007199254740993", "NaN"),
        ("x float8", "0.1234567890123456", "Infinity"),
        ("x timestamptz", "-infinity", "0044-03-15 BC"),
        ("x date", "infinity", "12000-01-01"),
        ("x numeric[]", "{0.1,9007199254740993}", "{0.10000000000000000001}"),
        ("x int4[]", "{1,2}", "[0:1]={1,2}"),
        ("x jsonb[]", "{1,NULL}", '{1,"null"}'),
        ("x jsonb[]", "{{1},{2}}", "{[1],[2]}"),
        ("x jsonb", '{"a": ["1.00000000000000000001", 1e-7]}', '{"a": [12345678901234567890123]}'),
        ("metadata jsonb", '{"a": 0.30000000000000004}', '{"a": 0.300000000000000041}'),
        ("metadata jsonb", '{"a": null, "m": 1}', '{"n": "hidden"}'),
        ("metadata jsonb", "{}", "[1]"),
    ],
)
def test_a_row_moves_only_if_it_arrives_whole(
    site: Deployment, database: Postgres, column: str, kept: str, lost: str
) -> None:
    database.run(f"""
        CREATE TABLE t (id int4 PRIMARY KEY, n int4, {column});
        CREATE TABLE high (LIKE t INCLUDING ALL);
        INSERT INTO t VALUES (1, 1, '{kept}'), (2, 2, '{lost}')""")
    name = column.split()[0]
    values = "SELECT id, {0}::text FROM t UNION ALL SELECT id, {0}::text FROM high ORDER BY 1"
    before = database.run(values.format(name))
    daemon = serve_by_n(site, database)
    daemon.query("UPDATE both SET n = 100 WHERE id = 1")
    assert f"column {name}" in daemon.error(409, "UPDATE both SET n = 100")["message"]
    database.run("UPDATE t SET n = 100")
    assert daemon.rows("REBUILD TABLE both WITH repartition = TRUE")[0]["rows_left"] == 1
    assert (database.run(values.format(name)), database.ids("high")) == (before, [1])


@pytest.mark.parametrize(
    "tables",
    [
        "CREATE VIEW t AS SELECT id, n, tag FROM base",
        "CREATE VIEW t AS SELECT id, n, tag, left(note, 2) note FROM base",
        "CREATE VIEW t AS SELECT id, n, tag, tag note FROM base",
        "CREATE VIEW v AS SELECT id, n, tag FROM base; CREATE VIEW t AS TABLE v",
        "CREATE TABLE t (id int4 PRIMARY KEY, n int4, tag text); ALTER TABLE base INHERIT t",
    ],
    ids=["view", "computed", "renamed", "view of a view", "heir"],
)
def test_a_move_deletes_no_column_that_it_cannot_see(
    site: Deployment, database: Postgres, tables: str
) -> None:
    database.run(f"""
        CREATE TABLE base (id int4 PRIMARY KEY, n int4, note text, tag text);
        CREATE TABLE high (LIKE base INCLUDING ALL);
        INSERT INTO base VALUES (1, 1, 'kept'); {tables}""")
    daemon = serve_by_n(site, database)
    assert "base.note" in daemon.error(409, "UPDATE both SET n = 100")["message"]
    database.run("UPDATE base SET n = 100")
    assert daemon.rows("REBUILD TABLE both WITH repartition = TRUE")[0]["rows_left"] == 1
    assert (database.run("TABLE base"), database.ids("high")) == ([(1, 100, "kept", None)], [])


@pytest.mark.parametrize(
    ("tables", "parent"),
    [
        ("ALTER TABLE base RENAME TO t", "t"),
        ("CREATE VIEW t AS TABLE base", "base"),
    ],
    ids=["table", "view"],
)
def test_a_move_that_has_waited_for_a_new_foreign_key_is_refused(
    site: Deployment, database: Postgres, background: ThreadPoolExecutor, tables: str, parent: str
) -> None:
    database.run(f"""
        CREATE TABLE base (id int4 PRIMARY KEY, n int4); INSERT INTO base VALUES (1, 1);
        CREATE TABLE high (LIKE base INCLUDING ALL); CREATE TABLE child AS TABLE base; {tables}""")
    daemon = serve_by_n(site, database)
    with database.connect() as application, application.transaction():
        migration = f"ALTER TABLE child ADD FOREIGN KEY (id) REFERENCES {parent} ON DELETE CASCADE"
        application.execute(migration.encode())
        refused = background.submit(daemon.error, 409, "UPDATE both SET n = 100")
        wait_for_a_lock(database)
    assert "foreign keys" in refused.result()["message"]
    assert [database.ids(table) for table in ("t", "child", "high")] == [[1], [1], []]


def test_a_row_moves_between_views_of_one_table_in_two_schemas(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE base (id int4 PRIMARY KEY, n int4); INSERT INTO base VALUES (1, 1);
        CREATE VIEW t AS SELECT * FROM base WHERE n < 100;
        CREATE SCHEMA other; CREATE VIEW other.high AS SELECT * FROM base WHERE n >= 100""")
    ranges = [{"collection": "t", "to": 100}, {"collection": "other/high", "from": 100}]
    daemon = site.serve(
        {"both": {"backend": "main", "writable": True, "routing": [BY_N | {"ranges": ranges}]}},
        backends={
            "main": database.backend_config(),
            "other": database.backend_config(schema="other"),
        },
    )
    daemon.query("UPDATE both SET n = 100")
    assert database.run("TABLE base") == [(1, 100)]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("id = ''", "empty id"),
        ("""metadata = metadata || '{"list": [9007199254740993, 0.5]}'""", "round"),
    ],
)
def test_a_row_that_chroma_would_not_keep_stays(stores: Stores, change: str, cause: str) -> None:
    stores.fill("cold")
    stores.near.run(f"UPDATE cold SET {change} WHERE id = 'a'")
    before = stores.held()
    assert cause in stores.serve().error(400, "UPDATE t SET home = 'hot'")["message"]
    assert stores.held() == before
