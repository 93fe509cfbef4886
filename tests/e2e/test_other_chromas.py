"""Distributed Chroma, by a model of its source, and real servers older than the newest."""

import threading
from collections.abc import Iterator
from pathlib import Path
from random import Random

import pytest

from tests.e2e.conftest import unavailable
from tests.support import quota
from tests.support.chroma import Chroma, installed_version, running_chroma
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, deployed, row
from tests.support.distributed import Distributed
from tests.support.http_client import JsonObject
from tests.support.oracle import Oracle
from tests.support.process import PATIENCE_SECONDS
from tests.support.proxy import WRITES, Call, Response
from tests.support.random_queries import ROUNDS, SEED, QueryMaker
from tests.support.random_tables import load_random_table

START_MS = 1_700_000_000_000
DAY_MS = 86_400_000
STATES = pytest.mark.parametrize("compacted", [False, True], ids=["in the log", "compacted"])


def wrong_answers(
    site: Deployment, seed: str, lists: bool, backends: list[JsonObject]
) -> list[str]:
    random = Random(f"{SEED} {seed}")

    def can_hold(value: object) -> bool:
        return lists or not isinstance(value, list)

    tables = {
        "wide": load_random_table(random, site.chroma, "wide", ["map"], 100, "l2", can_hold),
        "deep": load_random_table(random, site.chroma, "deep", ["range"], 200, "l2", can_hold),
    }
    contents = {name: table.collections for name, table in tables.items()}
    plain = {name: table.config for name, table in tables.items()}
    sealed = {name: {**config, "sealed": ["*"]} for name, config in plain.items()}
    daemons: list[Daemon] = []
    for n, (config, backend) in enumerate(zip((plain, sealed), backends, strict=True)):
        daemons.append(site.serve(config, backend, state={"path": f"state-{n}"}))
    for name in tables:
        daemons[1].query(f"ANALYZE {name}")

    oracle, maker = Oracle(contents), QueryMaker(random, contents)
    shapes = [maker.scan] * 4 + [
        maker.sorted_scan,
        maker.search,
        maker.grouping,
        maker.with_subquery,
    ]
    selects = [shape() for shape in shapes * 6 * ROUNDS]
    assert sum(bool(oracle.answer(select)) for select in selects) > len(selects) / 5
    faults = [oracle.fault_in(daemon.rows(str(s)), s) for s in selects for daemon in daemons]
    return [fault for fault in faults if fault]


@STATES
def test_random_queries_on_distributed_chroma(site: Deployment, compacted: bool) -> None:
    model = Distributed(site.proxy, compacted)
    site.proxy.interceptor = lambda call: (
        (quota.enforce(call) if "X-Metered" in call.headers else None) or model(call)
    )
    metered = {"limits": quota.LIMITS, "headers": {"X-Metered": "yes"}}
    assert wrong_answers(site, f"distributed {compacted}", True, [metered, {}]) == []


@STATES
@pytest.mark.parametrize("token_index", [False, True], ids=["trigrams", "tokens"])
def test_what_distributed_chroma_would_get_wrong(
    site: Deployment, compacted: bool, token_index: bool
) -> None:
    rows = [
        row(f"r{n:02}", (n, 0), f"d{n}", price=n + 0.0, n=n - 20, at=START_MS + n * 10 * DAY_MS)
        for n in range(40)
    ]
    rows += [row("listed", tags=["x", "y"]), row("single", tags="x", zero=-0.0)]
    site.chroma.fill("spread", rows)
    site.proxy.interceptor = Distributed(site.proxy, compacted, token_index)
    spread = {"collections": ["spread"]}
    daemon = site.serve({"t": spread, "sealed": {**spread, "sealed": ["*"]}})
    daemon.query("ANALYZE sealed")
    expected = {
        "price < 10.0": 10,
        "price = 5": 1,
        "n < 0": 20,
        "n BETWEEN -2 AND 2": 5,
        "n > 10.5": 9,
        f"at >= {START_MS + 300 * DAY_MS}": 10,
        f"at BETWEEN {START_MS} AND {START_MS + 40 * DAY_MS}": 5,
        "zero = 0": 1,
        "tags = 'x'": 1,
        "tags != 'x'": 41,
        "tags HAS 'x'": 1,
        "tags NOT HAS 'x'": 41,
        "document LIKE 'd1%'": 11,
        "document REGEX '^$'": 0,
        "document NOT REGEX '^$'": 42,
    }
    found = {where: len(daemon.ids(f"SELECT id FROM t WHERE {where}")) for where in expected}
    assert found == expected
    assert daemon.ids("SELECT id FROM sealed ORDER BY price DESC LIMIT 2") == ["r39", "r38"]
    # A filter still spares most rows the trip.
    [told] = daemon.plan("ANALYZE SELECT id FROM t WHERE n BETWEEN -2 AND 2")["collections"]
    assert (told["rows"], told["router_filter"]) == (5, "metadata.n BETWEEN -2 AND 2")


@pytest.mark.parametrize(
    ("dialect", "is_spann", "tested_again"),
    [
        ("auto", False, False),
        ("auto", True, True),
        ("single", True, False),
        ("distributed", False, True),
    ],
)
def test_the_dialect_is_detected_unless_it_is_set(
    site: Deployment, dialect: str, is_spann: bool, tested_again: bool
) -> None:
    site.chroma.fill("some", [row("a", n=1)])
    site.proxy.interceptor = Distributed(site.proxy, True) if is_spann else None
    daemon = site.serve({"t": {"collections": ["some"]}}, {"dialect": dialect})
    [told] = daemon.plan("SELECT id FROM t WHERE n = 1")["collections"]
    assert (told["router_filter"] is not None) == tested_again
    assert daemon.ids("SELECT id FROM t WHERE n = 1") == ["a"]


def test_the_quota_of_concurrent_reads_is_each_collection_s_own(site: Deployment) -> None:
    for name in ("part_a", "part_b", "part_c"):
        site.chroma.fill(name, [row(f"{name}{n}", (n, 0)) for n in range(3)])
    settings = {"dialect": "distributed", "limits": {"max_concurrent_reads": 2}}
    daemon = site.serve({"t": {"collections": ["part_a", "part_b", "part_c"]}}, settings)
    together = threading.Barrier(6, timeout=PATIENCE_SECONDS)
    met: list[str | None] = []

    def meet(call: Call) -> None:
        met.append(call.collection)
        together.wait()

    batch = ", ".join(f"VECTOR [{n}, 0]" for n in range(4))
    with site.proxy.intercepting(meet):
        assert len(daemon.ids(f"SELECT id FROM t USING EMBEDDING BATCH ({batch}) TOPK 1")) == 4
    assert sorted(map(str, met[:6])) == sorted(["part_a", "part_b", "part_c"] * 2)


@pytest.fixture(scope="module", params=["1.0.20", "1.4.1"])
def older(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Chroma]:
    if not installed_version(request.param).is_dir():
        unavailable(f"Chroma {request.param} is not installed; ./dev test installs it")
    with running_chroma(tmp_path_factory.mktemp("older"), version=request.param) as server:
        yield server


@pytest.fixture
def older_site(csqld: Path, older: Chroma, tmp_path: Path) -> Iterator[Deployment]:
    with deployed(csqld, older.new_database(), tmp_path) as deployment:
        yield deployment


def test_random_queries_on_an_older_server(older_site: Deployment) -> None:
    assert wrong_answers(older_site, "older", False, [{}, {}]) == []
    assert [c for c in older_site.proxy.calls if c.operation in (*WRITES, "add")] == []


def test_what_an_older_server_lacks_is_tested_here(older_site: Deployment) -> None:
    older_site.chroma.fill(
        "some", [row("a", document="x marks", k="y"), row("b", document="z", k="x")]
    )
    daemon = older_site.serve({"t": {"collections": ["some"]}})
    expected = {
        "k HAS 'x'": [],
        "k NOT HAS 'x'": ["a", "b"],
        "k HAS 1": [],
        "document CONTAINS 'x'": ["a"],
        "document CONTAINS 'marks' OR k = 'x'": ["a", "b"],
    }
    assert {where: daemon.ids(f"SELECT id FROM t WHERE {where}") for where in expected} == expected
    [told] = daemon.plan("SELECT id FROM t WHERE k HAS 'x'")["collections"]
    assert (told["filter"], "lists" in told["router_filter_reason"]) == (None, True)


def test_an_older_server_takes_writes_but_no_list(older_site: Deployment) -> None:
    daemon = older_site.serve({"t": {"collections": ["made"], "writable": True, "space": "ip"}})
    assert daemon.write("t", [row("a", (2, 0), k=1)]).status == 200
    refused = daemon.write("t", [row("b"), row("c", tags=["x"])])
    assert (refused.status, refused.json()["error"]["line"]) == (400, 2)
    found = daemon.rows("SELECT id, distance FROM t USING EMBEDDING (VECTOR [3, 0])")
    assert found == [{"id": "a", "distance": -5}]


def test_an_older_server_behind_a_gateway_with_error_pages(older_site: Deployment) -> None:
    def replace_errors(call: Call) -> Response | None:
        if call.operation == "get" and older_site.proxy.forward(call).status == 400:
            return Response.of("Bad Request", 400)
        return None

    older_site.chroma.fill("some", [row("a", (1, 0), "x marks", k="y")])
    older_site.proxy.interceptor = replace_errors
    daemon = older_site.serve({"t": {"collections": ["some"]}})
    assert daemon.ids("SELECT id FROM t WHERE k HAS 'x'") == []


def test_a_server_that_cannot_be_probed_is_sent_only_what_all_know(site: Deployment) -> None:
    site.chroma.fill("some", [row("a", tags=["x"]), row("b")])
    site.proxy.interceptor = lambda call: Response(403) if "probe" in str(call.body) else None
    daemon = site.serve({"t": {"collections": ["some"]}})
    with site.proxy.recording() as calls:
        assert daemon.ids("SELECT id FROM t WHERE tags HAS 'x'") == ["a"]
    assert ["where" in call.body for call in calls] == [False]


@pytest.mark.parametrize(("version", "api"), [("0.6.3", "v2"), ("0.5.0", "v1")])
def test_version_zero_is_refused(site: Deployment, version: str, api: str) -> None:
    listed = {
        "id": "1",
        "name": "some",
        "configuration_json": {"hnsw_configuration": {"space": "l2"}},
    }

    def answer_as_then(call: Call) -> Response:
        if not call.path.startswith(f"/api/{api}/"):
            return Response(404)
        return Response.of(version if call.operation == "version" else [listed])

    site.proxy.interceptor = answer_as_then
    site.configure({"t": {"collections": ["some"]}})
    message = site.start("/healthz").error(502, "SELECT id FROM t")["message"]
    assert f"Chroma {version}" in message
    assert "1.0 or later" in message


@pytest.mark.parametrize("space", ["cosine", "ip", "l2"])
@pytest.mark.parametrize("metadata_was_changed", [False, True])
def test_the_space_of_a_collection_from_0_x_is_the_one_it_searches_by(
    site: Deployment, space: str, metadata_was_changed: bool
) -> None:
    def describe_as_upgraded(call: Call) -> Response | None:
        if call.operation != "collections":
            return None
        [collection] = site.proxy.forward(call).json()
        collection["configuration_json"]["hnsw"]["space"] = "l2"
        collection["configuration_json"]["embedding_function"] = {"type": "legacy"}
        collection["metadata"] = {"note": "x"} if metadata_was_changed else {"hnsw:space": space}
        return Response.of([collection])

    site.chroma.create_collection("old", space).upsert([row("a", (1, 0)), row("b", (0, 1))])
    site.proxy.interceptor = describe_as_upgraded
    showing, searching = (site.serve({"t": {"collections": ["old"]}}) for _ in range(2))
    assert [call for call in site.proxy.calls if call.operation == "query"] == []
    assert [each["space"] for each in showing.rows("SHOW COLLECTIONS FROM t")] == [space]
    search = f"USING EMBEDDING (VECTOR [3, 0]) SIMILARITY {space} WHERE id = 'a'"
    expected = {"cosine": 0, "ip": -2, "l2": 4}[space]
    assert searching.rows(f"SELECT distance FROM t {search}") == [{"distance": expected}]


def test_the_first_release_lists_every_space_alike(site: Deployment) -> None:
    def describe_as_1_0_0(call: Call) -> Response | None:
        if call.operation != "collections":
            return None
        [collection] = site.proxy.forward(call).json()
        collection["configuration_json"] = {"hnsw_configuration": {"space": "l2"}}
        return Response.of([collection])

    site.chroma.fill("some", [row("a", (30, 0)), row("b", (1, 1))], "cosine")
    site.proxy.interceptor = describe_as_1_0_0
    daemon = site.serve({"t": {"collections": ["some"]}})
    assert daemon.ids(
        "SELECT id FROM t USING EMBEDDING (VECTOR [1, 0]) WHERE id IN ('a', 'b')"
    ) == ["a", "b"]


def test_a_configured_index_outranks_the_metadata(site: Deployment) -> None:
    request = {
        "name": "both",
        "metadata": {"hnsw:space": "cosine"},
        "configuration": {"hnsw": {"space": "l2", "ef_search": 50}},
    }
    site.chroma.http.call("POST", site.chroma.collections_path, request)
    site.chroma.collection("both").upsert([row("a", (3, 0))])
    daemon = site.serve({"t": {"collections": ["both"]}})
    found = daemon.rows("SELECT distance FROM t USING EMBEDDING (VECTOR [1, 0]) SIMILARITY L2")
    assert found == [{"distance": 4}]
