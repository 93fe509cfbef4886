"""A timestamp column is in the order of time, though by bytes 15Z would come after 15.5Z."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from random import Random

import pytest

from tests.support.chroma import Chroma
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, deployed, row
from tests.support.postgres import Postgres
from tests.support.random_queries import SEED

TIMES = [
    f"2024-03-01T10:30:{second}{fraction}Z"
    for second in (14, 15, 16)
    for fraction in ("", ".000001", ".500000", ".999999")
]
BOUNDS = [
    *TIMES[3:7],
    "2024-03-01T10:30:15+00:00",
    "2024-03-01 12:30:15.5+02",
    "2024-03-01 10:30",
    "2024-03-01",
]
# Each means the same in both dialects.
QUERIES = [
    *(
        f"SELECT id FROM t WHERE at IS NOT NULL AND at {test} '{bound}' ORDER BY id"
        for bound in BOUNDS
        for test in ("<", "<=", "=", "!=", ">", ">=")
    ),
    f"SELECT id FROM t WHERE at BETWEEN '{TIMES[4]}' AND '{TIMES[8]}' ORDER BY id",
    f"SELECT id FROM t WHERE at IN ('{TIMES[4]}', '{TIMES[6]}') ORDER BY id",
    "SELECT id FROM t WHERE at > (SELECT at FROM t WHERE id = 4) ORDER BY id",
    f"SELECT id FROM t WHERE at IN ('{BOUNDS[-1]}', '{BOUNDS[-3]}') ORDER BY id",
    "SELECT id FROM t WHERE until <= '9999-12-31T23:59:59.999999Z' ORDER BY id",
    f"SELECT id FROM t WHERE coalesce(at, '2000-01-01T00:00:00Z') > '{TIMES[4]}' ORDER BY id",
    "SELECT id FROM t ORDER BY coalesce(at, '2000-01-01T00:00:00Z'), id",
    f"SELECT id FROM t WHERE (SELECT at FROM t WHERE id = 5) > '{TIMES[4]}' ORDER BY id",
    "SELECT id FROM t WHERE (SELECT at FROM t WHERE id = 4) < (SELECT at FROM t WHERE id = 5)"
    " ORDER BY id",
    "SELECT id FROM t WHERE at < until ORDER BY id",
    *(
        f"SELECT id FROM t WHERE {time} IS NOT NULL AND {time} {test} day ORDER BY id"
        for time in ("at", "until")
        for test in ("<", "<=", "=", "!=", ">", ">=")
    ),
    "SELECT id FROM t WHERE day IN (SELECT at FROM t) ORDER BY id",
    "SELECT id FROM t WHERE until IN (SELECT day FROM t) ORDER BY id",
    "SELECT id FROM t a WHERE EXISTS (SELECT 1 FROM t b WHERE b.day = a.at) ORDER BY id",
    "SELECT a.id, b.id AS other FROM t a JOIN t b ON a.at = b.day ORDER BY 1, 2",
    "SELECT id FROM (SELECT id, at, day AS since FROM t) x WHERE at <= since ORDER BY id",
    "SELECT part FROM t GROUP BY part HAVING min(at) <= min(day) ORDER BY part",
    "SELECT id FROM t WHERE day >= TIMESTAMP '2024-03-01 00:00:00' ORDER BY id",
    "SELECT id FROM t WHERE day = (SELECT min(at) FROM t) ORDER BY id",
    "SELECT id FROM t WHERE at <= coalesce(day, '2030-01-01') ORDER BY id",
    "SELECT id FROM t WHERE at = CASE WHEN id > 0 THEN day END ORDER BY id",
    "SELECT id FROM t WHERE coalesce(day, at) = at ORDER BY id",
    "SELECT id FROM t WHERE at IN (SELECT coalesce(day, until) FROM t) ORDER BY id",
    "SELECT id FROM t WHERE until > at + INTERVAL '1 second' ORDER BY id",
    "SELECT id FROM t WHERE day >= date_trunc('day', at) ORDER BY id",
    "SELECT id FROM t WHERE until::TIMESTAMP > '2024-03-01 10:30:15' AND until != 'infinity'"
    " ORDER BY id",
    "SELECT id FROM t WHERE greatest(at, '2024-03-01 10:00:00') = at ORDER BY id",
    "SELECT id FROM t WHERE CASE WHEN id < 9 THEN at ELSE '2024-03-02' END > until ORDER BY id",
    "SELECT id FROM t WHERE greatest(at, until) = until ORDER BY id",
    "SELECT id FROM t ORDER BY at NULLS LAST, id",
    "SELECT id FROM t ORDER BY at NULLS LAST, id LIMIT 7",
    "SELECT id FROM t ORDER BY at DESC NULLS LAST, id LIMIT 7",
    "SELECT id FROM t WHERE id % 2 = 0 ORDER BY at DESC NULLS LAST, id LIMIT 7",
    "SELECT id FROM t ORDER BY part, until DESC, id LIMIT 30",
    "SELECT id FROM t ORDER BY coalesce(at, until), id",
    "SELECT id FROM (SELECT * FROM t) x ORDER BY at NULLS LAST, id LIMIT 7",
    "SELECT id FROM (SELECT id, at AS since FROM t) x ORDER BY since NULLS LAST, id LIMIT 7",
    "SELECT a.id FROM t a JOIN t b ON b.id = a.part ORDER BY b.at, a.until, a.id LIMIT 30",
    "SELECT min(id) FROM t GROUP BY at ORDER BY at NULLS LAST",
    "SELECT id FROM t WHERE at = (SELECT min(at) FROM t) ORDER BY id",
    "SELECT id FROM t WHERE at = (SELECT max(at) FROM t) ORDER BY id",
    "SELECT id FROM t WHERE at IN (SELECT min(at) FROM t GROUP BY part) ORDER BY id",
    "SELECT id FROM t WHERE at IN (SELECT max(at) FROM t WHERE id % 5 = 0) ORDER BY id",
    "SELECT part FROM t GROUP BY part ORDER BY max(at), part",
]


@dataclass(frozen=True)
class Timed:
    database: Postgres
    daemons: list[Daemon]


@pytest.fixture(scope="module")
def timed(
    csqld: Path, chroma: Chroma, postgres: Postgres, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Timed]:
    database, random = postgres.new_database(), Random(SEED)
    database.run(f"ALTER DATABASE {database.database} SET TimeZone = 'UTC'")
    database.run("""
        CREATE TABLE t (
          id int4 PRIMARY KEY, part int4, at timestamptz, until timestamp, embedding vector(2),
          day date)""")
    for n in range(60):
        at = TIMES[n] if n < len(TIMES) else random.choice([None, "2024-03-01", *TIMES])
        until = random.choice(["infinity", *TIMES])
        day = ("2024-03-01", "2024-03-02", "2024-03-01", "infinity", "2024-02-29")[n % 5]
        values = (n, n % 11, "2024-03-01" if n == 20 else at, until, day)
        database.run("INSERT INTO t VALUES (%s, %s, %s, %s, '[1, 2]', %s)", *values)
    with deployed(csqld, chroma, tmp_path_factory.mktemp("timed")) as site:
        daemons = [site.serve_postgres(database), site.serve_postgres(database, sealed=["t"])]
        daemons[-1].query("ANALYZE t")
        yield Timed(database, daemons)


@pytest.mark.parametrize("sql", QUERIES)
def test_times_are_in_the_order_that_postgresql_gives_them(timed: Timed, sql: str) -> None:
    expected = timed.database.run(sql)
    for daemon in timed.daemons:
        answer = daemon.query(sql)
        assert [tuple(each.values()) for each in answer["rows"]] == expected
        assert answer["warnings"] == []


@pytest.mark.parametrize("last", [TIMES[6], "2024-03-01 17:00:00"])
def test_so_are_those_in_the_other_collections_of_their_table(
    site: Deployment, database: Postgres, last: str
) -> None:
    database.run("""
        CREATE TABLE cold (
          id text PRIMARY KEY, at timestamptz, embedding vector(2),
          since timestamp, until timestamp)""")
    database.run("INSERT INTO cold VALUES ('b', %s, '[1, 2]')", TIMES[5])
    site.chroma.fill("hot", [row("a", at=TIMES[4], since=9, until=10), row("c", at=last)])
    backends = {"main": site.backend(), "pg": database.backend_config()}
    table = {"backend": "main", "collections": ["hot", "pg/cold"]}
    daemon = site.serve({"t": table}, backends=backends)
    assert daemon.ids("SELECT id FROM t ORDER BY at LIMIT 2") == ["a", "b"]
    assert daemon.ids(f"SELECT id FROM t WHERE at > '{TIMES[4]}' ORDER BY id") == ["b", "c"]
    assert daemon.rows("SELECT MAX(at) AS last FROM t") == [{"last": last}]
    assert daemon.ids("SELECT id FROM t WHERE since < until") == ["a"]


@pytest.mark.parametrize("kind", ["date", "text"])
@pytest.mark.parametrize("times", ["a", "b"])
@pytest.mark.parametrize(
    "source",
    [
        "t",
        "(SELECT * FROM a UNION ALL SELECT * FROM b) t",
        "(SELECT id, at FROM a UNION ALL SELECT id, at FROM b) t",
    ],
)
def test_it_is_no_matter_which_collection_or_branch_comes_first(
    site: Deployment, database: Postgres, kind: str, times: str, source: str
) -> None:
    others = "b" if times == "a" else "a"
    database.run(f"""
        CREATE TABLE {times} (id text PRIMARY KEY, at timestamptz);
        INSERT INTO {times} VALUES ('whole', '{TIMES[4]}'), ('half', '{TIMES[6]}');
        CREATE TABLE {others} (id text PRIMARY KEY, at {kind});
        INSERT INTO {others} VALUES ('day', '2024-03-01')""")
    backend = database.backend_config(expose_collections=True)
    daemon = site.serve({"t": {"collections": ["a", "b"]}}, backends={"main": backend})
    for rest, expected in {
        "ORDER BY at": ["day", "whole", "half"],
        f"WHERE at > '{TIMES[4]}'": ["half"],
        "WHERE at <= '2024-03-01T00:00:00Z'": ["day"],
        "WHERE at = '2024-03-01 10:30:15.5'": ["half"],
        "WHERE at = '2024-03-01'": ["day"],
    }.items():
        assert daemon.ids(f"SELECT id FROM {source} {rest}") == expected, rest


def test_an_equal_time_is_found_there_in_any_spelling(site: Deployment, database: Postgres) -> None:
    database.run("CREATE TABLE cold AS SELECT 'cold' id, '2024-03-02 10:00Z'::timestamptz AS at")
    times = {
        "javascript": "2024-03-02T10:00:00.000Z",
        "minutes": "2024-03-02T10:00Z",
        "python": "2024-03-02T10:00:00+00:00",
        "sql": "2024-03-02 10:00:00",
        "zoned": "2024-03-02T12:00:00+02:00",
        "other": "2024-03-02T10:00:00+02:00",
    }
    site.chroma.fill("hot", [row(name, at=at) for name, at in times.items()])
    backends = {"main": site.backend(), "pg": database.backend_config()}
    daemon = site.serve(
        {"t": {"backend": "main", "collections": ["hot", "pg/cold"]}}, backends=backends
    )
    equal = ["cold", "javascript", "minutes", "python", "sql", "zoned"]
    for test in ("= '{}'", "IN ('{}')", "= TIMESTAMP '{}'"):
        for time in ("2024-03-02T10:00:00Z", times["zoned"]):
            found = daemon.ids(f"SELECT id FROM t WHERE at {test.format(time)} ORDER BY id")
            assert found == equal
    one = "(SELECT at FROM t WHERE id = 'cold')"
    for rest in (f"WHERE at IN {one}", f"JOIN {one} x ON x.at = t.at"):
        assert daemon.ids(f"SELECT id FROM t {rest} ORDER BY id") == equal
    plan = daemon.plan("ANALYZE SELECT id FROM t WHERE at = '2024-03-02 10:00'")
    [cold] = (each for each in plan["collections"] if each["name"] == "pg/cold")
    assert "2024-03-02T10:00:00Z" in str(cold["requests"][0]["where"]["parameters"])


@pytest.mark.parametrize("bound", ["'{}'", "TIMESTAMP '{}'"])
def test_the_rows_since_a_time_are_one_range_of_an_index(timed: Timed, bound: str) -> None:
    plan = timed.daemons[0].plan(f"ANALYZE SELECT id FROM t WHERE at > {bound.format(TIMES[6])}")
    [request] = plan["collections"][0]["requests"]
    assert request["where"] == {
        "sql": 't."at" >= $1::timestamptz',
        "parameters": ["2024-03-01T10:30:15.500001Z"],
    }


def test_a_text_beside_a_time_is_read_as_one(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TABLE t AS SELECT seen AS id, seen, '2024-03-01 10:00Z'::timestamptz AS at
        FROM unnest(ARRAY[
          '2024-03-01 11:00:00', '2024-03-01T10:00:00.000Z', '2024-03-01T10:00:00+00:00',
          '2024-03-01T11:00:00+02:00', '2024-03-01T12:00+02', '2024-03-01']) seen""")
    database.run(f"ALTER DATABASE {database.database} SET TimeZone = 'UTC'")
    daemon = site.serve_postgres(database)
    for test in ("<", "<=", "=", "!="):
        expected = database.run(f"SELECT id FROM t WHERE at {test} seen::timestamptz")
        for source in ("t x", "(SELECT id, at, seen FROM t) x", "t y JOIN t x ON x.id = y.id"):
            found = daemon.ids(f"SELECT x.id AS id FROM {source} WHERE x.at {test} x.seen")
            assert sorted(found) == sorted(name for (name,) in expected), test


def test_a_time_is_looked_up_in_one_bucket_and_by_its_column(
    site: Deployment, database: Postgres
) -> None:
    for name in "abc":
        database.run(f"CREATE TABLE {name} (id int4 PRIMARY KEY, at timestamptz)")
    rule = {"type": "hash", "keys": ["at"], "buckets": ["a", "b", "c"]}
    table = {"routing": [rule], "writable": True}
    daemon = site.serve({"t": table}, backends={"main": database.backend_config()})
    daemon.query("INSERT INTO t (id, at) VALUES (1, '2024-03-01T10:00:00Z')")
    for test in ("= '2024-03-01 10:00'", "IN ('2024-03-01 12:00+02')"):
        assert len(daemon.would_ask(f"SELECT id FROM t WHERE at {test}")) == 1
        assert daemon.ids(f"SELECT id FROM t WHERE at {test}") == [1]
    for rows in (
        "t WHERE at IN (SELECT coalesce(at, at) FROM t)",
        "t x JOIN t y ON y.at = coalesce(x.at, x.at)",
    ):
        plan = daemon.plan(f"ANALYZE SELECT count(*) FROM {rows}")
        assert "2024-03-01T10:00:00Z" in str(plan), rows


def test_a_value_that_is_chosen_beside_a_time_stays_as_it_is(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE t AS SELECT 1 id, now() AS at, '2024-02-01'::date AS day,
          '2024-02-01T09:00+09:00' AS seen""")
    before = database.run("TABLE t")
    site.serve_postgres(database).query(
        "UPDATE t SET day = coalesce(day, at), seen = coalesce(seen, at)"
    )
    assert database.run("TABLE t") == before


def test_the_cast_of_an_infinity_is_missing_in_the_store_too(timed: Timed) -> None:
    endless = [
        n for (n,) in timed.database.run("SELECT id FROM t WHERE until = 'infinity' ORDER BY id")
    ]
    assert endless
    for daemon in timed.daemons:
        assert daemon.ids("SELECT id FROM t WHERE until::TIMESTAMP IS NULL ORDER BY id") == endless
        assert daemon.ids("SELECT id FROM t WHERE until::TIMESTAMP > '2030-01-01'") == []
