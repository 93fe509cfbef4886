"""Random queries over random partitionings must answer as one scan of all the rows does.

CSQLD_SEED picks other tables and queries, and CSQLD_ROUNDS multiplies the number of queries.
"""

import itertools
import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

import pytest

from tests.support import quota
from tests.support.buckets import bucket_of
from tests.support.chroma import Chroma
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, deployed
from tests.support.http_client import Json, JsonObject
from tests.support.oracle import Collections, Oracle, cosine, expect_none
from tests.support.postgres import Postgres
from tests.support.proxy import Proxy
from tests.support.random_queries import ROUNDS, SEED, QueryMaker
from tests.support.random_tables import (
    RandomTable,
    has_no_nul,
    load_random_table,
    move_to_postgres,
    random_vector,
)
from tests.support.sql import Search, Select

# The space, then the rules of each of two tables.
LAYOUTS = {
    "map+hash": ("l2", ["map", "hash"], ["range"]),
    "range+map": ("ip", ["range", "map"], ["hash"]),
    "hash+range": ("l2", ["hash", "range"], []),
}
POSTGRES_LAYOUTS = {
    "postgres": ("ip", ["map", "range"], []),
    "both stores": ("l2", ["hash", "map"], ["range"]),
}
STRATEGIES = ["direct", "rank_first", "search_first"]

# A server is far slower than the embedded backend, so a query goes to only two of these.
IN_TURN = ["plain", "unindexed", "damaged", "quota", "flagged"]
TOKEN = {"token": "secret", "filter": "NOT (small < 1 OR word = 'a')"}


def is_within_token_filter(row: JsonObject) -> bool:
    return not (row["metadata"].get("small", 1) < 1 or row["metadata"].get("word") == "a")


@dataclass(frozen=True)
class World:
    name: str
    tables: Mapping[str, Collections]
    oracle: Oracle
    token_oracle: Oracle
    daemons: dict[str, Daemon]
    proxy: Proxy

    def random(self, purpose: str) -> Random:
        return Random(f"{SEED} {self.name} {purpose}")

    def unfiltered_daemons(self) -> list[Daemon]:
        return [daemon for setup, daemon in self.daemons.items() if setup != "token"]

    def faults(self, select: Select, setups: list[str], **options: str) -> Iterator[str]:
        for setup in setups:
            reply = self.daemons[setup].send(str(select), **options)
            oracle = self.token_oracle if setup == "token" else self.oracle
            if reply.status != 200:
                yield f"{setup} {options}: {str(select)!r}\n  {reply.status} {reply.text}"
            elif fault := oracle.fault_in(reply.json()["rows"], select):
                yield f"{setup} {options}: {fault}"
            elif ("repartition" in str(reply.json()["warnings"])) != (setup == "flagged"):
                yield f"{setup}: {str(select)!r} warned {reply.json()['warnings']}"


def start_daemons(
    site: Deployment, tables: dict[str, RandomTable], space: str, postgres: Postgres | None
) -> dict[str, Daemon]:
    plain = {name: {"backend": "main", **table.config} for name, table in tables.items()}
    sealed = {name: {**config, "sealed": config["collections"]} for name, config in plain.items()}
    rehashed = {
        name: {
            "backend": "main",
            "routing": [{"type": "hash", "keys": ["small"], "buckets": list(table.collections)}],
        }
        for name, table in tables.items()
    }
    direct = {"main": site.chroma.backend_config()}
    proxied = {"main": site.backend()}
    metered = {"main": site.backend(limits=quota.LIMITS, api_key="metered")}
    site.proxy.interceptor = lambda call: (
        quota.enforce(call) if "X-Chroma-Token" in call.headers else None
    )
    if postgres:
        name = "pg" if any(c.startswith("pg/") for c in tables["wide"].collections) else "main"
        direct[name] = proxied[name] = postgres.backend_config(space=space)
        metered[name] = {**direct[name], "limits": {"max_results": 300, "max_concurrent_reads": 1}}

    def serve(state: str, config: JsonObject, backends: JsonObject, **settings: Json) -> Daemon:
        return site.serve(config, backends=backends, state={"path": state}, **settings)

    serve("flagged", plain, proxied).server.stop()
    before_damage = serve("damaged", sealed, direct)
    for table in tables:
        before_damage.query(f"ANALYZE {table}")
    before_damage.server.stop()
    for path in (site.folder / "damaged").rglob("*.index"):
        path.write_bytes(path.read_bytes()[:-9] + b"overwrite")
    daemons = {
        "unindexed": serve("unindexed", sealed, direct, limits={"max_index_bytes": 0}),
        "damaged": serve("damaged", sealed, direct),
        "plain": serve("plain", plain, direct),
        "sealed": serve("sealed", sealed, proxied),
        "quota": serve("quota", plain, metered),
        "flagged": serve("flagged", rehashed, proxied),
    }
    fastest = direct
    if not postgres:
        rows = tables["wide"].collections | tables["deep"].collections
        fastest = {"main": site.embedded_backend(rows, space)}
        daemons["embedded"] = serve("embedded", plain, fastest)
        daemons["embedded sealed"] = serve("embedded-sealed", sealed, fastest)
    daemons["token"] = serve("token", sealed, fastest, tokens=[TOKEN]).with_token(TOKEN["token"])
    for setup, table in itertools.product(("sealed", "unindexed", "embedded sealed"), tables):
        if setup in daemons:
            daemons[setup].query(f"ANALYZE {table}")
    return daemons


@pytest.fixture(scope="module", params=[*LAYOUTS, *POSTGRES_LAYOUTS])
def world(
    request: pytest.FixtureRequest,
    csqld: Path,
    chroma: Chroma,
    tmp_path_factory: pytest.TempPathFactory,
) -> Iterator[World]:
    space, wide_rules, deep_rules = (LAYOUTS | POSTGRES_LAYOUTS)[request.param]
    random = Random(f"{SEED} {request.param}")
    database = chroma.new_database()
    postgres = None
    if request.param in POSTGRES_LAYOUTS:
        postgres = request.getfixturevalue("postgres").new_database()
    tables = {}
    for name, rules, size in (("wide", wide_rules, 120), ("deep", deep_rules, 380)):
        can_hold = has_no_nul if postgres else lambda _: True
        table = load_random_table(random, database, name, rules, size, space, can_hold)
        if postgres:
            step, prefix = (2, "pg/") if request.param == "both stores" else (1, "")
            moved = list(table.collections)[::step]
            table = move_to_postgres(table, moved, postgres, prefix)
        tables[name] = table
    contents = {name: table.collections for name, table in tables.items()}
    visible = {
        table: {name: list(filter(is_within_token_filter, rows)) for name, rows in content.items()}
        for table, content in contents.items()
    }
    with deployed(csqld, database, tmp_path_factory.mktemp("world")) as site:
        daemons = start_daemons(site, tables, space, postgres)
        yield World(
            request.param,
            contents,
            Oracle(contents, space),
            Oracle(visible, space),
            daemons,
            site.proxy,
        )


def test_the_buckets_of_the_tests_are_those_of_iceberg() -> None:
    assert bucket_of([34], 2**31) == 2017239379
    assert bucket_of(["iceberg"], 2**31) == 1210000089


@pytest.mark.parametrize(
    ("shape", "count"),
    [("scan", 42), ("sorted_scan", 18), ("search", 18), ("grouping", 18), ("with_subquery", 18)],
)
def test_random_queries(world: World, shape: str, count: int) -> None:
    maker = QueryMaker(world.random(shape), world.tables)
    selects = [getattr(maker, shape)() for _ in range(count * ROUNDS)]
    assert sum(bool(world.oracle.answer(select)) for select in selects) > len(selects) / 5
    always = [setup for setup in world.daemons if setup not in IN_TURN]
    pairs = itertools.cycle(itertools.combinations(IN_TURN, 2))
    expect_none([f for select in selects for f in world.faults(select, [*next(pairs), *always])])


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_search_strategy_gives_the_same_rows(world: World, strategy: str) -> None:
    maker = QueryMaker(world.random("strategies"), world.tables)
    selects = [maker.search() for _ in range(8 * ROUNDS)]
    setups: list[str] = [
        setup for setup in ("plain", "quota", "embedded") if setup in world.daemons
    ]
    expect_none([f for select in selects for f in world.faults(select, setups, strategy=strategy)])


def collections_in(plan: Json) -> Iterator[JsonObject]:
    yield from plan["collections"]
    for subquery in plan["subqueries"]:
        yield from collections_in(subquery["plan"])


@pytest.mark.parametrize("world", LAYOUTS, indirect=True)
@pytest.mark.parametrize("shape", ["scan", "sorted_scan", "search", "grouping", "with_subquery"])
def test_explain_analyze_lists_exactly_the_requests_that_were_sent(
    world: World, shape: str
) -> None:
    def key(name: Json, operation: str, where: Json, ids: int, rows: int) -> str:
        return json.dumps([name, operation, where, ids, rows], sort_keys=True)

    maker = QueryMaker(world.random(f"explain {shape}"), world.tables)
    for setup in ["sealed", "quota", "flagged"] * 3 * ROUNDS:
        select = getattr(maker, shape)()
        with world.proxy.recording() as calls:
            plan = world.daemons[setup].plan(f"ANALYZE {select}")
        bodies = [call.body or {} for call in calls]
        sent = Counter(
            key(c.collection, c.operation, body.get("where"), len(body.get("ids", [])), c.rows)
            for c, body in zip(calls, bodies, strict=True)
        )
        told = list(collections_in(plan))
        listed = Counter(key(c["name"], **request) for c in told for request in c["requests"])
        assert listed <= sent, select
        assert sum(c.get("calls", 0) for c in told) == sent.total(), select
        for each in told:
            assert len(each["requests"]) == min(20, each.get("calls", 0)), select
            assert each["queried"] == bool(each["requests"] or each.get("strategy") == "statistics")
        assert plan["tree"]["rows"] == len(world.oracle.answer(select)), select


def test_pages_without_an_order_neither_skip_nor_repeat(world: World) -> None:
    maker = QueryMaker(world.random("pages"), world.tables)
    for _ in range(ROUNDS):
        whole = Select("deep", ("id", "_collection"), where=maker.condition(1))
        for daemon in world.unfiltered_daemons():
            pages = [replace(whole, limit=110, offset=offset) for offset in range(0, 440, 110)]
            rows = [row for page in pages for row in daemon.rows(str(page))]
            assert world.oracle.fault_in(rows, whole) is None


def test_rrf_keeps_the_best_sums_of_reciprocal_ranks(world: World) -> None:
    random = world.random("rrf")
    maker = QueryMaker(random, world.tables)
    for constant in [60, 1, 0] * ROUNDS:
        vectors = tuple(random_vector(random) for _ in range(3))
        search = Search(vectors, top_k=8, rerank=f"RRF (k = {constant})")
        select = Select("wide", ("id", "_collection"), where=maker.condition(1), search=search)
        scores: dict[tuple[str, str], float] = defaultdict(float)
        ranks: dict[int, int] = defaultdict(int)
        for row in world.oracle.answer(select):
            ranks[row["query_index"]] += 1
            scores[row["id"], row["_collection"]] += 1 / (constant + ranks[row["query_index"]])
        for daemon in world.unfiltered_daemons():
            got = {(r["id"], r["_collection"]): r["score"] for r in daemon.rows(str(select))}
            assert got == pytest.approx({key: scores.get(key) for key in got}), select
            assert list(got.values()) == pytest.approx(sorted(scores.values())[::-1][:8]), select


def test_mmr_picks_the_best_remaining_candidate_each_time(world: World) -> None:
    random = world.random("mmr")
    maker = QueryMaker(random, world.tables)
    for weight in [0, 0.3, 0.5, 1] * ROUNDS:
        vector = random_vector(random)
        search = Search((vector,), top_k=5, rerank=f"MMR (lambda = {weight}, candidates = 15)")
        select = Select("wide", ("id", "_collection"), where=maker.condition(1), search=search)
        pool = replace(
            select, columns=(*select.columns, "embedding"), search=Search((vector,), top_k=15)
        )
        candidates = {
            (r["id"], r["_collection"]): r["embedding"] for r in world.oracle.answer(pool)
        }
        for daemon in world.unfiltered_daemons():
            picks = [(row["id"], row["_collection"]) for row in daemon.rows(str(select))]
            assert len(picks) == min(5, len(candidates)), select
            for turn, pick in enumerate(picks):
                merits = {
                    key: weight * cosine(vector, each)
                    - (1 - weight)
                    * max((cosine(each, candidates[p]) for p in picks[:turn]), default=0)
                    for key, each in candidates.items()
                    if key not in picks[:turn]
                }
                assert merits.get(pick) == pytest.approx(max(merits.values()), abs=1e-5), select
