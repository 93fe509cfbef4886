"""The routes that clients of chromasql-server call."""

import pytest

from tests.support import shop
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment
from tests.support.http_client import Json, Reply
from tests.support.proxy import Response


def execute(daemon: Daemon, table: str, **body: Json) -> Reply:
    return daemon.request("POST", f"/api/chromasql/execute?collection={table}", body)


def test_health(demo: Daemon) -> None:
    health = demo.http.call("GET", "/api/chromasql/health")
    assert health == {"status": "healthy", "service": "chromasql"}


def test_rows_are_cut_to_500_unless_told_and_all_are_counted(demo: Daemon) -> None:
    sql = "SELECT id FROM ignored ORDER BY id LIMIT 700"
    answer = execute(demo, "sap_data", query=sql, output_format="json").json()
    assert (answer["query"], answer["total_rows"], answer["rows_returned"]) == (sql, 700, 500)
    assert answer["rows"] == demo.rows("SELECT id FROM sap_data ORDER BY id LIMIT 500")


@pytest.mark.parametrize(
    ("limit", "status"),
    [(1, 200), (10_000, 200), (0, 422), (10_001, 422), ("ten", 422), (1.5, 422)],
)
def test_the_bounds_of_limit(demo: Daemon, limit: Json, status: int) -> None:
    reply = execute(demo, "sap_data", query="SELECT id FROM t LIMIT 1", limit=limit)
    assert (reply.status, "detail" in reply.json()) == (status, status != 200)


def test_a_request_without_its_query_or_collection_is_422(demo: Daemon) -> None:
    assert execute(demo, "sap_data").status == 422
    assert (
        demo.request("POST", "/api/chromasql/execute", {"query": "SELECT id FROM t"}).status == 422
    )


def test_similarity_is_only_a_hint_there(shop_site: Deployment) -> None:
    daemon = shop_site.serve({"my shop": shop.TABLES["shop"]})
    sql = "SELECT id, distance FROM t USING EMBEDDING (VECTOR [-2, 0]) SIMILARITY COSINE TOPK 1;"
    answer = execute(daemon, "my%20shop", query=sql).json()
    assert (answer["rows"], answer["collections_queried"]) == ([{"id": "i00", "distance": 4}], 3)


def test_a_failed_collection_is_no_success_there_either(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES)
    with shop_site.proxy.intercepting(
        lambda call: Response(400) if call.collection == "shop_west" else None
    ):
        reply = execute(daemon, "shop", query=shop.EVERY_ID)
    assert (reply.status, "shop_west" in reply.json()["detail"]) == (502, True)


def test_indices_count_the_documents_of_each_model(shop_site: Deployment) -> None:
    daemon = shop_site.serve({**shop.TABLES, "unrouted": {"collections": ["shop_east"]}})
    routed, unrouted = daemon.http.call("GET", "/api/chromasql/indices")
    assert set(routed) == set(unrouted) >= {"display_name", "embedding_model", "model_registry"}
    assert (routed["collection_name"], routed["discriminator_field"]) == ("shop", "region")
    assert (routed["total_documents"], unrouted["total_documents"]) == (30, 10)
    counts = {model["model_name"]: model["total_documents"] for model in routed["models"]}
    assert counts == dict.fromkeys(shop.REGIONS, 10)
    assert unrouted["models"] == routed["model_registry"] == routed["system_fields"] == []
