"""Indexes that lose rows or are off, collections that are empty, and names that are swapped."""

from random import Random

import pytest

from tests.support.chroma import Collection
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, row
from tests.support.http_client import JsonObject
from tests.support.process import wait_for
from tests.support.proxy import Call, Interceptor, Proxy, Response

SEARCH = "FROM t USING EMBEDDING (VECTOR [1, 0])"
EVERY_PART = {"t": {"collections": ["part_*"]}}


def losing(proxy: Proxy, lost: set[str]) -> Interceptor:
    """As an index that cannot reach these rows."""

    def intercept(call: Call) -> Response | None:
        if call.operation != "query":
            return None
        call.body["n_results"] += len(lost)
        reply = proxy.forward(call).json()
        kept = [at for at, i in enumerate(reply["ids"][0]) if i not in lost]
        kept = kept[: call.body["n_results"] - len(lost)]
        columns = {key: lists for key, lists in reply.items() if lists and key != "include"}
        return Response.of({key: [[lists[0][at] for at in kept]] for key, lists in columns.items()})

    return intercept


def test_many_equal_vectors_are_all_found(site: Deployment) -> None:
    random = Random(1)
    rows = [row(f"same{n}", (1, 1)) for n in range(300)]
    rows += [row(f"other{n}", (random.random(), random.random())) for n in range(300)]
    # Whether an index loses rows is a matter of chance, though nearly every one does.
    for _ in range(20):
        collection = site.chroma.create_collection("part_a", "l2")
        collection.upsert(rows)
        if len(collection.query(query_embeddings=[[1, 0]], n_results=600)["ids"][0]) < 600:
            break
        site.chroma.drop_collection("part_a")
    else:
        pytest.fail("no index lost a row")
    daemon = site.serve(EVERY_PART)
    assert sorted(daemon.ids(f"SELECT id {SEARCH} TOPK 600")) == sorted(each["id"] for each in rows)
    duplicates = "SELECT id FROM t USING EMBEDDING (VECTOR [1, 1]) WHERE distance <= 0"
    found = [len(daemon.ids(f"{duplicates} TOPK {k}")) for k in (10, 200, 299, 350)]
    assert found == [10, 200, 299, 300]


# A full list that lacks a row is the index's own approximation, so part_a's list must come short:
# by the filter where that is sent, and otherwise by the collection's size.
@pytest.mark.parametrize(
    ("strategy", "size"), [("direct", 60), ("rank_first", 60), ("search_first", 8), ("auto", 8)]
)
def test_a_short_list_is_settled_even_if_others_fill_the_result(
    site: Deployment, strategy: str, size: int
) -> None:
    site.chroma.fill("part_a", [row(f"a{n:02}", (1, n), rare=n in (0, 7)) for n in range(size)])
    site.chroma.fill("part_b", [row(f"b{n:02}", (1, n + 0.5), rare=True) for n in range(60)])
    daemon = site.serve(EVERY_PART)
    site.proxy.interceptor = losing(site.proxy, {"a00", "a07"})
    for _ in range(2):
        found = daemon.rows(f"SELECT id, distance {SEARCH} WHERE id = 'a07'", strategy=strategy)
        assert found == [{"id": "a07", "distance": 49}]
        assert daemon.rows(f"SELECT COUNT(*) AS n {SEARCH} TOPK 200", strategy=strategy) == [
            {"n": size + 60}
        ]
        narrow = f"SELECT id {SEARCH} WHERE rare = TRUE TOPK 2"
        assert daemon.ids(narrow, strategy=strategy) == ["a00", "b00"]


def test_a_narrow_filter_takes_one_call_until_it_is_narrow_no_more(site: Deployment) -> None:
    collection = site.chroma.fill("part_a", [row(f"r{n:03}", (1, n), k=n // 3) for n in range(200)])
    daemon = site.serve({"t": {"collections": ["part_a"]}})

    def search() -> tuple[list[str], list[str]]:
        with site.proxy.recording() as calls:
            ids = daemon.ids(f"SELECT id {SEARCH} WHERE k = 50 TOPK 4")
        return ids, [call.operation for call in calls]

    assert search()[0] == ["r150", "r151", "r152"]
    assert search() == (["r150", "r151", "r152"], ["get"])
    collection.upsert([row(f"r{n:03}", (1, n), k=50) for n in range(100, 150)])
    assert search() == (["r100", "r101", "r102", "r103"], ["get", "query"])
    assert search() == (["r100", "r101", "r102", "r103"], ["query"])


def switched_off(kind: str, index: str) -> JsonObject:
    return {kind: {index: {"enabled": False, "config": {}}}}


@pytest.mark.parametrize(
    ("schema", "condition", "still_sent"),
    [
        (
            {"keys": {"note": switched_off("string", "string_inverted_index")}},
            "note = 'rare'",
            "n = 199",
        ),
        (
            {"keys": {"tags": switched_off("string", "string_inverted_index")}},
            "tags HAS 'rare'",
            "n = 199",
        ),
        (
            {"keys": {"n": switched_off("float", "float_inverted_index")}},
            "n > 198.5",
            "note = 'rare'",
        ),
        (
            {"defaults": switched_off("int", "int_inverted_index")},
            "n = 199 OR k = 'x'",
            "note = 'rare'",
        ),
        ({"defaults": switched_off("bool", "bool_inverted_index")}, "last != FALSE", "n = 199"),
        (
            {"keys": {"#document": switched_off("string", "fts_index")}},
            "document LIKE 'rare%'",
            "n = 199",
        ),
    ],
    ids=["key", "list", "a key's floats", "all integers", "all booleans", "documents"],
)
def test_a_filter_whose_index_is_off_is_tested_here(
    site: Deployment, schema: JsonObject, condition: str, still_sent: str
) -> None:
    request = {"name": "part_a", "schema": {"defaults": {}, "keys": {}, **schema}}
    site.chroma.http.call("POST", site.chroma.collections_path, request)
    words = ["common"] * 199 + ["rare"]
    rows = [
        row(f"r{n}", (1, n), w, note=w, tags=[w], n=n, last=n == 199) for n, w in enumerate(words)
    ]
    site.chroma.collection("part_a").upsert(rows)
    daemon = site.serve(EVERY_PART)
    assert daemon.ids(f"SELECT id FROM t WHERE {condition}") == ["r199"]
    assert daemon.ids(f"SELECT id {SEARCH} WHERE {condition} TOPK 1") == ["r199"]
    plan = daemon.plan(f"SELECT id FROM t WHERE ({condition}) AND {still_sent}")
    [told] = plan["collections"]
    assert told["filter"] is not None
    assert told["router_filter_reason"].endswith("is off")


def test_only_collections_that_are_asked_and_hold_rows_must_agree(site: Deployment) -> None:
    site.chroma.fill("part_a", [row("a", (1, 0))], "cosine")
    site.chroma.fill("part_b", [row("b", (0, 1))], "cosine")
    never_written = site.chroma.fill("part_0", [], "l2")
    site.chroma.fill("part_emptied", [row("gone", (1, 2, 3))], "cosine").delete(["gone"])
    site.chroma.fill("part_other", [row("c", (1, 2, 3))], "ip")
    daemon = site.serve(EVERY_PART)
    sql = f"SELECT id {SEARCH} SIMILARITY COSINE WHERE _collection != 'part_other'"
    assert daemon.ids(sql) == ["a", "b"]
    assert daemon.would_ask(sql) == ["part_0", "part_a", "part_b", "part_emptied"]
    assert "part_other" in daemon.error(400, f"SELECT id {SEARCH}")["message"]

    # The catalog still takes it for empty, and its distances must not be merged with the others'.
    never_written.upsert([row("late", (1, 0))])
    assert "part_0" in daemon.error(400, sql)["message"]


def swap(site: Deployment, live: Collection, following: Collection) -> None:
    for collection, name in ((live, "spare"), (following, "live"), (live, "next")):
        site.chroma.http.call("PUT", collection.path, {"new_name": name})


def test_swapped_names_share_no_statistics(site: Deployment) -> None:
    live = site.chroma.fill("live", [row(f"old{n}", n=n) for n in range(5)])
    following = site.chroma.fill("next", [row(f"new{n}", n=100 + n) for n in range(5)])
    tables = {name: {"collections": [name], "sealed": ["*"]} for name in ("live", "next")}
    daemon = site.serve(tables, refresh_ms=50)
    for name in tables:
        daemon.query(f"ANALYZE {name}")

    def largest(asked: Daemon) -> list[int]:
        return [asked.rows(f"SELECT MAX(n) AS n FROM {name}")[0]["n"] for name in tables]

    swap(site, live, following)
    wait_for(lambda: daemon.ids("SELECT id FROM live LIMIT 1") == ["new0"], "the refresh")
    assert largest(daemon) == [104, 4]
    assert daemon.ids("SELECT id FROM live WHERE n = 102") == ["new2"]

    for name in tables:
        daemon.query(f"ANALYZE {name}")
    daemon.server.stop()
    swap(site, following, live)
    assert largest(site.start()) == [4, 104]
