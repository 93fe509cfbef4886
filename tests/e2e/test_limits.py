"""Each limit lets through what is just within it and refuses what is just past it."""

import pytest

from tests.support import shop
from tests.support.daemon import QUERY_PATH, Daemon
from tests.support.deployment import Deployment, row
from tests.support.http_client import JsonObject
from tests.support.proxy import READS

SEARCH = "SELECT id FROM shop USING EMBEDDING (VECTOR [0, 0])"


def listing(count: int) -> str:
    return f"SELECT id FROM shop WHERE region IN ('east', {', '.join(map(str, range(1, count)))})"


def in_brackets(depth: int) -> str:
    return f"SELECT id FROM shop WHERE {'(' * depth}price = 1{')' * depth}"


def in_subqueries(depth: int) -> str:
    return "SELECT id FROM shop WHERE id IN (" * depth + "SELECT id FROM shop" + ")" * depth


@pytest.mark.parametrize(
    ("limits", "within", "past"),
    [
        ({}, in_brackets(60), in_brackets(65)),
        ({"max_nesting": 5}, in_subqueries(2), in_subqueries(6)),
        ({}, listing(99_990), listing(100_001)),
        ({"max_terms": 20}, listing(15), listing(21)),
        ({}, f"{SEARCH} TOPK 10000", f"{SEARCH} TOPK 10001"),
        ({"max_k": 12}, f"{SEARCH} LIMIT 6 OFFSET 6", f"{SEARCH} LIMIT 6 OFFSET 7"),
        ({"max_k": 12}, *(f"{SEARCH} RERANK BY MMR (candidates = {n})" for n in (12, 13))),
    ],
    ids=["nesting", "subqueries", "terms", "fewer terms", "k", "offset", "candidates"],
)
def test_a_query_past_a_limit_is_refused_before_any_call(
    shop_site: Deployment, limits: JsonObject, within: str, past: str
) -> None:
    daemon = shop_site.serve(shop.TABLES, limits=limits)
    assert daemon.ids(within)
    with shop_site.proxy.recording() as calls:
        assert daemon.error(400, past)["code"] == "limit_exceeded"
    assert calls == []


def test_a_list_in_a_parameter_counts_as_terms(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES, limits={"max_terms": 20})
    sql = "SELECT id FROM shop WHERE price IN :prices"
    assert len(daemon.ids(sql, params={"prices": list(range(15))})) == 15
    assert daemon.error(400, sql, params={"prices": list(range(21))})["code"] == "limit_exceeded"


def test_the_row_limit_binds_only_the_formats_that_do_not_stream(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES, limits={"max_result_rows": 29})
    assert len(daemon.ids("SELECT id FROM shop LIMIT 29")) == 29
    replies = {
        name: daemon.request("POST", f"{QUERY_PATH}?format={name}", "SELECT id FROM shop")
        for name in ("json", "table", "ndjson", "csv")
    }
    assert [reply.status for reply in replies.values()] == [400, 400, 200, 200]
    assert len(replies["ndjson"].text.splitlines()) == 30


def test_the_memory_limit_binds_what_a_query_holds_and_not_what_it_reads(site: Deployment) -> None:
    rows = [row(f"r{n:04}", n=n, text=f"{n:04}" * 100) for n in range(4000)]
    files = site.embedded_backend({"big": rows}) | {"expose_collections": True}
    daemon = site.serve({}, backends={"main": files}, limits={"max_query_bytes": 1_000_000})
    for holds_all in (
        "SELECT text FROM big",
        "SELECT id FROM big ORDER BY text LIMIT 1 OFFSET 3990",
        "SELECT COUNT(DISTINCT text) FROM big",
        "SELECT COUNT(*) FROM big GROUP BY text LIMIT 1",
        "SELECT id FROM big WHERE text IN (SELECT text FROM big) LIMIT 1",
    ):
        assert "max_query_bytes" in daemon.error(400, holds_all)["message"]
    assert daemon.ids("SELECT id FROM big ORDER BY text DESC LIMIT 1") == ["r3999"]
    assert daemon.rows("SELECT MAX(text) AS last FROM big") == [{"last": "3999" * 100}]
    streamed = daemon.request("POST", f"{QUERY_PATH}?format=ndjson", "SELECT text FROM big")
    assert len(streamed.text.splitlines()) == 4000


def test_a_body_past_the_limit_is_413(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES, limits={"max_body_bytes": 2000})
    assert daemon.request("POST", QUERY_PATH, shop.EVERY_ID.ljust(2000)).status == 200
    for size in (2001, 500_000):
        reply = daemon.request("POST", QUERY_PATH, shop.EVERY_ID.ljust(size))
        assert (reply.status, reply.json()["error"]["code"]) == (413, "body_too_large")


def test_a_request_cannot_ask_for_more_time_than_the_ceiling(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES, limits={"timeout_ms": 100, "max_timeout_ms": 100})
    with shop_site.proxy.holding(lambda call: call.operation in READS):
        assert daemon.send(shop.EVERY_ID, timeout_ms=600_000).status in (400, 504)


@pytest.mark.parametrize(
    "body",
    [
        "",
        {},
        {"query": "SHOW TABLES", "params": []},
        {"query": "SHOW TABLES", "timeout_ms": -1},
        {"query": "SHOW TABLES", "timeout_ms": "soon"},
        {"query": "SHOW TABLES", "allow_partial": "yes"},
        {"query": "SHOW TABLES", "strategy": "fastest"},
        {"query": "SELECT id FROM sap_data WHERE id = :a", "params": {"a": {"b": 1}}},
        {"query": "SELECT id FROM sap_data USING EMBEDDING (VECTOR :v)", "params": {"v": ["a"]}},
        {"query": "SHOW TABLES; SHOW TABLES"},
        b"SELECT id FROM sap_data WHERE id = '\xff'",
    ],
    ids=str,
)
def test_a_malformed_request_is_400(demo: Daemon, body: object) -> None:
    reply = demo.request("POST", QUERY_PATH, body)
    assert reply.status == 400
    assert reply.json()["error"]["message"]


def test_an_error_has_its_line_and_its_column_in_characters(demo: Daemon) -> None:
    error = demo.error(400, "SELECT id\nFROM sap_data WHERE a = 'é😀' AND AND")
    assert (error["code"], error["line"], error["column"]) == ("syntax_error", 2, 34)
