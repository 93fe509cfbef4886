"""What a connection has prepared is used again, and never stands between a query and its rows."""

import pytest

from tests.support.daemon import Daemon
from tests.support.deployment import Deployment
from tests.support.postgres import Postgres

KEYED = "SELECT id, document, n FROM t WHERE id = 1"
SEARCH = "SELECT id, document, n FROM t USING EMBEDDING (VECTOR [1, 0]) TOPK 1"
ROW = {"id": 1, "document": "one", "n": 1}
SCHEMA = """
CREATE TABLE t (id int4 PRIMARY KEY, document varchar(9), n int4, embedding vector(2));
INSERT INTO t VALUES (1, 'one', 1, '[1,0]'), (2, 'two', 2, '[0,1]');
CREATE INDEX nearest ON t USING hnsw (embedding vector_cosine_ops);
CREATE VIEW prepared AS
  SELECT name AS id, statement, prepare_time FROM pg_prepared_statements;
CREATE FUNCTION forget() RETURNS int LANGUAGE plpgsql
  AS $$ BEGIN EXECUTE 'DEALLOCATE ALL'; RETURN 1; END $$;
CREATE VIEW forgetting AS SELECT forget() AS id"""


@pytest.fixture
def daemon(site: Deployment, database: Postgres) -> Daemon:
    """It has one connection, so that a view can show and change what that has prepared."""
    database.run(SCHEMA)
    return site.serve_postgres(database, limits={"max_concurrent_reads": 1})


def test_a_statement_is_prepared_once_whatever_its_values(daemon: Daemon) -> None:
    seen = []
    for id_, vector in ((1, [1, 0]), (2, [0, 1])):
        assert daemon.ids(f"SELECT id FROM t WHERE id = {id_}") == [id_]
        assert daemon.ids(f"SELECT id FROM t USING EMBEDDING (VECTOR {vector}) TOPK 1") == [id_]
        seen.append(daemon.rows("SELECT statement, prepare_time FROM prepared ORDER BY id"))
    assert seen[0] == seen[1]
    assert sum('FROM "public"."t"' in each["statement"] for each in seen[0]) == 2


@pytest.mark.parametrize("sql", [KEYED, SEARCH], ids=["keyed", "search"])
@pytest.mark.parametrize(
    ("migration", "changed"),
    [
        ("ALTER TABLE t ALTER document TYPE varchar(99)", {}),
        ('ALTER TABLE t ALTER document TYPE varchar(9) COLLATE "C"', {}),
        ("CREATE SCHEMA away; ALTER EXTENSION vector SET SCHEMA away", {}),
        ("ALTER TABLE t ALTER id TYPE int8", {}),
        ("ALTER TABLE t ALTER n TYPE text", {"n": "1"}),
        ("ALTER TABLE t DROP n; ALTER TABLE t ADD n int4 DEFAULT 7", {"n": 7}),
        ("DROP INDEX nearest; ALTER TABLE t ALTER embedding TYPE vector", {}),
        (
            "ALTER TABLE t RENAME TO old; CREATE TABLE t (LIKE old INCLUDING ALL);"
            "INSERT INTO t VALUES (1, 'new', 1, '[1,0]')",
            {"document": "new"},
        ),
    ],
)
def test_a_migration_is_followed(
    daemon: Daemon, database: Postgres, sql: str, migration: str, changed: dict[str, object]
) -> None:
    # The server keeps a plan from the sixth run on.
    for _ in range(7):
        assert daemon.rows(sql) == [ROW]
    database.run(migration)
    assert daemon.rows(sql) == [ROW | changed]
    assert daemon.rows("DELETE FROM t WHERE id = 1") == [{"affected": 1}]


@pytest.mark.parametrize(
    "migration",
    [
        "ALTER TABLE t DROP CONSTRAINT t_pkey; INSERT INTO t VALUES (1, 'twin', 1, '[9,1]')",
        "CREATE TABLE heir () INHERITS (t); INSERT INTO heir VALUES (1, 'twin', 1, '[9,1]')",
    ],
    ids=["dropped key", "heir"],
)
def test_a_search_notices_at_once_that_ids_are_no_longer_unique(
    daemon: Daemon, database: Postgres, migration: str
) -> None:
    assert daemon.rows(SEARCH) == [ROW]
    database.run(migration)
    refusal = daemon.error(502, "SELECT id, n FROM t USING EMBEDDING (VECTOR [1, 0]) TOPK 3")
    assert "two of its rows have one id" in refusal["message"]


def test_statements_that_the_server_has_lost_are_prepared_again(daemon: Daemon) -> None:
    for sql in (KEYED, SEARCH) * 2:
        assert daemon.rows(sql) == [ROW]
        assert daemon.ids("SELECT id FROM forgetting") == [1]


def test_their_number_is_bounded(daemon: Daemon, database: Postgres) -> None:
    database.run(";".join(f"CREATE VIEW v{n} AS SELECT {n} AS id" for n in range(120)))
    counts = []
    for n in range(120):
        assert daemon.ids(f"SELECT id FROM v{n}") == [n]
        counts.append(len(daemon.ids("SELECT id FROM prepared")))
    assert counts[-1] < max(counts) <= 100


@pytest.mark.parametrize("sql", [KEYED, SEARCH], ids=["keyed", "search"])
def test_no_plan_is_kept_under_row_policies(site: Deployment, database: Postgres, sql: str) -> None:
    """Many servers would go on applying the policy of a role that has been revoked."""
    user, staff = f"user_{database.database}", f"staff_{database.database}"
    database.run(f"""{SCHEMA};
        CREATE ROLE {staff}; CREATE ROLE {user} LOGIN IN ROLE {staff};
        GRANT SELECT ON t, prepared TO {user}; CREATE POLICY theirs ON t TO {staff} USING (true)""")
    daemon = site.serve_postgres(
        database, url=database.url_for(user), limits={"max_concurrent_reads": 1}
    )
    kept = """SELECT id FROM prepared WHERE statement CONTAINS 'FROM "public"."t"'"""
    assert daemon.rows(sql) == [ROW]
    assert len(daemon.ids(kept)) == 1
    database.run("ALTER TABLE t ENABLE ROW LEVEL SECURITY")
    assert daemon.rows(sql) == [ROW]
    assert daemon.ids(kept) == []
    database.run(f"REVOKE {staff} FROM {user}")
    assert daemon.rows(sql) == []


def test_a_keyed_read_waits_for_no_other_partition(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY) PARTITION BY RANGE (id);
        CREATE TABLE low PARTITION OF t FOR VALUES FROM (1) TO (1000);
        CREATE TABLE high PARTITION OF t DEFAULT;
        INSERT INTO t SELECT generate_series(1, 2000); ANALYZE t""")
    daemon = site.serve_postgres(database)
    with database.connect() as holder, holder.transaction():
        for run in range(13):
            if run == 12:
                holder.execute("LOCK high")
            assert daemon.ids("SELECT id FROM t WHERE id = 2") == [2]


def test_a_plan_made_for_a_tiny_table_does_not_scan_it(
    site: Deployment, database: Postgres
) -> None:
    database.run(f"{SCHEMA}; ANALYZE t")
    daemon = site.serve_postgres(database)
    for _ in range(20):
        assert daemon.rows(KEYED) == [ROW]
    daemon.server.stop()
    # Each of its two indexes was built by one.
    assert database.scans_of("t") == 2
