"""pgvector's index comes back short with no error. A search must not."""

from random import Random

import pytest

from tests.support.deployment import Deployment, row
from tests.support.oracle import DISTANCES
from tests.support.postgres import Postgres

ROWS = 3_000
ORIGIN = "USING EMBEDDING (VECTOR [0, 0, 1])"


@pytest.fixture(scope="module", params=["hnsw", "ivfflat"])
def indexed(request: pytest.FixtureRequest, postgres: Postgres) -> Postgres:
    """The index is always used, and soon gives up."""
    database = postgres.new_database()
    database.run(f"""
        CREATE TABLE t AS SELECT n id, n, ARRAY[n, n % 7, 1]::vector(3) embedding
        FROM generate_series(1, {ROWS}) n;
        INSERT INTO t VALUES (0, 0, NULL);
        ALTER TABLE t ADD PRIMARY KEY (id);
        CREATE INDEX ON t USING {request.param} (embedding vector_l2_ops);
        CREATE VIEW v AS TABLE t""")
    for setting in ("enable_seqscan = off", "hnsw.max_scan_tuples = 50", "ivfflat.max_probes = 2"):
        database.run(f"ALTER DATABASE {database.database} SET {setting}")
    return database


def test_pgvector_itself_comes_back_short(indexed: Postgres) -> None:
    assert (
        indexed.run("SELECT id FROM t WHERE n > 2900 ORDER BY embedding <-> '[0,0,1]' LIMIT 5")
        == []
    )
    assert len(indexed.run("SELECT id FROM t ORDER BY embedding <-> '[0,0,1]' LIMIT 2000")) < 2000


@pytest.mark.parametrize("table", ["t", "v"])
def test_a_search_gives_fewer_than_k_only_if_fewer_pass(
    site: Deployment, indexed: Postgres, table: str
) -> None:
    daemon = site.serve_postgres(indexed, space="l2")

    def found(condition: str, k: int) -> list[int]:
        return sorted(
            each["n"]
            for each in daemon.rows(f"SELECT n FROM {table} WHERE {condition} {ORIGIN} TOPK {k}")
        )

    assert found("n > 2900", 5) == list(range(2901, 2906))
    assert found("n % 1000 = 0", 5) == [1000, 2000, 3000]
    assert found("n >= 0", 2000) == list(range(1, 2001))
    assert found("n >= 0", 5000) == list(range(1, ROWS + 1))
    assert found("n > 9000", 5) == []


@pytest.mark.parametrize("has_index", [False, True])
@pytest.mark.parametrize("space", DISTANCES)
def test_distances_are_ours(
    site: Deployment, database: Postgres, space: str, has_index: bool
) -> None:
    random = Random(space)
    rows = [row(f"r{n}", [random.uniform(-2, 2) for _ in range(4)]) for n in range(30)]
    database.fill("t", rows)
    if has_index:
        database.run(f"CREATE INDEX ON t USING hnsw (embedding vector_{space}_ops)")
    daemon = site.serve_postgres(database, sealed=["t"], **({} if has_index else {"space": space}))
    query = [1, -2, 0.5, 3]
    nearest = sorted((DISTANCES[space](query, each["embedding"]), each["id"]) for each in rows)[:8]
    for _ in range(2):
        got = daemon.rows(f"SELECT id, distance FROM t USING EMBEDDING (VECTOR {query}) TOPK 8")
        assert got == [{"id": name, "distance": pytest.approx(d, abs=1e-5)} for d, name in nearest]
        daemon.query("ANALYZE t")


def test_an_index_of_half_floats_finds_the_rows_but_does_not_measure_them(
    site: Deployment, database: Postgres
) -> None:
    database.run(f"""
        CREATE TABLE t AS
        SELECT n id, ARRAY[n / 3.0, 1]::vector(2) embedding, '[1]'::vector(1) image
        FROM generate_series(1, {ROWS}) n;
        CREATE INDEX ON t USING hnsw ((image::halfvec(1)) halfvec_ip_ops);
        CREATE INDEX ON t USING hnsw ((((embedding::real[])[1:1])::vector(1)) vector_ip_ops);
        CREATE INDEX ON t USING hnsw ((embedding::halfvec(2)) halfvec_l2_ops);
        ALTER DATABASE {database.database} SET enable_seqscan = off""")
    before = database.scans_of("t")
    daemon = site.serve_postgres(database)
    found = daemon.rows("SELECT id, distance FROM t USING EMBEDDING (VECTOR [100, 1]) TOPK 3")
    assert found[0] == {"id": 300, "distance": 0}
    assert {each["id"]: each["distance"] for each in found[1:]} == pytest.approx(
        {299: 1 / 9, 301: 1 / 9}, rel=1e-4
    )
    daemon.server.stop()
    assert database.scans_of("t") == before
    far = "SELECT id FROM t USING EMBEDDING (VECTOR [70000, 1]) TOPK 1"
    assert site.start().ids(far) == [ROWS]


@pytest.mark.parametrize(("setting", "probes"), [("DEFAULT", "7"), ("20", "20")])
def test_ivfflat_probes_at_least_the_root_of_its_lists(
    site: Deployment, database: Postgres, setting: str, probes: str
) -> None:
    role = f"role_{database.database}"
    database.run(f"""
        CREATE TABLE t AS SELECT n id, ARRAY[n, 1]::vector(2) embedding
        FROM generate_series(1, {ROWS}) n;
        CREATE INDEX ON t USING ivfflat (embedding vector_l2_ops) WITH (lists = 40);
        CREATE ROLE {role} LOGIN; GRANT SELECT ON t TO {role};
        ALTER ROLE {role} SET ivfflat.probes TO {setting};
        ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY probed ON t USING (current_setting('ivfflat.probes') = '{probes}')""")
    daemon = site.serve_postgres(database, url=database.url_for(role))
    assert daemon.ids("SELECT id FROM t USING EMBEDDING (VECTOR [5, 1]) TOPK 1") == [5]


def test_a_zero_vector_is_found_though_the_index_lacks_it(
    site: Deployment, database: Postgres
) -> None:
    vectors = {"same": (1, 0), "zero": (0, 0), "away": (-1, 1), "opposite": (-1, 0)}
    database.fill("t", [row(name, vector) for name, vector in vectors.items()])
    database.run("CREATE INDEX ON t USING hnsw (embedding vector_cosine_ops)")
    daemon = site.serve_postgres(database, url=f"{database.url}?options=-cenable_seqscan%3Doff")
    assert daemon.rows("SELECT id, distance FROM t USING EMBEDDING (VECTOR [2, 0]) TOPK 2") == [
        {"id": "same", "distance": 0},
        {"id": "zero", "distance": 1},
    ]


def test_a_search_that_cannot_be_answered_says_why(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TABLE plain AS SELECT 1 id;
        CREATE TABLE pairs AS SELECT 1 id, '[1,2]'::vector(2) v;
        CREATE TABLE loose AS SELECT 1 id, '[1,2]'::vector v""")
    daemon = site.serve_postgres(database)
    for table, words in (("plain", "vector"), ("pairs", "dimension"), ("loose", "dimension")):
        message = daemon.error(400, f"SELECT id FROM {table} {ORIGIN}")["message"]
        assert (table in message, words in message) == (True, True), message


def test_a_sealed_table_is_searched_in_our_index(site: Deployment, database: Postgres) -> None:
    database.run(f"""
        CREATE TABLE t AS SELECT n id, n % 9 kind, 'word' || n % 100 AS document,
          ARRAY[n, 0, 1]::vector(3) embedding
        FROM generate_series(1, {ROWS}) n;
        ALTER TABLE t ADD PRIMARY KEY (id)""")
    daemon = site.serve_postgres(database, sealed=["t"], space="l2")
    daemon.query("ANALYZE t")
    search = f"SELECT id FROM t WHERE kind = 1 {ORIGIN} TOPK 3"
    assert daemon.ids(search) == [1, 10, 19]
    assert [each["strategy"] for each in daemon.plan(f"ANALYZE {search}")["collections"]] == [
        "index"
    ]
    assert daemon.ids("SELECT id FROM t USING KEYWORDS ('word7') TOPK 3") == [7, 107, 207]
    daemon.query("UPDATE t SET kind = 1 WHERE id = 2")
    daemon.query("DELETE FROM t WHERE id = 10")
    assert daemon.ids(search) == [1, 2, 19]
    database.run("INSERT INTO t VALUES (0, 1, '', '[0,0,1]')")
    daemon.query("RELOAD")
    assert daemon.ids(search) == [0, 1, 2]
