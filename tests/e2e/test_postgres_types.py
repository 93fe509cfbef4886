"""Columns of each type are read as our values, and then filtered, sorted and grouped as those."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from random import Random

import pytest

from tests.support.chroma import Chroma
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, deployed
from tests.support.http_client import Json, JsonObject
from tests.support.oracle import Oracle, comparable, expect_none
from tests.support.postgres import Postgres
from tests.support.random_queries import ROUNDS, SEED, QueryMaker
from tests.support.random_tables import WORDS, has_no_nul, random_vector

UUIDS = [f"{first}eebc99-9c0b-4ef8-bb6d-6bb9bd380a11" for first in ("00", "a0", "9f", "ff")]
TEXTS = {word: word for word in WORDS if has_no_nul(word)}


def same(*values: Json) -> dict[str, Json]:
    return {str(value): value for value in values}


# Each column's type, and what csqld reads for each text that PostgreSQL was given. The times are in
# the order of their bytes, as the oracle knows no other; test_postgres_times.py has the rest.
COLUMNS: dict[str, tuple[str, dict[str, Json]]] = {
    "flag": ("bool", same(True, False)),
    "serial": ("int2", same(-32768, -1, 0, 1, 2, 32767)),
    "hard": ("int8", same(-(2**63), 0, 2**53, 2**53 + 1, 2**63 - 1)),
    "small": ("float4", same(-1.5, 0.0, 0.25, 1.0, 3.0) | {"NaN": None, "Infinity": None}),
    "single": ("float4", same(0.1, 0.3, 16777216.0, 1e-9)),
    "real": ("float8", same(0.1, 0.1 + 0.2, -0.0, 2.0**53, 1e300, 5e-324) | {"-Infinity": None}),
    "price": (
        "numeric",
        {
            "19.90": 19.9,
            "2.00": 2,
            "0.1": 0.1,
            "0.10000000000000000001": 0.1,
            "-7": -7,
            "1.99999999999999999999": 2.0,
        }
        | {"9007199254740993": 2**53 + 1, "1e30": 1e30, "NaN": None, "1e400": None, "-1e-400": 0.0},
    ),
    "whole": ("numeric(12)", same(-1, 0, 1, 999999999999)),
    "amount": ("positive", same(1, 2, 3)),
    "word": ("citext", TEXTS),
    "code": ("text COLLATE ignoring_case", TEXTS),
    "label": ("varchar(20)", TEXTS),
    "padded": ("char(4)", {"a": "a", "a  ": "a", " a": " a", "A": "A", "": ""}),
    "mood": ("mood", same("sad", "ok", "happy")),
    "owner": ("uuid", {each.upper(): each for each in UUIDS}),
    "born": (
        "date",
        same("0001-01-01", "1999-12-31", "2024-02-29", "2024-03-01", "9999-12-31", "infinity")
        | {"0044-03-15 BC": "-infinity", "12024-01-01": "infinity"},
    ),
    "seen": (
        "timestamptz",
        same("2024-03-01T10:30:14Z", "2024-03-01T10:30:16Z", "1969-12-31T23:59:58Z", "-infinity")
        | {
            "2024-03-01 12:30:15.5+02": "2024-03-01T10:30:15.500000Z",
            "2024-03-01 10:30:15.000001Z": "2024-03-01T10:30:15.000001Z",
            "2024-03-01 10:30:15.500001Z": "2024-03-01T10:30:15.500001Z",
            "1969-12-31 23:59:59.25Z": "1969-12-31T23:59:59.250000Z",
        },
    ),
    "noted": (
        "timestamp",
        {"2024-03-01": "2024-03-01T00:00:00Z", "2024-02-29 23:59:59": "2024-02-29T23:59:59Z"},
    ),
    "tags": ("text[]", {"{a,b}": ["a", "b"], "{}": [], '{"1",é,""}': ["1", "é", ""]}),
    "counts": ("int4[]", {"{1,2}": [1, 2], "{0}": [0], "{{1},{2}}": [[1], [2]], "{NULL}": [None]}),
    "mixed": (
        "jsonb",
        {
            "1": 1,
            "1.0": 1.0,
            "1.5": 1.5,
            "1.50000000000000000001": 1.5,
            '"1"': "1",
            "true": True,
            '"true"': "true",
            "null": None,
        }
        | {"[1]": [1], '["a", "1"]': ["a", "1"], '"[1]"': "[1]", '{"a": [1]}': {"a": [1]}},
    ),
    "raw": ("json", {' "a" ': "a", "1e2": 100.0, "false": False, "[ true ]": [True]}),
    "span": ("interval", {"1 day": "P1D", "24 hours": "PT24H"}),
    "address": ("inet", same("192.0.2.1", "192.0.2.0/24")),
    "blob": ("bytea", {"ab": "\\x6162", "": "\\x"}),
}
TYPES = """
CREATE EXTENSION citext;
CREATE COLLATION ignoring_case (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
CREATE TYPE mood AS ENUM ('sad', 'ok', 'happy');
CREATE DOMAIN positive AS int4 CHECK (VALUE > 0);
ALTER DATABASE {0} SET TimeZone = 'Asia/Kolkata';
ALTER DATABASE {0} SET DateStyle = 'German';
ALTER DATABASE {0} SET extra_float_digits = -5;
"""
# What lies beside the stored values.
NEAR_MISSES: dict[str, list[Json]] = {
    "serial": [0.5, 1.0, 40000, -40000.5],
    "hard": [2.0**53, 2.0**63, -1e300],
    "single": [0.10000000149011612, 16777217, 1e-50, 1e39, -1e300],
    "whole": [0.5, 1e12],
    "padded": ["a ", "a   "],
    "mood": ["glad"],
    "owner": [UUIDS[1].upper(), "a0", "b"],
    "born": ["2024", "2024-02-30", "2024-03-01T00:00:00Z", "", "z"],
    "seen": ["2024-03-01", "2024-03-01T10:30:15", "2024-03-01T10:30:15.7Z", "2024-03-01T10"],
    "noted": ["2024-03-02", "2024-03-01T00:00:01"],
}
VALUES = {
    name: [value for value in read.values() if value is not None] + NEAR_MISSES.get(name, [])
    for name, (_, read) in COLUMNS.items()
}


@dataclass(frozen=True)
class Typed:
    database: Postgres
    rows: list[JsonObject]
    daemons: list[Daemon]


def fill(database: Postgres, random: Random) -> list[JsonObject]:
    database.run(TYPES.format(database.database))
    declared = ", ".join(f"{name} {type_name}" for name, (type_name, _) in COLUMNS.items())
    database.run(f"CREATE TABLE t (id int4 PRIMARY KEY, embedding vector(3), {declared})")
    rows = []
    with database.connect() as connection, connection.cursor().copy("COPY t FROM STDIN") as copy:
        for number in range(150):
            vector = list(random_vector(random))
            texts = {name: random.choice([None, *read]) for name, (_, read) in COLUMNS.items()}
            copy.write_row([number, str(vector), *texts.values()])
            values = {
                name: COLUMNS[name][1][text] for name, text in texts.items() if text is not None
            }
            keys = {name: value for name, value in values.items() if value is not None}
            rows.append({"id": number, "metadata": keys, "embedding": vector})
    for name in COLUMNS.keys() - {"raw"}:
        database.run(f"CREATE INDEX ON t ({name})")
    return rows


@pytest.fixture(scope="module")
def typed(
    csqld: Path, chroma: Chroma, postgres: Postgres, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Typed]:
    database = postgres.new_database()
    rows = fill(database, Random(SEED))
    by_index = f"{database.url}?options=-cenable_seqscan%3Doff"
    setups: list[JsonObject] = [{}, {"url": by_index}, {"sealed": ["t"]}]
    with deployed(csqld, chroma, tmp_path_factory.mktemp("typed")) as site:
        daemons = [site.serve_postgres(database, space="l2", **setup) for setup in setups]
        daemons[-1].query("ANALYZE t")
        yield Typed(database, rows, daemons)


@pytest.mark.parametrize("column", COLUMNS)
def test_a_column_is_read_as_our_values(typed: Typed, column: str) -> None:
    expected = [row["metadata"].get(column) for row in typed.rows]
    for daemon in typed.daemons:
        got = [row[column] for row in daemon.rows(f"SELECT {column} FROM t ORDER BY id")]
        assert list(map(comparable, got)) == list(map(comparable, expected))


@pytest.mark.parametrize(
    ("shape", "count"),
    [("scan", 300), ("sorted_scan", 150), ("search", 40), ("grouping", 150), ("with_subquery", 60)],
)
def test_random_queries(typed: Typed, shape: str, count: int) -> None:
    tables = {"t": {"t": typed.rows}}
    oracle, maker = Oracle(tables), QueryMaker(Random(f"{SEED} {shape}"), tables, VALUES)
    selects = [getattr(maker, shape)() for _ in range(count * ROUNDS)]
    assert sum(bool(oracle.answer(select)) for select in selects) > len(selects) / 5
    expect_none(oracle.fault_in(d.rows(str(s)), s) for s in selects for d in typed.daemons)


def test_what_is_read_can_be_written(typed: Typed) -> None:
    daemon = typed.daemons[0]
    typed.database.run("CREATE TABLE copy (LIKE t INCLUDING ALL)")
    daemon.query("INSERT INTO copy SELECT * FROM t")
    every = "SELECT id, metadata, embedding FROM {} ORDER BY id"
    assert daemon.rows(every.format("copy")) == daemon.rows(every.format("t"))


@pytest.mark.parametrize("column", ["jsonb", "json"])
@pytest.mark.parametrize("odd", ["7", "-1.5", "true", "false", "[1]", '{"a": 1}'])
def test_a_key_that_gains_another_kind_is_still_grouped_and_summed_rightly(
    site: Deployment, database: Postgres, column: str, odd: str
) -> None:
    database.run(f"CREATE TABLE t (id serial PRIMARY KEY, metadata {column})")
    insert = f"INSERT INTO t (metadata) VALUES (%s::{column})"
    for keys in ('{"g": "2024-01-01", "n": 1}', '{"g": "", "n": null}', '{"g": null, "n": 2.5}'):
        database.run(insert, keys)
    daemon = site.serve_postgres(database)

    def sums() -> tuple[list[tuple[Json, Json]], int]:
        answer = daemon.query("SELECT g, SUM(n) AS total FROM t GROUP BY g ORDER BY total")
        rows = [(each["g"], each["total"]) for each in answer["rows"]]
        return rows, answer["stats"]["backend_requests"]

    assert sums() == ([("2024-01-01", 1), (None, 2.5), ("", None)], 1)
    database.run(insert, f'{{"g": {odd}, "n": 10}}')
    database.run(insert, json.dumps({"g": odd, "n": 20}))
    database.run(insert, json.dumps({"g": odd, "n": "300"}))
    rows = [("2024-01-01", 1), (None, 2.5), (json.loads(odd), 10), (odd, 20), ("", None)]
    assert [sums(), sums()] == [(rows, 3), (rows, 1)]
