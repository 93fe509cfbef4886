"""HTTP as clients really speak it, overload, and shutting down."""

import re
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import suppress

import pytest

from tests.support import shop, wire
from tests.support.daemon import QUERY_PATH, Daemon
from tests.support.deployment import Deployment, row
from tests.support.process import PATIENCE_SECONDS, wait_for
from tests.support.proxy import READS

ONE_ROW = "SELECT id FROM sap_data LIMIT 1"
EAST = "SELECT id FROM shop WHERE region = 'east' ORDER BY id"


def test_a_chunked_body(demo: Daemon) -> None:
    with wire.connect(demo) as client:
        client.sendall(wire.head("Transfer-Encoding: chunked"))
        for piece in (ONE_ROW[:9], ONE_ROW[9:], ""):
            client.sendall(f"{len(piece):x}\r\n{piece}\r\n".encode())
        assert wire.read_reply(client).json()["row_count"] == 1


def test_a_chunked_body_cannot_pass_the_limit(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES, limits={"max_body_bytes": 1000})
    with wire.connect(daemon) as client:
        client.sendall(
            wire.head("Transfer-Encoding: chunked") + (b"64\r\n" + b" " * 100 + b"\r\n") * 11
        )
        assert wire.read_reply(client).status == 413


def test_expect_100_continue(demo: Daemon) -> None:
    with wire.connect(demo) as client:
        client.sendall(wire.head("Expect: 100-continue", f"Content-Length: {len(ONE_ROW)}"))
        assert client.recv(100).startswith(b"HTTP/1.1 100 ")
        client.sendall(ONE_ROW.encode())
        assert wire.read_reply(client).json()["row_count"] == 1
        client.sendall(wire.head("Expect: 100-continue", f"Content-Length: {2**30}"))
        assert client.recv(100).startswith(b"HTTP/1.1 413 ")


def test_pipelined_requests_are_answered_in_order(demo: Daemon) -> None:
    requests = wire.post(ONE_ROW) + wire.post("SELEC") + wire.post("SELECT id FROM nowhere")
    with wire.connect(demo) as client:
        client.sendall(requests + wire.post(ONE_ROW, "Connection: close"))
        statuses = re.findall(rb"HTTP/1.1 (\d+)", wire.read_until_closed(client))
    assert statuses == [b"200", b"400", b"404", b"200"]


@pytest.mark.parametrize(
    "request_bytes",
    [
        b"hello\r\n\r\n",
        wire.head("Content-Length: many"),
        wire.head("Content-Length: 1", "Content-Length: 2") + b"ab",
        wire.head("Transfer-Encoding: chunked") + b"xyz\r\n",
        wire.head("X-Padding: " + "x" * 100_000),
    ],
    ids=["no HTTP", "bad length", "two lengths", "bad chunk", "huge header"],
)
def test_broken_http_is_refused_and_the_connection_closed(
    demo: Daemon, request_bytes: bytes
) -> None:
    with wire.connect(demo) as client:
        client.sendall(request_bytes)
        assert wire.read_until_closed(client).startswith(b"HTTP/1.1 4")


def test_unknown_paths_and_methods(demo: Daemon) -> None:
    assert demo.request("GET", "/v1/nothing").json()["error"]["code"] == "not_found"
    refused = demo.request("DELETE", QUERY_PATH)
    assert (refused.status, "POST" in refused.headers["Allow"]) == (405, True)


@pytest.mark.parametrize(
    "sent",
    [b"", b"POST /v1/que", wire.head("Content-Length: 99") + b"SELECT", wire.post(EAST)],
    ids=["silent", "half a head", "half a body", "idle after a query"],
)
def test_slow_and_idle_clients_are_let_go(shop_site: Deployment, sent: bytes) -> None:
    daemon = shop_site.serve(
        shop.TABLES, limits={"request_timeout_ms": 1500, "idle_timeout_ms": 1500}
    )
    with wire.connect(daemon) as client:
        client.sendall(sent)
        answered = wire.read_until_closed(client).startswith(b"HTTP/1.1 200")
    assert answered == (sent == wire.post(EAST))


def test_a_client_that_trickles_its_request_is_let_go(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES, limits={"request_timeout_ms": 200})
    with wire.connect(daemon) as client:
        client.sendall(wire.head("Content-Length: 99999"))
        with pytest.raises(ConnectionError):
            wait_for(lambda: client.sendall(b" "), "the connection to be closed")


def test_a_client_that_stops_reading_gives_up_its_place(site: Deployment) -> None:
    rows = [row(f"r{n}", document="x" * 20_000) for n in range(600)]
    files = site.embedded_backend({"big": rows}) | {"expose_collections": True}
    limits = {"max_concurrent_queries": 1, "request_timeout_ms": 1500, "idle_timeout_ms": 1500}
    daemon = site.serve({}, backends={"main": files}, limits=limits)
    with wire.connect(daemon) as client:
        client.sendall(wire.post("SELECT document FROM big", path=f"{QUERY_PATH}?format=ndjson"))
        assert client.recv(12) == b"HTTP/1.1 200"
        assert daemon.ids("SELECT id FROM big LIMIT 1", timeout_ms=15_000) == ["r0"]
        assert not wire.read_until_closed(client).endswith(b"0\r\n\r\n")


def test_past_the_queue_a_query_gets_503_while_health_is_still_answered(
    shop_site: Deployment, background: ThreadPoolExecutor
) -> None:
    limits = {"max_concurrent_queries": 2, "max_queued_queries": 1}
    daemon = shop_site.serve(shop.TABLES, limits=limits)
    with shop_site.proxy.holding(lambda call: call.operation in READS) as held:
        queries = [background.submit(daemon.send, EAST) for _ in range(4)]
        [refused], admitted = wait(queries, PATIENCE_SECONDS, FIRST_COMPLETED)
        wait_for(lambda: len(held) == 2, "the running queries")
        assert daemon.request("GET", "/healthz").status == 200
        assert daemon.request("GET", "/metrics").status == 200
    assert refused.result().status == 503
    assert int(refused.result().headers["Retry-After"]) >= 1
    assert [query.result().status for query in admitted] == [200] * 3


def test_past_the_connection_limit_a_client_gets_503(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES, limits={"max_connections": 3})
    clients = [wire.connect(daemon) for _ in range(5)]
    replies = []
    for client in clients:
        client.sendall(wire.post(EAST))
        replies.append(wire.read_reply(client))
    for client in clients:
        client.close()
    assert (replies[0].status, replies[3].status, replies[4].status) == (200, 503, 503)
    assert "Retry-After" in replies[4].headers
    wait_for(lambda: daemon.send(EAST).status == 200, "room for a new connection")


def test_sigterm_fails_readiness_finishes_queries_and_waits_for_no_idle_client(
    shop_site: Deployment, background: ThreadPoolExecutor
) -> None:
    daemon = shop_site.serve(shop.TABLES)

    def is_unready() -> bool:
        with suppress(ConnectionError):
            return daemon.request("GET", "/readyz").status == 503
        return True

    with wire.connect(daemon) as idle:
        with shop_site.proxy.holding(lambda call: call.operation in READS) as held:
            running = background.submit(daemon.ids, EAST)
            wait_for(lambda: held, "the query")
            daemon.server.process.terminate()
            wait_for(is_unready, "readiness to fail")
            assert daemon.server.process.poll() is None
        assert running.result() == shop.ids_in("east")
        assert daemon.server.process.wait(PATIENCE_SECONDS) == 0
        assert wire.read_until_closed(idle) == b""


def test_sigterm_does_not_wait_for_an_analysis_that_hangs(shop_site: Deployment) -> None:
    with shop_site.proxy.holding(lambda call: call.operation == "get") as held:
        daemon = shop_site.serve({"shop": {**shop.TABLES["shop"], "sealed": ["shop_*"]}})
        wait_for(lambda: held, "the analysis")
        assert daemon.server.stop() == 0


@pytest.mark.parametrize(
    "codings", [["gzip"], ["identity"], ["chunked, gzip"], ["gzip, chunked"], ["gzip", "chunked"]]
)
def test_a_body_in_an_unknown_coding_is_not_read_as_a_request(
    demo: Daemon, codings: list[str]
) -> None:
    with wire.connect(demo) as client:
        head = wire.head(*(f"Transfer-Encoding: {coding}" for coding in codings))
        client.sendall(head + wire.post(ONE_ROW))
        answer = wire.read_until_closed(client)
    assert re.findall(rb"HTTP/1.1 (\d+)", answer) == [b"400"]
    assert b"Transfer-Encoding is chunked" in answer
