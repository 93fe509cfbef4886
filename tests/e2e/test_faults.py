"""A backend that errs, hangs, babbles or is away gives a named error, and csqld recovers."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import shop, wire
from tests.support.deployment import Deployment
from tests.support.http_client import JsonObject
from tests.support.process import free_port, wait_for
from tests.support.proxy import NO_REPLY, READS, Call, Interceptor, Response, running_proxy

EAST = "SELECT id FROM shop WHERE region = 'east' ORDER BY id"
NEAREST = "SELECT id, document FROM shop USING EMBEDDING (VECTOR [0, 0]) TOPK 3"


def at_east(call: Call) -> bool:
    return call.collection == "shop_east" and call.operation in READS


def east_answers(*responses: Response, forever: bool = False) -> Interceptor:
    remaining = iter(responses)
    return lambda call: (
        next(remaining, responses[-1] if forever else None) if at_east(call) else None
    )


NONSENSE = {
    "a page of HTML": Response(200, b"<html>Sign in</html>"),
    "nothing": Response(200, b""),
    "no ids": Response.of({"documents": []}),
    "a number for an id": Response.of({"ids": [1], "documents": ["a"]}),
    "columns of unequal length": Response.of({"ids": ["a", "b"], "documents": ["a"]}),
    "a column left out": Response.of({"ids": ["a"], "documents": None}),
    "bad UTF-8": Response(200, b'{"ids": ["\xff"], "documents": ["a"]}'),
    "half a reply": Response(200, b'{"ids": [], "documents": []}' + b" " * 200, sent_share=0.9),
    "a redirect": Response(307, headers={"Location": "/"}),
    "a refusal": Response(401),
}


@pytest.mark.parametrize("response", NONSENSE.values(), ids=NONSENSE)
def test_a_reply_that_makes_no_sense_is_a_named_502(
    shop_site: Deployment, response: Response
) -> None:
    daemon = shop_site.serve(shop.TABLES)
    with shop_site.proxy.intercepting(east_answers(response, forever=True)):
        error = daemon.error(502, "SELECT id, document FROM shop")
    assert (error["code"], "shop_east" in error["message"]) == ("backend_failed", True)
    assert daemon.ids(shop.EVERY_ID) == shop.IDS


def test_the_null_distance_of_an_overflow_is_never_ranked(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES)
    reply = Response.of({"ids": [["i00"]], "distances": [[None]], "documents": [["item 0"]]})
    with shop_site.proxy.intercepting(east_answers(reply, forever=True)):
        assert "shop_east" in daemon.error(400, NEAREST)["message"]


PASSING_FAULTS = {
    "500": Response(500),
    "502": Response(502),
    "429": Response(429),
    "closed": NO_REPLY,
    "cut": Response(200, sent_share=0.5),
    "a write overtook the read of vectors": Response.of(
        {"error": "InternalError", "message": "Internal error: Error finding id"}, 500
    ),
}


@pytest.mark.parametrize("fault", PASSING_FAULTS.values(), ids=PASSING_FAULTS)
def test_a_passing_fault_is_retried(shop_site: Deployment, fault: Response) -> None:
    daemon = shop_site.serve(shop.TABLES)
    proxy = shop_site.proxy
    with proxy.intercepting(east_answers(fault, fault)), proxy.recording() as calls:
        assert daemon.ids(EAST) == shop.ids_in("east")
    assert len(calls) == 3


@pytest.mark.parametrize("status", [400, 403, 422])
def test_a_refusal_is_not_retried(shop_site: Deployment, status: int) -> None:
    daemon = shop_site.serve(shop.TABLES)
    with shop_site.proxy.intercepting(east_answers(Response(status))):
        assert str(status) in daemon.error(502, EAST)["message"]


def test_retry_after_is_honoured(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES)
    with shop_site.proxy.intercepting(east_answers(Response(429, headers={"Retry-After": "1"}))):
        began = time.monotonic()
        assert daemon.ids(EAST) == shop.ids_in("east")
        assert time.monotonic() - began >= 1
    with shop_site.proxy.intercepting(east_answers(Response(503, headers={"Retry-After": "900"}))):
        assert "503" in daemon.error(502, EAST)["message"]


def test_retries_have_a_budget_that_spares_the_neighbours(
    shop_site: Deployment, background: ThreadPoolExecutor
) -> None:
    daemon = shop_site.serve(shop.TABLES)
    proxy = shop_site.proxy
    with proxy.intercepting(east_answers(Response(500), forever=True)), proxy.recording() as calls:
        assert {r.status for r in background.map(daemon.send, [EAST] * 64)} == {502}
    assert 64 < len(calls) < 2 * 64
    once = iter([Response(500)])
    with proxy.intercepting(lambda _: next(once, None)):
        assert daemon.ids(EAST.replace("east", "west")) == shop.ids_in("west")


def test_connections_that_died_while_idle_cost_no_query(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES)
    for _ in range(25):
        assert daemon.ids(shop.EVERY_ID) == shop.IDS
        shop_site.proxy.close_connections()


def test_a_deadline_names_the_slow_collection_and_cancels_its_call(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES, limits={"timeout_ms": 1500})
    with shop_site.proxy.holding(at_east) as held:
        error = daemon.error(504, EAST)
        wait_for(lambda: held and held[0].is_abandoned(), "the call to be given up")
    assert (error["code"], "shop_east" in error["message"]) == ("deadline_exceeded", True)


@pytest.mark.parametrize("path", ["/v1/query", "/v1/query?format=ndjson"])
def test_a_client_that_hangs_up_cancels_the_fan_out(shop_site: Deployment, path: str) -> None:
    daemon = shop_site.serve(shop.TABLES, limits={"timeout_ms": 600_000})
    with shop_site.proxy.holding(lambda call: call.operation in READS) as held:
        with wire.connect(daemon) as client:
            client.sendall(wire.post(shop.EVERY_ID, path=path))
            wait_for(lambda: len(held) == 3, "the fan-out")
            assert not any(call.is_abandoned() for call in held)
        wait_for(lambda: all(call.is_abandoned() for call in held), "the calls to be given up")


def test_a_hanging_collection_leaves_room_for_the_others(
    shop_site: Deployment, background: ThreadPoolExecutor
) -> None:
    daemon = shop_site.serve(shop.TABLES, {"limits": {"max_concurrent_reads": 4}})
    with shop_site.proxy.holding(at_east) as held:
        waiting = [background.submit(daemon.ids, EAST) for _ in range(8)]
        wait_for(lambda: len(held) >= 2, "the calls that hang")
        assert daemon.ids(EAST.replace("east", "west")) == shop.ids_in("west")
        assert len(held) <= 4
    assert [each.result() for each in waiting] == [shop.ids_in("east")] * 8


@pytest.mark.parametrize(
    ("sql", "rows"),
    [
        ("SELECT id FROM shop ORDER BY price LIMIT 3", [{"id": i} for i in ("i01", "i02", "i04")]),
        (NEAREST.replace(", document", ""), [{"id": i} for i in ("i01", "i02", "i04")]),
        ("SELECT COUNT(*) AS n FROM shop", [{"n": 20}]),
        ("SELECT id FROM shop WHERE id IN (SELECT id FROM shop WHERE price < 2)", [{"id": "i01"}]),
    ],
    ids=["sort", "search", "count", "subquery"],
)
def test_a_partial_answer_is_marked(
    shop_site: Deployment, sql: str, rows: list[JsonObject]
) -> None:
    daemon = shop_site.serve(shop.TABLES)
    with shop_site.proxy.intercepting(east_answers(Response(400), forever=True)):
        answer = daemon.query(sql, allow_partial=True)
    assert (answer["rows"], answer["partial"]) == (rows, True)
    [failure] = answer["failed"]
    assert failure["collection"] == "shop_east"
    assert "an injected fault" in failure["message"]
    assert not daemon.query(sql, allow_partial=True)["partial"]


def test_a_failure_while_fetching_the_winners(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES)
    with shop_site.proxy.intercepting(
        lambda call: Response(400) if at_east(call) and call.operation == "get" else None
    ):
        assert "shop_east" in daemon.error(502, NEAREST, strategy="rank_first")["message"]
        ids = daemon.ids(NEAREST, strategy="rank_first", allow_partial=True)
    assert ids == ["i01", "i02", "i04"]


def test_it_starts_while_a_backend_is_down_and_recovers(shop_site: Deployment) -> None:
    port = free_port()
    away = shop_site.backend(url=f"http://127.0.0.1:{port}")
    tables = {
        "shop": {"backend": "away", **shop.TABLES["shop"]},
        "east": {"backend": "near", "collections": ["shop_east"]},
    }
    shop_site.configure(tables, backends={"away": away, "near": shop_site.backend()})
    daemon = shop_site.start(ready_path="/healthz")
    wait_for(lambda: daemon.send("SELECT id FROM east").status == 200, "the backend that is up")
    assert daemon.request("GET", "/readyz").status == 503
    assert "away" in daemon.error(502, shop.EVERY_ID)["message"]
    with running_proxy(shop_site.chroma.http, port):
        wait_for(lambda: daemon.request("GET", "/readyz").status == 200, "readiness")
        assert daemon.ids(shop.EVERY_ID) == shop.IDS
