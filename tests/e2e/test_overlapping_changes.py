"""Queries that overlap writes and rebuilds, and tables that overlap each other."""

from concurrent.futures import ThreadPoolExecutor

from tests.support.deployment import Deployment, row
from tests.support.http_client import Json, JsonObject
from tests.support.process import wait_for
from tests.support.proxy import WRITES, Call, Response

REBUILD = "REBUILD TABLE t WITH repartition = TRUE"
EVERY_ROW = "SELECT id, n FROM t ORDER BY id, n"


def mapped(**homes: str) -> JsonObject:
    rule = {"type": "map", "key": "k", "values": homes}
    return {"t": {"backend": "main", "writable": True, "space": "l2", "routing": [rule]}}


def pairs(rows: list[JsonObject]) -> list[tuple[str, Json]]:
    return [(each["id"], each["n"]) for each in rows]


def test_a_collection_under_two_names_is_not_moved_onto_itself(site: Deployment) -> None:
    collection = site.chroma.fill("left", [row("x", k="a", n=1)])
    direct = site.chroma.backend_config()
    backends = {"main": site.backend(), "same": site.backend(), "direct": direct}
    daemon = site.serve(mapped(a="left"), backends=backends)

    site.configure(mapped(a="same/left"), backends=backends)
    daemon.query("RELOAD WITH repartition = TRUE")
    assert pairs(daemon.rows(EVERY_ROW)) == [("x", 1)]

    site.configure(mapped(a="direct/left"), backends=backends)
    assert "same id" in daemon.error(409, "RELOAD WITH repartition = TRUE")["message"]
    assert collection.ids() == ["x"]


def test_rows_that_differ_only_in_a_fraction_are_both_kept(site: Deployment) -> None:
    site.chroma.fill("left", [row("x", k="b", n=1700000000.5)])
    site.chroma.fill("right", [row("x", k="b", n=1700000000.25)])
    daemon = site.serve(mapped(a="left", b="right"))
    assert daemon.rows(REBUILD)[0]["rows_left"] == 1
    assert pairs(daemon.rows(EVERY_ROW)) == [("x", 1700000000.25), ("x", 1700000000.5)]


def test_a_moving_write_hides_no_other_row(
    site: Deployment, background: ThreadPoolExecutor
) -> None:
    site.chroma.fill("left", [row("shared", k="a", n=1), row("mover", k="a", n=3)])
    site.chroma.fill("right", [row("shared", k="b", n=2)])
    daemon = site.serve(mapped(a="left", b="right"))
    with site.proxy.holding(lambda call: call.operation == "delete") as held:
        write = background.submit(daemon.write, "t", [row("mover", k="b", n=3)])
        wait_for(lambda: held, "the delete")
        assert pairs(daemon.rows(EVERY_ROW)) == [("mover", 3), ("shared", 1), ("shared", 2)]
    assert write.result().status == 200


def test_another_table_of_the_same_collections_sees_each_moving_row_once(
    site: Deployment, background: ThreadPoolExecutor
) -> None:
    site.chroma.fill("part_a", [row("x", k="b", n=1)])
    tables = {**mapped(a="part_a", b="part_b"), "view": {"collections": ["part_*"]}}
    daemon = site.serve(tables, {"expose_collections": True})
    with site.proxy.holding(lambda call: call.operation == "delete") as held:
        rebuild = background.submit(daemon.query, REBUILD)
        wait_for(lambda: held, "the delete")
        for table in ("t", "view", "'part_*'"):
            assert daemon.rows(f"SELECT COUNT(*) AS n FROM {table}") == [{"n": 1}]
    rebuild.result()


def test_a_query_follows_rows_into_a_collection_that_is_made_while_it_runs(
    site: Deployment, background: ThreadPoolExecutor
) -> None:
    site.chroma.fill("left", [row("stray", k="b", n=1)])
    site.chroma.fill("right", [row("x", k="b", n=2)])
    daemon = site.serve(mapped(a="left", b="right"))
    daemon.query("ANALYZE t")
    assert daemon.needs_repartition("t")

    def is_the_querys(call: Call) -> bool:
        return call.operation == "get" and "where" in call.body

    with site.proxy.holding(is_the_querys) as held:
        query = background.submit(daemon.rows, "SELECT id, n FROM t WHERE n > 0 ORDER BY id")
        wait_for(lambda: len(held) == 2, "the query")
        site.configure(mapped(a="left", b="fresh"))
        daemon.query("RELOAD WITH repartition = TRUE")
    assert pairs(query.result()) == [("stray", 1), ("x", 2)]


def test_a_row_rewritten_between_two_passes_comes_once(
    site: Deployment, background: ThreadPoolExecutor
) -> None:
    site.chroma.fill("left", [row("stray", k="b", n=1), row("x", k="a", n=1)])
    site.chroma.fill("right", [row("y", k="b", n=1)])
    daemon = site.serve(mapped(a="left", b="right"))
    daemon.query("ANALYZE t")

    def is_slow(call: Call) -> bool:
        return call.operation == "get" and "where" in call.body and call.collection == "right"

    with site.proxy.holding(is_slow) as held:
        query = background.submit(daemon.ids, "SELECT id FROM t WHERE n > 0 ORDER BY id")
        wait_for(lambda: held, "the query")
        assert daemon.write("t", [row("stray", k="b", n=2), row("x", k="a", n=2)]).status == 200
    assert query.result() == ["stray", "x", "y"]


def test_a_refused_write_keeps_the_row_that_it_would_have_stripped(site: Deployment) -> None:
    collection = site.chroma.fill("left", [row("x", document="text", k="a")])
    daemon = site.serve(mapped(a="left"))

    def refuse(call: Call) -> Response | None:
        return (
            Response.of({"message": "quota"}, 422)
            if call.operation != "delete" and call.operation in WRITES
            else None
        )

    with site.proxy.intercepting(refuse):
        assert daemon.write("t", [row("x", k="a")]).status == 502
    assert collection.ids() == ["x"]


def test_a_writable_table_keeps_reading_a_collection_that_it_no_longer_lists(
    site: Deployment,
) -> None:
    site.chroma.fill("old", [row("x", n=1)])
    daemon = site.serve({"t": {"writable": True, "collections": ["old", "new"]}})
    site.configure({"t": {"writable": True, "collections": ["new"]}})
    daemon.query("RELOAD")
    assert pairs(daemon.rows(EVERY_ROW)) == [("x", 1)]
    daemon.query(REBUILD)
    assert site.chroma.collection("new").ids() == ["x"]
