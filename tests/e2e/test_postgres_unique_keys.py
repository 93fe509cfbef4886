"""Where the id is not all of a table's key, an INSERT replaces only the row that is meant."""

import psycopg
import pytest

from tests.support.application import SPLIT, serve_both
from tests.support.commit_relay import relaying
from tests.support.deployment import Deployment, row
from tests.support.postgres import Postgres


@pytest.mark.parametrize(
    ("table", "key"), [("t", "PRIMARY KEY"), ("t", "UNIQUE"), ("outer_view", "PRIMARY KEY")]
)
@pytest.mark.parametrize(
    "rows",
    [
        "(tenant, id, n) VALUES (2, 1, 5)",
        "(id, n) VALUES (1, 5)",
        "(tenant, id, n) VALUES (1, 7, 5), (2, 7, 6)",
    ],
)
def test_a_row_never_replaces_one_with_another_primary_key(
    site: Deployment, database: Postgres, table: str, key: str, rows: str
) -> None:
    database.run(f"""
        CREATE TABLE t (tenant int4 DEFAULT 2, id int4, n int4, {key} (tenant, id));
        CREATE VIEW inner_view AS TABLE t; CREATE VIEW outer_view AS TABLE inner_view;
        INSERT INTO t VALUES (1, 1, 100)""")
    daemon = site.serve_postgres(database)
    refusal = daemon.error(400, f"INSERT INTO {table} {rows}")
    assert "the same id and another tenant" in refusal["message"]
    daemon.query(f"INSERT INTO {table} (tenant, id, n) VALUES (1, 1, 101)")
    assert database.run("TABLE t") == [(1, 1, 101)]


TENANTS_TABLE = "CREATE TABLE t (tenant text, id int4, n int4, gone date, metadata jsonb)"
TELLING_TENANTS_APART = {
    "a partial index": "CREATE UNIQUE INDEX ON t (tenant, id) WHERE gone IS NULL",
    "a key beside a partial index of the id": """
        ALTER TABLE t ADD PRIMARY KEY (tenant, id); CREATE UNIQUE INDEX ON t (id) WHERE id > 9""",
    "partitions by an expression": """
        ALTER TABLE t RENAME TO a; CREATE TABLE t (LIKE a) PARTITION BY LIST (lower(tenant));
        ALTER TABLE t ATTACH PARTITION a DEFAULT""",
    "partitions of a partition": """
        ALTER TABLE t RENAME TO a; CREATE TABLE t (LIKE a) PARTITION BY LIST (gone);
        CREATE TABLE middle PARTITION OF t DEFAULT PARTITION BY LIST (tenant);
        ALTER TABLE middle ATTACH PARTITION a DEFAULT""",
    "the key of a partition": """
        ALTER TABLE t RENAME TO a; CREATE TABLE t (LIKE a) PARTITION BY LIST (gone);
        ALTER TABLE a ADD PRIMARY KEY (tenant, id); ALTER TABLE t ATTACH PARTITION a DEFAULT""",
    "the key of an heir": """
        ALTER TABLE t RENAME TO a; CREATE TABLE t (LIKE a);
        ALTER TABLE a ADD PRIMARY KEY (tenant, id), INHERIT t""",
    "a view that renames the id, and reads another table's": """
        ALTER TABLE t RENAME TO under; ALTER TABLE under RENAME id TO number;
        ALTER TABLE under ADD PRIMARY KEY (tenant, number);
        CREATE TABLE barred (id text PRIMARY KEY, tenant text);
        CREATE VIEW t AS SELECT tenant, number AS id, n FROM under
        WHERE tenant NOT IN (SELECT id FROM barred)""",
    "a view that renames the id, and reads a table with all of its names": """
        ALTER TABLE t RENAME TO under; CREATE TABLE barred (LIKE under, PRIMARY KEY (id));
        ALTER TABLE under RENAME id TO number; ALTER TABLE under ADD PRIMARY KEY (tenant, number);
        CREATE VIEW t AS SELECT tenant, number AS id, n FROM under
        WHERE (tenant, number, n) NOT IN (SELECT tenant, id, n FROM barred)""",
    "views that rename the tenant twice": """
        ALTER TABLE t RENAME TO under; ALTER TABLE under RENAME tenant TO "{org";
        ALTER TABLE under ADD PRIMARY KEY ("{org", id);
        CREATE VIEW middle AS SELECT (SELECT max(n) FROM under), n, id, "{org" "}}" FROM under;
        CREATE VIEW t AS SELECT "}}" AS tenant, id, n FROM middle ORDER BY max""",
    "a view whose columns have been renamed": """
        ALTER TABLE t RENAME TO under; ALTER TABLE under ADD PRIMARY KEY (tenant, id), ADD org text;
        CREATE VIEW t AS SELECT org AS tenant, tenant AS org, id, n FROM under;
        ALTER VIEW t RENAME tenant TO spare; ALTER VIEW t RENAME org TO tenant""",
    "a view that computes the tenant": """
        ALTER TABLE t RENAME TO under; ALTER TABLE under ADD PRIMARY KEY (tenant, id);
        CREATE VIEW t AS SELECT lower(tenant) AS tenant, id, n FROM under""",
    "a view that computes the id from another column": """
        ALTER TABLE t RENAME TO under; ALTER TABLE under RENAME id TO number;
        ALTER TABLE under ADD id serial PRIMARY KEY, ADD UNIQUE (tenant, number);
        CREATE VIEW t AS SELECT tenant, number + 0 AS id, n FROM under""",
    "a view that shows the tenant twice": """
        ALTER TABLE t RENAME TO under; ALTER TABLE under ADD PRIMARY KEY (tenant, id);
        CREATE VIEW t AS SELECT u.*, parent.tenant AS parent_tenant
        FROM under u LEFT JOIN under parent ON parent.id = u.id + 1""",
    "a view that shows the id twice": """
        ALTER TABLE t RENAME TO under; ALTER TABLE under ADD UNIQUE (id);
        CREATE VIEW t AS SELECT id AS number, * FROM under""",
    "a view that joins on the tenant": """
        ALTER TABLE t RENAME TO under; ALTER TABLE under ADD PRIMARY KEY (tenant, id);
        CREATE TABLE plans AS SELECT tenant FROM under;
        CREATE VIEW t AS SELECT * FROM plans JOIN under USING (tenant)""",
    "an exclusion constraint": """
        CREATE EXTENSION btree_gist;
        ALTER TABLE t ADD EXCLUDE USING gist (tenant WITH =, id WITH =)""",
    "a union": """
        ALTER TABLE t RENAME TO under; ALTER TABLE under ADD PRIMARY KEY (tenant, id);
        CREATE VIEW t AS TABLE under UNION TABLE under""",
    "an expression": "CREATE UNIQUE INDEX ON t (lower(tenant), id)",
    "a key in the metadata": "CREATE UNIQUE INDEX ON t (id, (metadata ->> 'tenant'))",
    "partitions": """
        ALTER TABLE t RENAME TO a; ALTER TABLE a ADD PRIMARY KEY (id);
        CREATE TABLE t (LIKE a) PARTITION BY LIST (tenant);
        ALTER TABLE t ATTACH PARTITION a FOR VALUES IN ('a');
        CREATE TABLE b PARTITION OF t DEFAULT""",
    "a view that also reads a table of ids": """
        ALTER TABLE t RENAME TO under; ALTER TABLE under ADD PRIMARY KEY (tenant, id);
        CREATE TABLE barred (id text PRIMARY KEY);
        CREATE VIEW t AS SELECT * FROM under WHERE tenant NOT IN (SELECT id FROM barred)""",
}


@pytest.mark.parametrize("how", TELLING_TENANTS_APART)
def test_nor_one_that_is_told_apart_in_another_way(
    site: Deployment, database: Postgres, how: str
) -> None:
    database.run(f"{TENANTS_TABLE}; INSERT INTO t VALUES ('a', 1, 1)")
    database.run(TELLING_TENANTS_APART[how])
    refusal = site.serve_postgres(database).error(
        400, "INSERT INTO t (tenant, id, n) VALUES ('b', 1, 2)"
    )
    assert "the same id and another" in refusal["message"]
    assert database.run("SELECT tenant, n FROM t") == [("a", 1)]


def test_a_generated_key_goes_by_its_sources(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TABLE t (
          id int4, n int4, org text,
          tenant text GENERATED ALWAYS AS (lower(org)) STORED, UNIQUE (tenant, id));
        INSERT INTO t VALUES (1, 1, 'a')""")
    daemon = site.serve_postgres(database)
    refusal = daemon.error(400, "INSERT INTO t SELECT *, 'b' AS org FROM t")
    assert "the same id and another org" in refusal["message"]
    daemon.query("INSERT INTO t (id, org, n) VALUES (1, 'a', 2)")
    assert database.run("SELECT tenant, n FROM t") == [("a", 2)]


@pytest.mark.parametrize("home", ["chroma", "postgres"])
def test_the_key_holds_in_the_other_collections_of_its_table(
    site: Deployment, database: Postgres, home: str
) -> None:
    database.run("""
        CREATE TABLE cold (
          tenant text, id text, home text, embedding vector(2), PRIMARY KEY (tenant, id))""")
    site.chroma.fill("hot", [row("1", tenant="a", home="chroma")])
    daemon = serve_both(site, database, {"t": {"writable": True, "routing": [SPLIT]}})
    insert = f"INSERT INTO t (id, tenant, home, embedding) VALUES ('1', :tenant, '{home}', [0, 1])"
    refusal = daemon.error(400, insert, params={"tenant": "b"})
    assert "the same id and another tenant" in refusal["message"]
    daemon.query(insert, params={"tenant": "a"})
    assert daemon.rows("SELECT tenant, home FROM t") == [{"tenant": "a", "home": home}]


def test_nor_by_a_key_that_has_just_changed(site: Deployment, database: Postgres) -> None:
    database.run(f"{TENANTS_TABLE}; ALTER TABLE t ADD PRIMARY KEY (id)")
    daemon = site.serve_postgres(database)
    daemon.query("INSERT INTO t (tenant, id, n) VALUES ('a', 1, 1)")
    database.run("ALTER TABLE t DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (tenant, id)")
    refusal = daemon.error(400, "INSERT INTO t (tenant, id, n) VALUES ('b', 1, 2)")
    assert "the same id and another tenant" in refusal["message"]
    database.run("CREATE UNIQUE INDEX ON t (n)")
    assert daemon.rows("UPDATE t SET n = n + 1") == [{"affected": 1}]
    assert database.run("SELECT tenant, n FROM t") == [("a", 2)]


def test_nor_by_one_that_comes_at_the_last_moment(site: Deployment, database: Postgres) -> None:
    database.run(f"""
        {TENANTS_TABLE}; ALTER TABLE t ADD PRIMARY KEY (id); INSERT INTO t VALUES ('a', 1, 1)""")
    migration = "ALTER TABLE t DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (tenant, id)"
    sql = "INSERT INTO t (tenant, id, n) VALUES ('b', 1, 2)"
    with relaying(database) as relay:
        exposed = {"expose_collections": True, "writable": True}
        daemon = site.serve({}, backends={"main": relay.backend_config() | exposed})
        relay.before(b"pg_advisory_xact_lock", lambda: database.run(migration))
        assert "keys have just been changed" in daemon.error(409, sql)["message"]
        assert "the same id and another tenant" in daemon.error(400, sql)["message"]
    assert database.run("SELECT tenant, n FROM t") == [("a", 1)]


@pytest.mark.parametrize("rows", ["(entry, id, n) VALUES (2, 1, 5)", "(id, n) VALUES (1, 5)"])
def test_nor_where_the_id_is_in_no_key_unless_the_config_names_it(
    site: Deployment, database: Postgres, rows: str
) -> None:
    database.run("""
        CREATE TABLE t (entry int4 PRIMARY KEY DEFAULT 2, id int4, n int4);
        INSERT INTO t VALUES (1, 1, 100)""")
    daemon = site.serve_postgres(database)
    refusal = daemon.error(400, f"INSERT INTO t {rows}")
    assert "the same id and another entry" in refusal["message"]
    daemon.query("INSERT INTO t (entry, id, n) VALUES (1, 1, 101)")
    assert database.run("TABLE t") == [(1, 1, 101)]
    daemon.server.stop()
    site.serve_postgres(database, columns={"t": {"id": "id"}}).query(f"INSERT INTO t {rows}")
    assert database.run("TABLE t") == [(2, 1, 5)]


def test_a_time_in_such_a_key_may_be_spelt_otherwise(site: Deployment, database: Postgres) -> None:
    database.run("CREATE TABLE t (id int4, at timestamptz, n int4, PRIMARY KEY (id, at))")
    daemon = site.serve_postgres(database)
    for n, at in enumerate(["2024-01-01T10:00:00Z", "2024-01-01 12:00+02:00"]):
        daemon.query(f"INSERT INTO t (id, at, n) VALUES (1, '{at}', {n})")
    assert database.run("SELECT id, n FROM t") == [(1, 1)]


def test_an_unfinished_index_does_not_make_the_id_unique(
    site: Deployment, database: Postgres
) -> None:
    database.run(f"""
        {TENANTS_TABLE}; ALTER TABLE t ADD PRIMARY KEY (tenant, id);
        INSERT INTO t VALUES ('a', 1, 1), ('a', 2, 1), ('b', 2, 1)""")
    with pytest.raises(psycopg.errors.UniqueViolation):
        database.run("CREATE UNIQUE INDEX CONCURRENTLY ON t (id)")
    refusal = site.serve_postgres(database).error(400, "INSERT INTO t (tenant, id) VALUES ('b', 1)")
    assert "the same id and another tenant" in refusal["message"]


@pytest.mark.parametrize("column", ["_uri", "document"])
def test_a_built_in_column_may_be_in_the_key(
    site: Deployment, database: Postgres, column: str
) -> None:
    database.run(f"""
        CREATE TABLE t (id int4, {column} text, PRIMARY KEY (id, {column}));
        INSERT INTO t VALUES (1, 'a')""")
    daemon = site.serve_postgres(database)
    refusal = daemon.error(400, f"INSERT INTO t (id, {column}) VALUES (1, 'b')")
    assert f"the same id and another {column}" in refusal["message"]


@pytest.mark.parametrize(
    "tables",
    [
        """CREATE TABLE t (id int4, org int4, name text, gone date);
           CREATE UNIQUE INDEX ON t (id) INCLUDE (org, name) WHERE gone IS NULL""",
        """CREATE TABLE docs (id int4 PRIMARY KEY, org int4, name text);
           CREATE TABLE barred (org int4 PRIMARY KEY, name text UNIQUE);
           CREATE VIEW t AS SELECT * FROM docs WHERE org NOT IN (SELECT org FROM barred)""",
        """CREATE TABLE t (id int4 PRIMARY KEY, org int4, name text) PARTITION BY HASH (id);
           CREATE TABLE part PARTITION OF t FOR VALUES WITH (MODULUS 1, REMAINDER 0);
           CREATE UNIQUE INDEX ON part (org, id)""",
        """CREATE TABLE docs (number int4 PRIMARY KEY, org int4, name text UNIQUE);
           CREATE VIEW t AS SELECT number AS id, org, name FROM docs""",
    ],
    ids=["included columns", "another table's keys", "a wider key of a partition", "a renamed id"],
)
def test_other_columns_may_change(site: Deployment, database: Postgres, tables: str) -> None:
    database.run(f"{tables}; INSERT INTO t VALUES (1, 1, 'old')")
    site.serve_postgres(database).query("INSERT INTO t (id, org, name) VALUES (1, 2, 'new')")
    assert database.run("SELECT id, org, name FROM t") == [(1, 2, "new")]


def test_rebuilding_an_index_changes_no_id_and_stops_no_write(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE t (a text NOT NULL UNIQUE, b text NOT NULL UNIQUE, n int4);
        INSERT INTO t VALUES ('x', 'y', 1)""")
    with relaying(database) as relay:
        exposed = {"expose_collections": True, "writable": True}
        daemon = site.serve({}, backends={"main": relay.backend_config() | exposed})
        relay.before(
            b"pg_advisory_xact_lock", lambda: database.run("REINDEX INDEX CONCURRENTLY t_a_key")
        )
        for _ in range(2):
            assert daemon.rows("UPDATE t SET n = n + 1 WHERE id = 'x'") == [{"affected": 1}]


def test_nor_does_a_new_unique_key(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TABLE t (legacy int4 NOT NULL, code int4 NOT NULL UNIQUE);
        INSERT INTO t VALUES (2, 1); ALTER TABLE t ADD UNIQUE (legacy)""")
    assert site.serve_postgres(database).ids("SELECT id FROM t") == [1]
