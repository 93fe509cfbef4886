"""Writes to PostgreSQL, rows that move between the stores, and state that is kept there."""

import signal
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import notes
from tests.support.application import SHARED, SPLIT, serve_both
from tests.support.deployment import Deployment, row
from tests.support.homes import STEADY
from tests.support.http_client import Json
from tests.support.load import repeating
from tests.support.postgres import Postgres
from tests.support.process import wait_for

EVERYTHING = "SELECT id, document, metadata, embedding, _uri FROM {} ORDER BY id"


@pytest.mark.parametrize("space", ["l2", "ip", "cosine"])
def test_rows_go_to_a_new_table_and_back_unchanged(
    site: Deployment, postgres: Postgres, space: str
) -> None:
    database = postgres.new_database()
    database.run("DROP EXTENSION vector")
    keys = {"whole": 2**60, "real": 2.0, "large": 1e20, "text": "1", "flag": True, "list": ["a"]}
    site.chroma.fill(
        "old", [row(f"r{n}", (n, 1000), f"note {n}", **keys) for n in range(2500)], space
    )
    daemon = serve_both(site, database, {})
    daemon.query("UPDATE old SET _uri = 'file:///a' WHERE id = 'r1'")
    assert daemon.rows("INSERT INTO pg/copy SELECT * FROM old") == [{"affected": 2500}]
    daemon.query("INSERT INTO main/back SELECT * FROM copy")
    old, copy, back = (daemon.rows(EVERYTHING.format(table)) for table in ("old", "copy", "back"))
    assert repr(copy) == repr(old)
    # In the cosine space, Chroma may change the last digit of a vector.
    assert back == [each | {"embedding": pytest.approx(each["embedding"])} for each in old]
    index = database.value("SELECT indexdef FROM pg_indexes WHERE indexdef LIKE '%hnsw%'")
    assert index.endswith(f"copy USING hnsw (embedding vector_{space}_ops)")
    assert site.chroma.describe("back")["configuration_json"]["hnsw"]["space"] == space


def test_a_new_table_takes_the_space_of_its_backend(site: Deployment, database: Postgres) -> None:
    daemon = site.serve_postgres(database, space="l2")
    daemon.query("INSERT INTO t (id, embedding) VALUES ('a', [3, 0])")
    assert daemon.rows("SELECT distance FROM t USING EMBEDDING (VECTOR [1, 0])") == [
        {"distance": 4}
    ]
    index = database.value("SELECT indexdef FROM pg_indexes WHERE indexdef LIKE '%hnsw%'")
    assert index.endswith("USING hnsw (embedding vector_l2_ops)")


def test_an_update_touches_only_what_it_sets(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TABLE t (id int4 GENERATED ALWAYS AS IDENTITY PRIMARY KEY, n int4, exact numeric,
          odd float8, twice int4 GENERATED ALWAYS AS (2 * n) STORED,
          metadata jsonb, embedding vector(2));
        INSERT INTO t (n, exact, odd, metadata) VALUES
          (1, 0.12345678901234567890123, 'NaN',
           '{"deep": {"a": [1]}, "none": null, "long": 1.10, "gone": 1}')""")
    daemon = site.serve_postgres(database)
    daemon.query("UPDATE t SET n = n + 1, added = 'x', gone = NULL")
    daemon.query(
        "UPDATE t SET exact = coalesce(exact, 0), odd = CASE WHEN n = 9 THEN 0 ELSE odd END"
    )
    assert database.value("SELECT t::text FROM t").replace('""', '"') == (
        "(1,2,0.12345678901234567890123,NaN,4,"
        '"{"deep": {"a": [1]}, "long": 1.10, "none": null, "added": "x"}",)'
    )


def test_a_replaced_row_keeps_nothing_of_the_old_one(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY, admin bool NOT NULL DEFAULT false, odd float8,
          metadata jsonb);
        INSERT INTO t SELECT id, true, 'NaN', '{"n": 0.10000000000000000001, "odd": 1}'
          FROM generate_series(1, 2) id""")
    daemon = site.serve_postgres(database)
    daemon.query("INSERT INTO t (id, n) VALUES (1, 0.1)")
    daemon.query("UPDATE t SET odd = NULL")
    assert database.run("SELECT admin, odd, metadata::text FROM t ORDER BY id") == [
        (False, None, '{"n": 0.1}'),
        (True, None, '{"n": 0.10000000000000000001, "odd": 1}'),
    ]


@pytest.mark.parametrize(
    ("kind", "given", "stored"),
    [("char(4)", "ab ", "ab"), ("varchar(2)", "ab ", "ab"), ("numeric(6, 2)", "1.5", "1.50")],
)
def test_an_id_must_be_spelt_as_the_table_would_keep_it(
    site: Deployment, database: Postgres, kind: str, given: str, stored: str
) -> None:
    database.run(f"CREATE TABLE t (id {kind} PRIMARY KEY)")
    daemon = site.serve_postgres(database)
    insert = "INSERT INTO t (id) VALUES ('{}')"
    assert "spell it" in daemon.error(400, insert.format(given))["message"]
    daemon.query(insert.format(stored))
    assert daemon.ids("SELECT id FROM t") == [stored]


def test_a_decimal_key_may_end_in_a_zero(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TABLE t (price numeric(6, 2) PRIMARY KEY, n int4);
        INSERT INTO t VALUES (1.5, 0), (5, 0)""")
    daemon = site.serve_postgres(database)
    daemon.query("UPDATE t SET n = n + 1")
    assert "part of its id" in daemon.error(400, "UPDATE t SET price = 2")["message"]
    assert database.run("SELECT t::text FROM t ORDER BY price") == [("(1.50,1)",), ("(5.00,1)",)]


def test_a_refused_first_row_fixes_no_dimension(site: Deployment, database: Postgres) -> None:
    daemon = site.serve_postgres(database)
    too_long_for_an_index = "".join(uuid.UUID(int=7**n % 2**128).hex for n in range(50, 300))
    assert daemon.write("t", [row(too_long_for_an_index, (1, 2))]).status == 400
    assert daemon.write("t", [row("a", (1, 2, 3))]).status == 200


def test_a_key_that_chroma_would_drop_stays_out_of_it(site: Deployment, database: Postgres) -> None:
    database.fill("cold", [row("a", (1, 0), None, home="postgres", **{"chroma:x": 1})])
    daemon = serve_both(site, database, {"t": {"writable": True, "routing": [SPLIT]}})
    assert "chroma:x" in daemon.error(400, "UPDATE t SET home = 'chroma'")["message"]
    assert database.ids("cold") == ["a"]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ("(id, name) VALUES ('x', 'a')", "does not fit the table's key"),
        ("(id) VALUES (2)", "name needs a value"),
        ("(id, name, age) VALUES (2, 'b', 'old')", "age has the type smallint"),
        ("(id, name, age) VALUES (2, 'b', 1.5)", "cannot hold 1.5"),
        ("(id, name, age) VALUES (2, 'b', 40000)", "cannot hold 40000"),
        ("(id, name, agee) VALUES (2, 'b', 1)", "no column for the key agee"),
        ("(id, name, document) VALUES (2, 'b', 'text')", "no column for a document"),
        ("(id, name) VALUES (2, 'a\\u0000')", "NUL"),
        ("(id, name) VALUES (2, 'too long')", "too long for type"),
        ("(id, name) VALUES (2, 'b'), (3, 'a')", "t_name_key"),
        ("(id, name, boss) VALUES (2, 'b', NULL), (3, 'c', 9)", "t_boss_fkey"),
    ],
)
def test_a_row_that_does_not_fit_is_refused_whole(
    site: Deployment, database: Postgres, values: str, words: str
) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY, name varchar(4) NOT NULL UNIQUE,
          age int2, boss int4 REFERENCES t);
        INSERT INTO t VALUES (1, 'a')""")
    daemon = site.serve_postgres(database)
    assert words in daemon.error(400, f"INSERT INTO t {values}")["message"]
    assert database.ids("t") == [1]
    daemon.query("INSERT INTO t (id, name) VALUES (2, 'b')")
    assert daemon.ids("SELECT id FROM t ORDER BY id") == [1, 2]


def test_a_change_that_a_policy_skips_is_not_reported_as_made(
    site: Deployment, database: Postgres
) -> None:
    role = f"role_{uuid.uuid4().hex}"
    database.run(f"""
        CREATE ROLE {role} LOGIN;
        CREATE TABLE t (id int4 PRIMARY KEY, n int4);
        INSERT INTO t VALUES (1, 0), (2, 0);
        GRANT ALL ON t TO {role};
        ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY see ON t FOR SELECT USING (true);
        CREATE POLICY own ON t USING (id = 1)""")
    daemon = site.serve_postgres(database, url=database.url_for(role))
    for sql in ("UPDATE t SET n = 1", "DELETE FROM t"):
        assert "policy" in daemon.error(409, sql)["message"]
        assert database.run("SELECT * FROM t ORDER BY id") == [(1, 0), (2, 0)]
    assert daemon.rows("UPDATE t SET n = 1 WHERE id = 1") == [{"affected": 1}]


def test_a_row_moves_between_the_stores_while_replicas_read_it_once(
    site: Deployment, database: Postgres
) -> None:
    tables = {"t": {"writable": True, "space": "l2", "routing": [SPLIT]}}
    first = serve_both(site, database, tables, state=SHARED | STEADY)
    second = site.start()
    assert (
        first.write("t", [row(f"r{n}", (n, 1), home="chroma", n=n) for n in range(6)]).status == 200
    )

    def check() -> None:
        for daemon in (first, second):
            assert daemon.rows("SELECT COUNT(*) AS n, SUM(n) AS s FROM t") == [{"n": 6, "s": 15}]
            assert daemon.ids("SELECT id FROM t USING EMBEDDING (VECTOR [0, 1]) TOPK 2") == [
                "r0",
                "r1",
            ]

    with repeating(check, clients=2):
        for daemon, home in [(first, "postgres"), (second, "chroma"), (second, "postgres")]:
            assert daemon.rows(f"UPDATE t SET home = '{home}' WHERE n < 4") == [{"affected": 4}]
    assert (database.ids("cold"), site.chroma.collection("hot").ids()) == (
        ["r0", "r1", "r2", "r3"],
        ["r4", "r5"],
    )
    assert first.would_ask("SELECT id FROM t WHERE home = 'postgres'") == ["pg/cold"]
    assert (site.state_folder.exists(), site.chroma.collection_names()) == (False, ["hot"])


def test_a_move_whose_daemon_is_killed_loses_nothing(
    site: Deployment, database: Postgres, background: ThreadPoolExecutor
) -> None:
    rows = [row(f"r{n}", (n, 1), home="postgres") for n in range(3)]
    database.fill("cold", rows)
    database.run("""
        CREATE FUNCTION wait() RETURNS trigger LANGUAGE plpgsql
          AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN OLD; END';
        CREATE TRIGGER wait BEFORE DELETE ON cold FOR EACH ROW EXECUTE FUNCTION wait()""")
    first = serve_both(site, database, {"t": {"writable": True, "routing": [SPLIT]}}, state=SHARED)
    with database.connect() as holder:
        holder.execute("SELECT pg_advisory_lock(1)")
        background.submit(first.send, "UPDATE t SET home = 'chroma'")
        wait_for(
            lambda: any("DELETE" in sql for sql in database.statements_running()), "the delete"
        )
        first.server.process.send_signal(signal.SIGKILL)
        first.server.process.wait()
    second = site.start()
    every = "SELECT id, document, metadata, embedding FROM t ORDER BY id"
    with repeating(lambda: expect_equal(second.rows(every), rows), clients=1):
        wait_for(
            lambda: (
                (database.ids("cold"), site.chroma.collection("hot").ids())
                == (["r0", "r1", "r2"], [])
            ),
            "the move to be undone",
        )


def expect_equal(got: Json, expected: Json) -> None:
    assert got == expected


def test_two_replicas_take_turns(
    site: Deployment, database: Postgres, background: ThreadPoolExecutor
) -> None:
    database.run("CREATE TABLE counter AS SELECT 1 id, 0 n")
    daemons = [serve_both(site, database, {}, state=SHARED | STEADY), site.start()]
    adding = [
        background.submit(daemon.rows, "UPDATE counter SET n = n + 1") for daemon in daemons * 8
    ]
    assert [each.result() for each in adding] == [[{"affected": 1}]] * 16
    assert database.value("SELECT n FROM counter") == 16
    assert [each["name"] for each in daemons[0].rows("SHOW TABLES")] == ["counter"]


def test_a_rebuild_takes_a_table_from_chroma_to_postgres(
    site: Deployment, database: Postgres
) -> None:
    rows = notes.some(40)
    notes.serve(site, rows, 2).server.stop()
    rule = {"type": "hash", "keys": ["owner"], "buckets": ["pg/a", "pg/b", "pg/c"]}
    daemon = serve_both(site, database, {"notes": {"writable": True, "routing": [rule]}})
    with repeating(lambda: expect_equal(notes.read(daemon), rows), clients=1):
        daemon.query(f"{notes.REBUILD}, batch_size = 7")
    assert notes.stored(site.chroma) == {}
    assert sorted(each for table in "abc" for each in database.ids(table)) == [
        r["id"] for r in rows
    ]
    assert len(daemon.would_ask("SELECT id FROM notes WHERE owner = 'user3'")) == 1


def test_a_row_with_an_integer_id_stays_out_of_chroma(site: Deployment, database: Postgres) -> None:
    database.run("CREATE TABLE cold AS SELECT 1 id, 'chroma' home, '[1,2]'::vector(2) embedding")
    daemon = serve_both(site, database, {"t": {"writable": True, "routing": [SPLIT]}})
    answer = daemon.query("REBUILD TABLE t WITH repartition = TRUE")
    assert (answer["rows"][0]["rows_left"], database.ids("cold")) == (1, [1])
    assert "only strings for ids" in str(answer["warnings"])


def test_a_write_to_a_name_in_both_stores_must_say_which(
    site: Deployment, database: Postgres
) -> None:
    database.fill("users", [row("a")])
    in_chroma = site.chroma.fill("users", [row("b")])
    daemon = serve_both(site, database, {})
    assert "as in main/users" in daemon.error(400, "DELETE FROM users")["message"]
    daemon.query("DELETE FROM pg/users")
    assert (database.ids("users"), in_chroma.ids()) == ([], ["b"])


def test_the_rows_route_takes_what_a_query_gives(site: Deployment, database: Postgres) -> None:
    daemon = site.serve_postgres(database)
    database.run("CREATE TABLE t (id int8 PRIMARY KEY, tags text[], metadata jsonb)")
    keys = {"$ref": {"a": [1, "x"]}, "tags": []}
    rows = [{"id": 8, "metadata": keys}, {"id": 2**63 - 1, "metadata": {}}]
    assert daemon.write("t", rows).json() == {"written": 2}
    assert daemon.rows("SELECT id, metadata FROM t ORDER BY id") == rows
    assert "line 1" in daemon.write("t", [{"id": 1.5}]).json()["error"]["message"]
    deleted = daemon.request("DELETE", "/v1/tables/t/rows", {"ids": [8, 9]})
    assert (deleted.json(), database.ids("t")) == ({"deleted": 1}, [2**63 - 1])


def test_nested_json_does_not_reach_the_chroma_half(site: Deployment, database: Postgres) -> None:
    database.fill("cold", [row("z", home="postgres")])
    site.chroma.fill("hot", [row("y", home="chroma")], "l2")
    daemon = serve_both(site, database, {"t": {"writable": True, "routing": [SPLIT]}})
    rows = [row(home, home=home, more={"a": 1}) for home in ("postgres", "chroma")]
    error = daemon.write("t", rows).json()["error"]
    assert (error["line"], database.ids("cold")) == (2, ["z"])
    assert "metadata is flat" in error["message"]


def test_a_new_name_must_say_which_store(site: Deployment, database: Postgres) -> None:
    daemon = serve_both(site, database, {})
    message = daemon.error(404, "INSERT INTO fresh (id, embedding) VALUES ('a', [1])")["message"]
    assert message.endswith("(to create it, write main/fresh or pg/fresh)")
