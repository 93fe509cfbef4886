"""PostgreSQL's ordinary tables and views: their ids, their pages and their indexes."""

import uuid

import pytest

from tests.support.deployment import Deployment, row
from tests.support.http_client import Json
from tests.support.postgres import Postgres

MANY = 12_000


def test_an_integer_key_of_chroma_joins_to_a_primary_key(
    site: Deployment, database: Postgres
) -> None:
    database.run("CREATE TABLE docs (id int4 PRIMARY KEY, title text)")
    database.run("INSERT INTO docs VALUES (1, 'one'), (2, 'two'), (10, 'ten')")
    keys: list[Json] = [1, 2.0, "2", 2.5, 2**40, True, 10]
    site.chroma.fill("chunks", [row(f"c{n}", (n, 0), doc=key) for n, key in enumerate(keys)])
    backends = {
        "main": site.backend(expose_collections=True),
        "pg": database.backend_config(expose_collections=True),
    }
    daemon = site.serve({}, backends=backends)
    joined = daemon.rows(
        "SELECT c.id, d.title FROM chunks c JOIN docs d ON d.id = c.doc ORDER BY 1"
    )
    assert [tuple(each.values()) for each in joined] == [
        ("c0", "one"),
        ("c1", "two"),
        ("c6", "ten"),
    ]
    assert daemon.ids(
        "SELECT id FROM chunks WHERE doc IN (SELECT id FROM docs WHERE id > 1) ORDER BY id"
    ) == ["c1", "c6"]
    assert daemon.ids("SELECT id FROM docs ORDER BY id DESC") == [10, 2, 1]
    assert daemon.ids("SELECT id FROM docs WHERE id = '1'") == []


def test_a_composite_key_is_an_id_and_also_keys(site: Deployment, database: Postgres) -> None:
    database.run("CREATE TABLE grants (who text, doc int8, level text, PRIMARY KEY (who, doc))")
    database.run("""INSERT INTO grants VALUES ('ann', 3, 'read'), ('a","b', 3, 'own')""")
    daemon = site.serve_postgres(database)
    assert daemon.rows("SELECT id, who, doc FROM grants WHERE level = 'read'") == [
        {"id": '["ann",3]', "who": "ann", "doc": 3}
    ]
    for each in daemon.rows("SELECT id, level FROM grants"):
        assert daemon.rows(
            "SELECT id, level FROM grants WHERE id = :id", params={"id": each["id"]}
        ) == [each]
    daemon.query("INSERT INTO grants (who, doc, level) VALUES ('bob', 4, 'read')")
    daemon.query("UPDATE grants SET level = 'own' WHERE who = 'ann'")
    daemon.query("DELETE FROM grants WHERE who LIKE 'a\"%'")
    assert database.run("SELECT * FROM grants ORDER BY who") == [
        ("ann", 3, "own"),
        ("bob", 4, "read"),
    ]
    assert "part of its id" in daemon.error(400, "UPDATE grants SET doc = 9")["message"]


@pytest.mark.parametrize("time", ["date", "timestamp", "timestamptz"])
def test_a_composite_id_with_a_far_off_year_is_found(
    site: Deployment, database: Postgres, time: str
) -> None:
    database.run(f"""
        CREATE TABLE t (k text, at {time}, n int4, PRIMARY KEY (k, at));
        INSERT INTO t VALUES ('a', '0001-12-31 BC', 1), ('a', '0001-01-01', 2),
          ('a', '9999-12-31', 3), ('a', '10000-01-01', 4),
          ('b', '-infinity', 5), ('b', 'infinity', 6)""")
    daemon = site.serve_postgres(database)
    rows = daemon.rows("SELECT id, n FROM t ORDER BY n")
    assert [rows[0]["id"], rows[3]["id"]] == ['["a","-infinity"]', '["a","infinity"]']
    for each in rows:
        found = daemon.rows(
            "SELECT id, n FROM t WHERE id IN :ids AND n < 6 ORDER BY n",
            params={"ids": [each["id"], rows[5]["id"]]},
        )
        assert found == ([each] if each["n"] < 6 else [])
    assert daemon.rows("UPDATE t SET n = -n") == [{"affected": 6}]
    daemon.query("""INSERT INTO t (id, n) VALUES ('["a","infinity"]', 4)""")
    assert database.run("SELECT n FROM t ORDER BY k, at") == [(n,) for n in (-1, -2, -3, 4, -5, -6)]
    assert daemon.rows("DELETE FROM t") == [{"affected": 6}]
    assert database.run("TABLE t") == []


def test_rows_with_json_for_a_key_are_only_read_and_deleted(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE t (id jsonb PRIMARY KEY, n int4); INSERT INTO t VALUES ('2', 1), ('"2"', 2)""")
    daemon = site.serve_postgres(database)
    for sql in ("UPDATE t SET n = 9 WHERE n = 1", "INSERT INTO t (id, n) VALUES ('2', 9)"):
        assert "can only be read and deleted" in daemon.error(400, sql)["message"]
    daemon.query("DELETE FROM t WHERE n = 1")
    assert daemon.rows("SELECT id, n FROM t") == [{"id": '"2"', "n": 2}]


def test_a_domain_over_an_enum_can_be_part_of_a_key(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TYPE level AS ENUM ('read', 'own'); CREATE DOMAIN granted AS level;
        CREATE TABLE t (level granted, doc int4, n int4, PRIMARY KEY (level, doc));
        INSERT INTO t SELECT 'read', generate_series(1, 1500), 0""")
    daemon = site.serve_postgres(database)
    daemon.query("INSERT INTO t (level, doc, n) VALUES ('own', 1, 0)")
    assert len(set(daemon.ids("SELECT id FROM t"))) == 1501
    assert daemon.rows("UPDATE t SET n = 1 WHERE doc = 1") == [{"affected": 2}]
    assert database.value("SELECT sum(n) FROM t") == 2


@pytest.mark.parametrize(
    "definition",
    [
        "TABLE t AS SELECT * FROM source; ALTER TABLE t ADD PRIMARY KEY (n)",
        "TABLE t AS SELECT * FROM source; ALTER TABLE t ADD PRIMARY KEY (word, n)",
        "TABLE t AS SELECT md5(n::text)::uuid id, * FROM source; "
        "ALTER TABLE t ADD PRIMARY KEY (id)",
        "TABLE t AS SELECT n / 7 * interval '1.5 s' + now() AS at, * FROM source; "
        "ALTER TABLE t ADD PRIMARY KEY (at, n)",
        "TABLE t AS SELECT (n / 3.0)::float4 id, * FROM source; ALTER TABLE t ADD PRIMARY KEY (id)",
        "TABLE t AS SELECT word id, n FROM source",
        "TABLE t AS SELECT nullif(n % 3, 0) id, n FROM source",
        "TABLE t AS SELECT nullif(n % 3, 0) part, n FROM source; CREATE INDEX ON t (part)",
        "TABLE t AS SELECT * FROM source; CREATE UNIQUE INDEX ON t (word, n)",
        "VIEW t AS SELECT * FROM source",
        "MATERIALIZED VIEW t AS SELECT n id, n FROM source",
        "TABLE t (n int4 PRIMARY KEY) PARTITION BY HASH (n); "
        "CREATE TABLE t0 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 0); "
        "CREATE TABLE t1 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 1); "
        "INSERT INTO t SELECT n FROM source",
        "TABLE t (id int4 PRIMARY KEY, n int4); CREATE TABLE heir () INHERITS (t); "
        "INSERT INTO t SELECT n, n FROM source WHERE n <= 6000; "
        "INSERT INTO heir SELECT n - 6000, n FROM source WHERE n > 6000",
    ],
    ids=lambda sql: sql[:48],
)
def test_a_scan_of_many_pages_gives_each_row_once(
    site: Deployment, database: Postgres, definition: str
) -> None:
    database.run(
        "CREATE TABLE source AS SELECT n, (ARRAY['a', 'A', 'é', 'b'])[1 + n % 4] || n % 50 word "
        f"FROM generate_series(1, {MANY}) n; CREATE {definition}"
    )
    daemon = site.serve_postgres(database)
    assert sorted(each["n"] for each in daemon.rows("SELECT n FROM 't*'")) == list(
        range(1, MANY + 1)
    )
    pages = [daemon.rows(f"SELECT n FROM t LIMIT 5000 OFFSET {n}") for n in range(0, MANY, 5000)]
    assert len({each["n"] for page in pages for each in page}) == MANY


@pytest.mark.parametrize("key", ["name", "path", "part, name", "name, part"])
def test_so_it_does_if_the_key_s_type_is_off_the_search_path(
    site: Deployment, database: Postgres, key: str
) -> None:
    database.run(f"""
        CREATE SCHEMA extensions;
        CREATE EXTENSION citext SCHEMA extensions; CREATE EXTENSION ltree SCHEMA extensions;
        CREATE TABLE t (
          name extensions.citext COLLATE "C", path extensions.ltree, part int4, n int4,
          PRIMARY KEY ({key}));
        INSERT INTO t SELECT w, w::extensions.ltree, n % 2, n
        FROM generate_series(1, {MANY}) n, concat(substr('aBcDe', 1 + n % 5, 1), n) w""")
    daemon = site.serve_postgres(database)
    assert sorted(each["n"] for each in daemon.rows("SELECT n FROM t")) == list(range(1, MANY + 1))
    assert daemon.rows("UPDATE t SET n = 0 WHERE name IN ('B1', 'b6')") == [{"affected": 1}]
    assert daemon.rows("DELETE FROM t WHERE n > 0") == [{"affected": MANY - 1}]
    assert database.run("SELECT name::text FROM t") == [("B1",)]


@pytest.mark.parametrize("name", ["extensions.citext", "char(9)"])
def test_a_composite_id_is_looked_up_by_its_index(
    site: Deployment, database: Postgres, name: str
) -> None:
    database.run(f"""
        CREATE SCHEMA extensions; CREATE EXTENSION citext SCHEMA extensions;
        CREATE TABLE t (name {name}, part int4, n int4, PRIMARY KEY (name, part));
        INSERT INTO t SELECT 'Name' || n, n % 2, n FROM generate_series(1, {MANY}) n; ANALYZE t""")
    before = database.scans_of("t")
    daemon = site.serve_postgres(database)
    ids = ['["Name1",1]', '["name2",0]', '["Name3",0]', '["Name4",0]']
    found = daemon.rows("SELECT n FROM t WHERE id IN :ids", params={"ids": ids})
    assert found == [{"n": 1}, {"n": 4}]
    daemon.server.stop()
    assert database.scans_of("t") == before


def test_a_table_with_no_key_is_paged_by_an_index(site: Deployment, database: Postgres) -> None:
    database.run(f"""
        CREATE TABLE t AS SELECT n / 3 AS person, n AS doc FROM generate_series(1, {MANY}) n;
        CREATE INDEX ON t (person); ANALYZE t""")
    before = database.scans_of("t")
    daemon = site.serve_postgres(database)
    assert daemon.rows("SELECT person FROM t LIMIT 3") == [{"person": n} for n in (0, 0, 1)]
    daemon.server.stop()
    assert database.scans_of("t") == before


def test_equal_rows_of_a_table_with_no_key_all_count(site: Deployment, database: Postgres) -> None:
    database.run("CREATE TABLE t AS SELECT n % 2 AS n FROM generate_series(1, 3000) n")
    daemon = site.serve_postgres(database, sealed=["t"])
    for _ in range(2):
        assert (
            sorted(each["n"] for each in daemon.rows("SELECT n FROM t")) == [0] * 1500 + [1] * 1500
        )
        assert daemon.rows("SELECT n FROM t ORDER BY n DESC LIMIT 3") == [{"n": 1}] * 3
        assert daemon.rows("SELECT SUM(n + 1) AS s FROM t") == [{"s": 4500}]
        daemon.query("ANALYZE t")
    database.run("INSERT INTO t VALUES (2)")
    daemon.query("RELOAD")
    assert "no primary key" in daemon.error(400, "DELETE FROM t WHERE n = 2")["message"]


def test_rows_with_one_id_are_never_taken_for_one(site: Deployment, database: Postgres) -> None:
    database.run(
        "CREATE TABLE t AS SELECT 'a' id, n, ARRAY[n, 1]::vector(2) v FROM generate_series(1, 2) n"
    )
    daemon = site.serve_postgres(database)
    assert daemon.rows("SELECT n FROM t WHERE id = 'a' ORDER BY n") == [{"n": 1}, {"n": 2}]
    for sql in ("SELECT n FROM t USING EMBEDDING (VECTOR [1, 1])", "DELETE FROM t WHERE n = 1"):
        assert "one id" in daemon.error(502, sql)["message"]
    assert database.ids("t") == ["a", "a"]
    by_n = site.serve_postgres(database, columns={"t": {"id": "n"}})
    assert by_n.ids("SELECT id FROM t USING EMBEDDING (VECTOR [1, 1])") == [1, 2]


def test_names_and_values_stay_text(site: Deployment, database: Postgres) -> None:
    name, value = 'a"; DROP TABLE b; -- $1 {}', "'); DROP TABLE b; -- \\ $2 %s"
    quoted = '"' + name.replace('"', '""') + '"'
    database.run(
        f"CREATE SCHEMA {quoted}; "
        f"CREATE TABLE {quoted}.{quoted} (id text PRIMARY KEY, {quoted} text, metadata jsonb)"
    )
    daemon = site.serve(
        {"t": {"collections": [name], "writable": True}},
        backends={"main": database.backend_config(schema=name)},
    )
    stored = {"id": value, "metadata": {name: value, value: value}}
    assert daemon.write("t", [stored]).status == 200
    found = f"SELECT id, metadata FROM t WHERE {quoted} IN (:v, 'x') AND {quoted} CONTAINS :v"
    found += f" ORDER BY {quoted} LIMIT 1"
    assert daemon.rows(found, params={"v": value}) == [stored]
    assert daemon.rows("DELETE FROM t WHERE id = :v", params={"v": value}) == [{"affected": 1}]


@pytest.mark.parametrize(
    "query",
    [
        "WHERE id = 77",
        "WHERE id IN (5, 77, 2.0, 'x')",
        "WHERE id BETWEEN 10.5 AND 20",
        "WHERE word = 'w77'",
        "WHERE name = 'w77'",
        "WHERE path LIKE 'w777%'",
        "WHERE path > 'w9998'",
        "WHERE owner = '28dd2c79-55ce-9264-5624-0b2ff0100bde'",
        "WHERE price = 38.5",
        "WHERE price < 3",
        "WHERE price IN (1.5, 5999)",
        "WHERE score = 7.7",
        "WHERE score BETWEEN 7.7 AND 8.1",
        "WHERE status = 'failed'",
        "WHERE readers HAS '28dd2c79-55ce-9264-5624-0b2ff0100bde'",
        "WHERE day >= '2052-11-01'",
        "WHERE at >= '2020-01-02' AND at < '2020-01-03'",
        "WHERE at >= TIMESTAMP '2020-01-02 10:00' AND at < DATE '2020-01-03'",
        "WHERE day > DATE '2052-11-08' - INTERVAL '7 days'",
        "WHERE date_trunc('day', at) = '2020-01-05'",
        "WHERE tags HAS 'w77'",
        "WHERE team = 'w77'",
        "WHERE rank = 77",
        "ORDER BY id DESC LIMIT 3",
        "ORDER BY price LIMIT 3",
        "ORDER BY score DESC LIMIT 3",
        "ORDER BY path DESC LIMIT 3",
        "ORDER BY at DESC LIMIT 3",
        "USING EMBEDDING (VECTOR [77, 1]) TOPK 3",
    ],
)
def test_a_query_uses_the_table_s_index(site: Deployment, indexed: Postgres, query: str) -> None:
    before = indexed.scans_of("t")
    daemon = site.serve_postgres(indexed)
    answer = daemon.query(f"EXPLAIN ANALYZE SELECT id FROM t {query}")
    [collection] = answer["plan"]["collections"]
    assert 0 < sum(request["rows"] for request in collection["requests"]) < 30
    daemon.server.stop()
    assert indexed.scans_of("t") == before


@pytest.fixture(scope="module")
def indexed(postgres: Postgres) -> Postgres:
    database = postgres.new_database()
    database.run(f"""
        CREATE EXTENSION citext;
        CREATE TYPE status AS ENUM ('done', 'failed');
        CREATE TABLE t AS SELECT n id, w word, w::citext AS name, w COLLATE "C" path,
          md5(n::text)::uuid AS owner, n / 2.0 price, date '2020-01-01' + n AS day,
          timestamptz '2020-01-01Z' + n * interval '1 h' AS at, ARRAY[w] tags,
          (n / 10.0)::real score, ARRAY[md5(n::text)::uuid] readers,
          (CASE n WHEN 77 THEN 'failed' ELSE 'done' END)::status,
          jsonb_build_object('team', w, 'rank', n) metadata, ARRAY[n, 1]::vector(2) embedding
        FROM generate_series(1, {MANY}) n, concat('w', n) w;
        ALTER TABLE t ADD PRIMARY KEY (id);
        CREATE INDEX ON t USING gin (tags);
        CREATE INDEX ON t USING gin (readers);
        CREATE INDEX ON t USING gin (metadata);
        CREATE INDEX ON t USING hnsw (embedding vector_l2_ops) WITH (m = 4, ef_construction = 8)""")
    for column in ("word", "name", "path", "owner", "price", "day", "at", "score", "status"):
        database.run(f"CREATE INDEX ON t ({column})")
    database.run("ANALYZE t")
    return database


def test_so_does_an_extreme(site: Deployment, indexed: Postgres) -> None:
    before = indexed.scans_of("t")
    daemon = site.serve_postgres(indexed)
    assert daemon.rows("SELECT MAX(id) AS last, MIN(at) AS first FROM t") == [
        {"last": MANY, "first": "2020-01-01T01:00:00Z"}
    ]
    assert daemon.rows("SELECT MAX(at) AS last FROM t WHERE id < 0") == [{"last": None}]
    daemon.server.stop()
    assert indexed.scans_of("t") == before


def test_an_aggregate_reads_only_its_groups(site: Deployment, indexed: Postgres) -> None:
    daemon = site.serve_postgres(indexed)
    sql = "SELECT COUNT(*) AS n, SUM(price) AS p, MAX(rank) AS r, MIN(day) AS d"
    sql += " FROM t WHERE id <= 1000"
    assert daemon.rows(sql) == [{"n": 1000, "p": 250250, "r": 1000, "d": "2020-01-02"}]
    [collection] = daemon.plan(f"ANALYZE {sql}")["collections"]
    assert [request["rows"] for request in collection["requests"]] == [1]


def test_a_table_that_is_altered_is_read_as_it_now_is(site: Deployment, database: Postgres) -> None:
    database.run("CREATE TABLE t AS SELECT 'a' id, 1 n")
    daemon = site.serve_postgres(database)
    for change, expected in [
        ("ALTER TABLE t ALTER n TYPE text", {"n": "1"}),
        ("ALTER TABLE t ADD m float8 DEFAULT 2.5", {"n": "1", "m": 2.5}),
        ("ALTER TABLE t DROP n", {"m": 2.5}),
        ("ALTER TABLE t RENAME m TO k", {"k": 2.5}),
        ("DROP TABLE t; CREATE TABLE t AS SELECT 'a' id, true k", {"k": True}),
    ]:
        database.run(change)
        assert daemon.rows("SELECT metadata FROM t") == [{"metadata": expected}]
    database.run("CREATE TABLE later AS SELECT 7 id")
    assert daemon.ids("SELECT id FROM later") == [7]


def test_a_label_that_an_enum_has_just_gained_is_found(
    site: Deployment, database: Postgres
) -> None:
    database.run("CREATE TYPE mood AS ENUM ('ok'); CREATE TABLE t (id int4, mood mood)")
    daemon = site.serve_postgres(database)
    database.run("ALTER TYPE mood ADD VALUE 'glad'")
    database.run("INSERT INTO t VALUES (1, 'ok'), (2, 'glad')")
    assert daemon.ids("SELECT id FROM t WHERE mood IN ('ok', 'glad') ORDER BY id") == [1, 2]
    database.run("ALTER TYPE mood RENAME VALUE 'ok' TO 'fine'")
    assert daemon.ids("SELECT id FROM t WHERE mood = 'ok'") == []


def test_a_role_sees_only_what_it_is_granted(site: Deployment, database: Postgres) -> None:
    role = f"role_{uuid.uuid4().hex}"
    database.run(f"""
        CREATE ROLE {role} LOGIN;
        CREATE TABLE hidden AS SELECT 1 id;
        CREATE TABLE t AS SELECT n id, n % 2 = 0 is_open, 'secret' pay FROM generate_series(1, 4) n;
        GRANT SELECT (id, is_open) ON t TO {role};
        CREATE TABLE unkeyed AS SELECT 1 n, 'secret' pay;
        GRANT SELECT (n) ON unkeyed TO {role};
        ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY open ON t USING (is_open)""")
    daemon = site.serve_postgres(database, url=database.url_for(role))
    assert [each["name"] for each in daemon.rows("SHOW TABLES")] == ["t", "unkeyed"]
    assert daemon.rows("SELECT metadata FROM unkeyed") == [{"metadata": {"n": 1}}]
    assert daemon.rows("SELECT id, metadata FROM t ORDER BY id") == [
        {"id": n, "metadata": {"is_open": True}} for n in (2, 4)
    ]


def test_it_need_not_be_granted_the_schema_of_a_type(site: Deployment, database: Postgres) -> None:
    role = f"role_{uuid.uuid4().hex}"
    database.run(f"""
        CREATE SCHEMA extensions; CREATE EXTENSION citext SCHEMA extensions;
        CREATE TABLE t AS SELECT 1 id, 'Ann'::extensions.citext AS name;
        CREATE ROLE {role} LOGIN; GRANT SELECT ON t TO {role}""")
    daemon = site.serve_postgres(database, url=database.url_for(role))
    assert daemon.ids("SELECT id FROM t WHERE name = 'Ann'") == [1]


def test_a_name_with_a_slash_has_its_backend_in_front(site: Deployment, database: Postgres) -> None:
    database.run('CREATE TABLE "a/b" AS SELECT 1 id')
    daemon = site.serve_postgres(database)
    assert [each["name"] for each in daemon.rows("SHOW TABLES")] == ["main/a/b"]
    for table in ("main/a/b", "a*"):
        assert daemon.rows(f"SELECT id, _collection FROM '{table}'") == [
            {"id": 1, "_collection": "main/a/b"}
        ]
    assert daemon.rows("DELETE FROM 'main/a/b'") == [{"affected": 1}]


def test_nested_keys_are_reached_as_in_postgresql(site: Deployment, database: Postgres) -> None:
    database.fill("t", [row("x") | {"metadata": {"a": {"b": 5}, "a.b": 6}}])
    daemon = site.serve_postgres(database)
    for path, value in [("->'a'->>'b'", 5), ("['a']['b']", 5), ("['a.b']", 6)]:
        answer = daemon.query(f"SELECT id FROM t WHERE metadata{path} = {value}")
        assert (answer["rows"], answer["warnings"]) == ([{"id": "x"}], [])
    [warning] = daemon.query("SELECT id FROM t WHERE metadata.a.b = 5")["warnings"]
    assert "metadata->'a'->'b'" in warning


@pytest.mark.parametrize(
    ("condition", "advice"),
    [
        ("id = '2024-01-02 10:00:00'", "TIMESTAMP '2024-01-02 10:00:00'"),
        ("id IN ('2024-01-02T12:00:00+02:00')", "TIMESTAMP '2024-01-02T12:00:00+02:00'"),
        ("who = 'C4CA4238-A0B9-2382-0DCC-509A6F75849B'", "'c4ca4238-a0b9-2382-0dcc-509a6f75849b'"),
    ],
)
def test_another_spelling_earns_the_one_that_works(
    site: Deployment, database: Postgres, condition: str, advice: str
) -> None:
    database.run("CREATE TABLE t AS SELECT md5('1')::uuid who, timestamptz '2024-01-02 10:00Z' id")
    daemon = site.serve_postgres(database)
    [warning] = daemon.query(f"SELECT id FROM t WHERE {condition}")["warnings"]
    assert warning.endswith(f"write {advice}")
    answer = daemon.query(f"SELECT id FROM t WHERE {condition.split()[0]} = {advice}")
    assert (answer["row_count"], answer["warnings"]) == (1, [])


def test_a_schema_may_have_many_views(site: Deployment, database: Postgres) -> None:
    columns = ", ".join(f"{n} AS c{n}" for n in range(20))
    views = "; ".join(f"CREATE VIEW v{n} AS TABLE t" for n in range(300))
    database.run(f"CREATE TABLE t AS SELECT 'a' AS id, {columns}; {views}")
    assert site.serve_postgres(database).ids("SELECT id FROM v299") == ["a"]
