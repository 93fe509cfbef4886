"""What foreign keys, triggers, views and column types make of a write to PostgreSQL."""

import pytest

from tests.support.application import BY_N, CONTENTS, TABLE, serve_by_n
from tests.support.commit_relay import relaying
from tests.support.deployment import Deployment
from tests.support.postgres import Postgres
from tests.support.process import wait_for


@pytest.mark.parametrize("refusing", ["a", "b"])
def test_a_delete_from_two_tables_is_one_transaction(
    site: Deployment, database: Postgres, refusing: str
) -> None:
    for number, name in enumerate("ab"):
        action = "RESTRICT" if name == refusing else "CASCADE"
        database.run(f"""
            CREATE TABLE {name} (id int4 PRIMARY KEY); INSERT INTO {name} VALUES ({number});
            CREATE TABLE under_{name} (id int4 REFERENCES {name} ON DELETE {action});
            INSERT INTO under_{name} TABLE {name}""")
    tables = {"both": {"writable": True, "collections": ["a", "b"]}}
    daemon = site.serve(tables, backends={"main": database.backend_config()})
    daemon.error(400, "DELETE FROM both")
    left = [database.ids(name) for name in ("a", "under_a", "b", "under_b")]
    assert left == [[0], [0], [1], [1]]


@pytest.mark.parametrize("action", ["CASCADE", "NO ACTION"])
def test_rows_that_refer_to_each_other_are_deleted_and_counted(
    site: Deployment, database: Postgres, action: str
) -> None:
    database.run(f"""
        CREATE TABLE t (id int4 PRIMARY KEY, parent int4 REFERENCES t ON DELETE {action});
        INSERT INTO t SELECT id, nullif(id / 2, 0) FROM generate_series(1, 500) id""")
    answer = site.serve_postgres(database).query("DELETE FROM t")
    assert (answer["rows"], answer["warnings"]) == ([{"affected": 500}], [])


def test_a_count_that_rests_on_cascades_between_batches_says_so(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY, parent int4 REFERENCES t ON DELETE CASCADE);
        CREATE INDEX ON t (parent);
        INSERT INTO t SELECT id, nullif(id / 2, 0) FROM generate_series(1, 10500) id""")
    answer = site.serve_postgres(database).query("DELETE FROM t")
    assert answer["rows"] == [{"affected": 10500}]
    [warning] = answer["warnings"]
    assert warning.startswith("500 of the rows that are counted had gone before their turn")


@pytest.mark.parametrize("theirs", [1, 250])
def test_a_row_that_they_delete_is_not_taken_for_a_cascade(
    site: Deployment, database: Postgres, theirs: int
) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY, parent int4 REFERENCES t ON DELETE CASCADE);
        INSERT INTO t SELECT generate_series(1, 300)""")
    with relaying(database) as relay:
        backend = relay.backend_config() | {"expose_collections": True, "writable": True}
        daemon = site.serve({}, backends={"main": backend})
        relay.before(b"ANY(", lambda: database.run(f"DELETE FROM t WHERE id = {theirs}"))
        assert daemon.rows("DELETE FROM t") == [{"affected": 299}]


@pytest.mark.parametrize(("parent", "child"), ["ab", "ba"])
def test_a_cascade_between_its_collections_is_counted_exactly(
    site: Deployment, database: Postgres, parent: str, child: str
) -> None:
    database.run(f"""
        CREATE TABLE {parent} (id int4 PRIMARY KEY); INSERT INTO {parent} VALUES (1);
        CREATE TABLE {child} (
          id int4 PRIMARY KEY, parent int4 REFERENCES {parent} ON DELETE CASCADE);
        INSERT INTO {child} VALUES (2, 1), (3, 1)""")
    with relaying(database) as relay:
        tables = {"both": {"writable": True, "collections": ["a", "b"]}}
        daemon = site.serve(tables, backends={"main": relay.backend_config()})
        relay.before(b"BEGIN", lambda: database.run(f"DELETE FROM {child} WHERE id = 3"))
        answer = daemon.query("DELETE FROM both")
    assert (answer["rows"], answer["warnings"]) == ([{"affected": 2}], [])


@pytest.mark.parametrize("table", ["t", "v"])
@pytest.mark.parametrize("write", ["DELETE FROM {}", "UPDATE {} SET n = 9"])
def test_a_foreign_key_that_comes_at_the_last_moment_leaves_no_stale_index(
    site: Deployment, database: Postgres, table: str, write: str
) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY, n int4 UNIQUE); INSERT INTO t VALUES (1, 1);
        CREATE VIEW v AS TABLE t;
        CREATE TABLE child (id int4 PRIMARY KEY, parent int4); INSERT INTO child VALUES (1, 1)""")

    def add_key() -> None:
        actions = "ON DELETE SET NULL ON UPDATE SET NULL"
        database.run(f"ALTER TABLE child ADD FOREIGN KEY (parent) REFERENCES t (n) {actions}")

    with relaying(database) as relay:
        exposed = {"expose_collections": True, "writable": True, "sealed": ["child"]}
        daemon = site.serve({}, backends={"main": relay.backend_config() | exposed})
        daemon.query("ANALYZE child")
        # By then the transaction has its snapshot, but no lock on the table.
        relay.before(b"pg_advisory_xact_lock", lambda: relay.before(b"public", add_key))
        sql = write.format(table) + " WHERE n = 1"
        assert "foreign keys have just been changed" in daemon.error(409, sql)["message"]
        daemon.query(sql)
        assert daemon.ids("SELECT id FROM child WHERE parent IS NULL") == [1]


def test_a_statement_is_not_stopped_by_its_own_foreign_key(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY, parent int4 REFERENCES t ON DELETE SET NULL);
        INSERT INTO t SELECT id, nullif(id - 1, 0) FROM generate_series(1, 300) id""")
    daemon = site.serve_postgres(database)
    assert daemon.rows("DELETE FROM t WHERE parent IS NOT NULL") == [{"affected": 299}]


@pytest.mark.parametrize(
    "view",
    [
        "SELECT id, n, extract(epoch FROM clock_timestamp())::float8 age FROM t WHERE n < 9",
        """SELECT id, n, 1 age FROM t LEFT JOIN (SELECT 1 other) o ON other = n WHERE n < 9;
        CREATE RULE u AS ON UPDATE TO v DO INSTEAD UPDATE t SET n = NEW.n WHERE id = OLD.id;
        CREATE RULE d AS ON DELETE TO v DO INSTEAD DELETE FROM t WHERE id = OLD.id""",
    ],
    ids=["computed", "rules"],
)
def test_a_view_can_be_written(site: Deployment, database: Postgres, view: str) -> None:
    database.run(f"""
        CREATE TABLE t (id varchar(9) PRIMARY KEY, n int4); INSERT INTO t VALUES ('a', 1), ('b', 2);
        CREATE VIEW v AS {view}""")
    daemon = site.serve_postgres(database)
    daemon.query("UPDATE v SET n = n + 8 WHERE age > 0 AND id = 'a'")
    daemon.query("DELETE FROM v WHERE age > 0 AND n = 2")
    assert database.run("TABLE t") == [("a", 9)]


def test_a_new_foreign_key_counts_at_once(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY, n int4); INSERT INTO t VALUES (1, 1), (2, 2);
        CREATE TABLE high (LIKE t INCLUDING ALL);
        CREATE SCHEMA other;
        CREATE TABLE other.child (id int4 PRIMARY KEY, parent int4);
        INSERT INTO other.child TABLE t""")
    other = database.backend_config(schema="other", expose_collections=True, sealed=["child"])
    daemon = site.serve(
        {"both": {"backend": "main", "writable": True, "routing": [BY_N]}},
        backends={"main": database.backend_config(), "other": other},
    )
    daemon.query("ANALYZE child")
    database.run("ALTER TABLE other.child ADD FOREIGN KEY (parent) REFERENCES t ON DELETE SET NULL")
    assert "other.child" in daemon.error(409, "UPDATE both SET n = 100")["message"]
    daemon.query("DELETE FROM both WHERE id = 1")
    assert daemon.ids("SELECT id FROM child WHERE parent IS NULL") == [1]


@pytest.mark.parametrize(
    ("sealed", "write", "orphans"),
    [
        ("t", "DELETE FROM t WHERE id = 1", [2]),
        ("other", "DELETE FROM t WHERE id = 1", [2]),
        ("seen", "DELETE FROM t WHERE id = 1", [2]),
        ("other", "UPDATE seen SET parent = NULL WHERE id = 3", [3]),
    ],
)
def test_a_sealed_table_sees_what_a_write_does_to_it_from_afar(
    site: Deployment, database: Postgres, sealed: str, write: str, orphans: list[int]
) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY, parent int4 REFERENCES t ON DELETE SET NULL);
        INSERT INTO t VALUES (1, 3), (2, 1), (3, 2);
        CREATE TABLE other (id int4 PRIMARY KEY, parent int4 REFERENCES t ON DELETE SET NULL);
        INSERT INTO other TABLE t;
        CREATE VIEW seen AS TABLE other""")
    daemon = site.serve_postgres(database, sealed=[sealed])
    sql = f"SELECT id FROM {sealed} WHERE parent IS NULL"
    daemon.query(f"ANALYZE {sealed}")
    assert daemon.would_ask(sql) == []
    daemon.query(write)
    assert daemon.ids(sql) == orphans
    wait_for(lambda: not daemon.would_ask(f"SELECT id FROM {sealed} WHERE parent > 9"), "an index")
    assert daemon.ids(sql) == orphans


def test_what_a_table_adds_to_a_row_is_not_taken_for_a_restore(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY, n int4, twice int4 GENERATED ALWAYS AS (2 * n) STORED);
        INSERT INTO t VALUES (1, 1)""")
    daemon = site.serve_postgres(database, sealed=["t"])
    daemon.query("UPDATE t SET n = 2")
    daemon.server.stop()
    daemon = site.start()
    assert "as after a restore" not in daemon.server.whole_log()
    database.run("UPDATE t SET n = 1")
    site.start().server.wait_for_line("as after a restore")


def test_a_trigger_may_raise_many_notices(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY, document text);
        CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql
          AS 'BEGIN RAISE INFO ''%'', NEW; RETURN NEW; END';
        CREATE TRIGGER tell BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION tell()""")
    rows = [{"id": str(n), "document": "x" * 5000} for n in range(3000)]
    assert site.serve_postgres(database).write("t", rows).status == 200
    assert database.value("SELECT count(*) FROM t") == 3000


def test_a_delete_that_a_trigger_partly_skips_is_rolled_back(
    site: Deployment, database: Postgres
) -> None:
    database.run(f"""{TABLE};
        CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER skip BEFORE DELETE ON t FOR EACH ROW WHEN (OLD.id = 2)
          EXECUTE FUNCTION skip()""")
    before = database.run(CONTENTS)
    assert "trigger" in site.serve_postgres(database).error(409, "DELETE FROM t")["message"]
    assert database.run(CONTENTS) == before


def test_an_insert_into_two_tables_is_undone_if_one_refuses(
    site: Deployment, database: Postgres
) -> None:
    database.run(f"""{TABLE};
        CREATE TABLE high (LIKE t INCLUDING ALL, CHECK (who <> 'new'));
        INSERT INTO high VALUES (3, 'old', 100)""")
    before = database.run(CONTENTS)
    daemon = serve_by_n(site, database, limits={"max_concurrent_reads": 1})
    daemon.error(400, "INSERT INTO both (id, who, n) VALUES (4, 'new', 4), (3, 'new', 100)")
    assert daemon.rows("SELECT DISTINCT who FROM both") == [{"who": "old"}]
    assert database.run(CONTENTS) == before


def test_an_insert_into_two_tables_replaces_what_could_not_be_read(
    site: Deployment, database: Postgres
) -> None:
    database.run(f"{TABLE}; CREATE TABLE high (LIKE t INCLUDING ALL)")
    serve_by_n(site, database).query("INSERT INTO both (id, n) VALUES (2, 2), (3, 100)")
    assert (database.run(CONTENTS)[1], database.ids("high")) == (("(2,,2,)", 1), [3])


def test_a_row_is_routed_by_the_value_that_is_stored(site: Deployment, database: Postgres) -> None:
    for name in ("early", "late"):
        database.run(f"CREATE TABLE {name} (id text PRIMARY KEY, at timestamptz)")
    ranges = [{"collection": "early", "to": "2024"}, {"collection": "late", "from": "2024"}]
    table = {"writable": True, "routing": [{"type": "range", "key": "at", "ranges": ranges}]}
    daemon = site.serve({"t": table}, backends={"main": database.backend_config()})
    insert = "INSERT INTO t (id, at) VALUES ('a', '{}')"
    message = daemon.error(400, insert.format("2023-12-31T23:00:00-05:00"))["message"]
    assert "2024-01-01T04:00:00Z" in message
    daemon.query(insert.format("2024-01-01 04:00"))
    assert (database.ids("early"), database.ids("late")) == ([], ["a"])


def test_a_generated_column_cannot_take_a_row_past_a_token(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY, org text,
          tenant text GENERATED ALWAYS AS (lower(org)) STORED)""")
    tokens = [{"token": "secret", "role": "write", "filter": "tenant = 'a'"}]
    tables = {"t": {"collections": ["t"], "writable": True}}
    daemon = site.serve(
        tables, backends={"main": database.backend_config()}, tokens=tokens
    ).with_token("secret")
    daemon.query("INSERT INTO t (id, org, tenant) VALUES (1, 'A', 'a')")
    daemon.error(403, "INSERT INTO t (id, org, tenant) VALUES (2, 'B', 'a')")
    daemon.error(403, "UPDATE t SET org = 'B'")
    assert database.run("TABLE t") == [(1, "A", "a")]


def test_rows_are_inserted_in_their_order(site: Deployment, database: Postgres) -> None:
    database.run("CREATE TABLE t (id int4 PRIMARY KEY, parent int4 REFERENCES t, x int4)")
    rows = ", ".join(f"({n}, {n - 1 or 'NULL'}, {n % 2 or 'NULL'})" for n in range(1, 2500))
    site.serve_postgres(database).query(f"INSERT INTO t (id, parent, x) VALUES {rows}")
    assert database.ids("t") == list(range(1, 2500))


def test_a_write_does_not_turn_one_kind_into_another(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TABLE t AS SELECT 1 id, '[1]'::jsonb metadata, ARRAY[1] AS list;
        CREATE MATERIALIZED VIEW fixed AS TABLE t""")
    daemon = site.serve_postgres(database)
    assert "no object" in daemon.error(409, "UPDATE t SET added = 1")["message"]
    assert "cannot hold" in daemon.error(400, "UPDATE t SET list = ['7']")["message"]
    assert "materialized view" in daemon.error(400, "DELETE FROM fixed")["message"]
    assert database.run("TABLE t") == [(1, [1], [1])]
