"""Random expressions, joins and groupings, over random partitionings, must answer as DuckDB does.

CSQLD_SEED picks other tables and queries, and CSQLD_ROUNDS multiplies the number of queries.
"""

import itertools
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path
from random import Random

import duckdb
import pytest

from tests.support.chroma import Chroma
from tests.support.daemon import Daemon
from tests.support.deployment import deployed, row
from tests.support.http_client import Json, JsonObject
from tests.support.postgres import Postgres
from tests.support.random_queries import ROUNDS, SEED
from tests.support.twin_queries import KEYS, TABLES, Twin, TwinMaker

TYPES = {"int": "BIGINT", "float": "DOUBLE", "text": "TEXT", "date": "DATE", "bool": "BOOLEAN"}
COLUMNS = TYPES | {"float": "float8"}
MOST_ROWS = 20_000


def random_rule(random: Random, names: list[str]) -> JsonObject:
    key = random.choice(["n", "m", "x", "w", "ref", "day", "day"])
    values = sorted(KEYS[key][1])
    kind = random.choice(["map", "hash", "range", "range"])
    if kind == "hash":
        return {"type": kind, "keys": [random.choice([key, "id"])], "buckets": names}
    if kind == "map":
        homes = [{"value": v, "collections": [names[n % len(names)]]} for n, v in enumerate(values)]
        return {"type": kind, "key": key, "values": homes}
    cuts = [None, *sorted(random.sample(values[1:], len(names) - 1)), None]
    ranges = [
        {"collection": name}
        | {end: cut for end, cut in (("from", a), ("to", b)) if cut is not None}
        for name, (a, b) in zip(names, itertools.pairwise(cuts), strict=True)
    ]
    return {"type": kind, "key": key, "ranges": ranges}


def random_rows(random: Random, count: int, routing_key: str) -> list[JsonObject]:
    return [
        row(
            f"r{n}",
            (random.randint(-20, 20), random.randint(-20, 20)),
            **{
                key: random.choice(values)
                for key, (_, values) in KEYS.items()
                if key == routing_key or random.random() < 0.85
            },
        )
        for n in range(count)
    ]


@dataclass(frozen=True)
class World:
    random: Random
    judge: duckdb.DuckDBPyConnection
    embedded: Daemon
    on_servers: list[Daemon]


@pytest.fixture(scope="module", params=range(3))
def world(
    request: pytest.FixtureRequest,
    csqld: Path,
    chroma: Chroma,
    postgres: Postgres,
    tmp_path_factory: pytest.TempPathFactory,
) -> Iterator[World]:
    random = Random(f"{SEED} {request.param}")
    judge = duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False})
    with deployed(csqld, chroma.new_database(), tmp_path_factory.mktemp("twins")) as site:
        names = {table: [f"{table}_{n}" for n in range(random.randint(2, 4))] for table in TABLES}
        rules = {table: random_rule(random, names[table]) for table in TABLES}
        tables: JsonObject = {table: {"routing": [rules[table]]} for table in TABLES}
        collections = {
            name: site.chroma.fill(name, []) for name in itertools.chain(*names.values())
        }
        writable = {table: {**config, "writable": True} for table, config in tables.items()}
        on_chroma = site.serve(writable, site.chroma.backend_config())
        for table, count in TABLES.items():
            rows = random_rows(random, count, rules[table].get("key") or rules[table]["keys"][0])
            assert on_chroma.write(table, rows).status == 200
            keys = ", ".join(f"{key} {TYPES[kind]}" for key, (kind, _) in KEYS.items())
            judge.execute(f"CREATE TABLE {table} (id TEXT, vx INT, vy INT, {keys})")
            judge.executemany(
                f"INSERT INTO {table} VALUES (?, ?, ?{', ?' * len(KEYS)})",
                [[r["id"], *r["embedding"], *map(r["metadata"].get, KEYS)] for r in rows],
            )
        files = site.embedded_backend({name: each.rows() for name, each in collections.items()})
        sealed = {table: {**config, "sealed": ["*"]} for table, config in tables.items()}
        # Short lists make a search go through its joins, and small pages make many batches.
        small = {**site.chroma.backend_config(), "limits": {"max_results": 40}}
        embedded, paged = (
            site.serve(config, backends={"main": backend}, state={"path": f"state-{n}"})
            for n, (config, backend) in enumerate([(sealed, files), (tables, small)])
        )
        for table in TABLES:
            embedded.query(f"ANALYZE {table}")
        database = postgres.new_database()
        for number, (name, collection) in enumerate(collections.items()):
            database.fill(name, collection.rows())
            if number % 3 != 1:
                database.make_columns(name, {key: COLUMNS[kind] for key, (kind, _) in KEYS.items()})
        both = {"main": site.chroma.backend_config(), "pg": database.backend_config(space="l2")}
        split = json.loads(re.sub(r'"(\w+_[02])"', r'"pg/\1"', json.dumps(tables)))
        on_postgres, on_both = (
            site.serve(
                {table: {**each, "backend": main} for table, each in config.items()},
                backends=both,
                state={"path": f"state-{main}"},
            )
            for config, main in ((tables, "pg"), (split, "main"))
        )
        yield World(random, judge, embedded, [on_chroma, paged, on_postgres, on_both])


def plain(value: object) -> Json:
    if isinstance(value, date):
        return str(value)
    if isinstance(value, bool):
        return ("boolean", value)
    return float(value) if isinstance(value, Decimal) else value


def bag(rows: Iterable[Iterable[object]]) -> Counter[tuple[Json, ...]]:
    return Counter(tuple(map(plain, each)) for each in rows)


def check(world: World, make: Callable[[], Twin], count: int) -> None:
    faults, with_rows = [], 0
    for number in range(count * ROUNDS):
        twin = make()
        expected = world.judge.execute(twin.duck).fetchall()
        if len(expected) > MOST_ROWS:
            continue
        with_rows += bool(expected)
        # Servers are far slower, so they take turns.
        for daemon in [world.embedded, world.on_servers[number % len(world.on_servers)]]:
            reply = daemon.send(twin.ours)
            if reply.status != 200:
                faults.append(f"{twin.ours}\n  {reply.text}")
                break
            got, wanted = bag(each.values() for each in reply.json()["rows"]), bag(expected)
            if got != wanted:
                extra, lost = list(got - wanted)[:3], list(wanted - got)[:3]
                faults.append(f"{twin.ours}\n  gave {extra}, and lacked {lost}")
                break
    assert not faults, f"{len(faults)} differ:\n" + "\n".join(sorted(faults, key=len)[:5])
    assert with_rows > count * ROUNDS / 3


def test_expressions_joins_and_groupings(world: World) -> None:
    check(world, TwinMaker(world.random).statement, 250)


def test_searches_with_joins(world: World) -> None:
    check(world, TwinMaker(world.random).search, 60)


def test_conditions_that_prune_through_functions(world: World) -> None:
    maker = TwinMaker(world.random)
    sight = {kind: [key for key, (own, _) in KEYS.items() if own == kind] for kind in TYPES}

    def make() -> Twin:
        kind = world.random.choice(["int", "float", "date", "date", "text"])
        sign = world.random.choice(["=", "<", "<=", ">", ">="])
        tested = maker.value(kind, sight, world.random.randint(1, 2))
        return Twin.of(f"SELECT id FROM big WHERE {{}} {sign} {{}}", tested, maker.literal(kind))

    check(world, make, 200)
