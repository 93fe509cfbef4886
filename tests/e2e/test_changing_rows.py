"""Others write to Chroma, between two queries or between two calls of one."""

from collections.abc import Callable

import pytest

from tests.support.deployment import Deployment, row
from tests.support.http_client import JsonObject
from tests.support.process import wait_for
from tests.support.proxy import Call, Interceptor

LINE = {"line": {"collections": ["line_*"]}}
NEAREST = "SELECT id, n FROM line USING EMBEDDING (VECTOR [0, 0]) WHERE state = 'open' TOPK 3"


def fill_line(site: Deployment) -> None:
    for part in range(2):
        rows = [row(f"r{n:02}", (n, 0), n=n, state="open") for n in range(part, 40, 2)]
        site.chroma.fill(f"line_{part}", rows)


def before_get(collection: str, change: Callable[[], None], skip: int = 0) -> Interceptor:
    """Makes the change once, just before a /get of the collection."""
    gets = []

    def intercept(call: Call) -> None:
        if (call.operation, call.collection) == ("get", collection):
            gets.append(call)
            if len(gets) == skip + 1:
                change()

    return intercept


@pytest.mark.parametrize("gone", [1, 3, 15])
def test_winners_that_vanish_before_the_fetch_are_replaced(site: Deployment, gone: int) -> None:
    fill_line(site)
    daemon = site.serve(LINE)
    vanishing = [f"r{2 * n:02}" for n in range(gone)]
    even = site.chroma.collection("line_0")
    with site.proxy.intercepting(before_get("line_0", lambda: even.delete(vanishing))):
        ids = daemon.ids(NEAREST, strategy="rank_first")
    assert ids == [f"r{n:02}" for n in range(40) if f"r{n:02}" not in vanishing][:3]


def test_a_winner_that_stops_passing_before_the_fetch_is_replaced(site: Deployment) -> None:
    fill_line(site)
    daemon = site.serve(LINE)
    closed = [row("r00", (0, 0), state="closed"), row("r02", (2, 0), state="closed")]
    even = site.chroma.collection("line_0")
    with site.proxy.intercepting(before_get("line_0", lambda: even.upsert(closed))):
        assert daemon.ids(NEAREST, strategy="rank_first") == ["r01", "r03", "r04"]


def test_an_id_that_vanishes_before_a_search_among_ids_is_left_out(site: Deployment) -> None:
    fill_line(site)
    daemon = site.serve(LINE)

    def delete_first(call: Call) -> None:
        if call.operation == "query":
            site.chroma.collection("line_0").delete(["r00"])

    sql = "SELECT id FROM line USING EMBEDDING (VECTOR [0, 0]) WHERE id IN ('r00', 'r04')"
    with site.proxy.intercepting(delete_first):
        assert daemon.ids(sql, strategy="direct") == ["r04"]


@pytest.mark.parametrize(
    "deleted",
    [[0], [0, 1, 2, 3, 4, 5], [8, 9, 10, 11], list(range(19)), [17, 18, 19, 20, 21], [35]],
    ids=["first", "many", "some", "all that were read", "around the cursor", "not yet read"],
)
def test_deletes_between_pages_hide_and_repeat_no_other_row(
    site: Deployment, deleted: list[int]
) -> None:
    collection = site.chroma.fill("line_0", [row(f"r{n:02}", (n, 0)) for n in range(45)])
    daemon = site.serve(LINE, {"limits": {"max_results": 10}})
    gone = [f"r{n:02}" for n in deleted]
    with site.proxy.intercepting(before_get("line_0", lambda: collection.delete(gone), skip=2)):
        ids = daemon.ids("SELECT id FROM line")
    assert collection.count() == 45 - len(gone)
    assert len(ids) == len(set(ids))
    assert set(ids) - set(gone) == set(collection.ids())


def test_rows_that_are_added_again_between_pages_hide_no_other_row(site: Deployment) -> None:
    rows = [row(f"r{n:02}", (n, 0)) for n in range(13)]
    collection = site.chroma.fill("line_0", rows)
    daemon = site.serve(LINE, {"limits": {"max_results": 10}})

    def add_again() -> None:
        collection.delete([each["id"] for each in rows[:6]])
        collection.upsert(rows[:6])

    with site.proxy.intercepting(before_get("line_0", add_again, skip=1)):
        assert daemon.ids("SELECT id FROM line") == [each["id"] for each in rows]


def test_a_sort_whose_winner_vanishes_before_its_document_is_read(site: Deployment) -> None:
    collection = site.chroma.fill("line_0", [row(f"r{n}", (n, 0), f"d{n}", n=n) for n in range(9)])
    daemon = site.serve(LINE)

    def delete_winner(call: Call) -> None:
        if call.operation == "get" and "documents" in call.body["include"]:
            collection.delete(["r8"])

    with site.proxy.intercepting(delete_winner):
        rows = daemon.rows("SELECT document FROM line ORDER BY n DESC LIMIT 2")
    assert rows == [{"document": "d7"}, {"document": "d6"}]


def test_a_collection_made_again_is_found_by_its_name(site: Deployment) -> None:
    site.chroma.fill("line_0", [row("old", (1, 0))])
    daemon = site.serve(LINE)
    assert daemon.ids("SELECT id FROM line") == ["old"]
    site.chroma.drop_collection("line_0")
    site.chroma.fill("line_0", [row("new", (1, 0, 0))])
    assert daemon.ids("SELECT id FROM line USING EMBEDDING (VECTOR [1, 0, 0])") == ["new"]


def test_a_pattern_follows_the_collections_that_come_and_go(site: Deployment) -> None:
    site.chroma.fill("line_0", [row("first")])
    daemon = site.serve(LINE, refresh_ms=100)
    site.chroma.fill("line_1", [row("second")])
    every_id = "SELECT id FROM line ORDER BY id"
    wait_for(lambda: daemon.ids(every_id) == ["first", "second"], "the new collection")
    site.chroma.drop_collection("line_0")
    assert daemon.ids(every_id) == ["second"]


def test_a_named_collection_that_is_missing_is_an_error_until_it_exists(site: Deployment) -> None:
    site.chroma.fill("line_0", [row("first")])
    daemon = site.serve({"line": {"collections": ["line_0", "line_1"]}})
    assert "line_1" in daemon.error(502, "SELECT id FROM line")["message"]
    site.chroma.fill("line_1", [row("second")])
    assert daemon.ids("SELECT id FROM line ORDER BY id") == ["first", "second"]


@pytest.mark.parametrize("strategy", ["direct", "rank_first", "search_first"])
def test_a_broken_promise_leaks_no_row(site: Deployment, strategy: str) -> None:
    rows = [row("stray", (0, 0), state="closed"), row("keyless", (1, 0))]
    site.chroma.fill("line_0", [*rows, row("right", (2, 0), state="open")])
    rule = {"type": "map", "key": "state", "values": {"open": ["line_0"]}}
    daemon = site.serve({"line": {"routing": [rule]}})
    assert daemon.ids(NEAREST, strategy=strategy) == ["right"]


@pytest.mark.parametrize(
    ("other", "named"),
    [
        ({"space": "ip", "rows": [row("b")]}, ["l2", "ip"]),
        ({"rows": [row("b", [1] * 7)]}, ["2", "7"]),
    ],
    ids=["space", "dimension"],
)
def test_collections_that_disagree_cannot_be_searched(
    site: Deployment, other: JsonObject, named: list[str]
) -> None:
    site.chroma.fill("line_0", [row("a")])
    site.chroma.fill("line_1", **other)
    daemon = site.serve(LINE)
    message = daemon.error(400, NEAREST)["message"]
    assert all(part in message for part in ["line_0", "line_1", *named]), message
    assert daemon.ids("SELECT id FROM line ORDER BY id") == ["a", "b"]
