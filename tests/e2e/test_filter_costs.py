"""A filter that a backend is slow to apply is sent only where it is needed."""

import time

from tests.support.deployment import Deployment, row
from tests.support.proxy import Call, Response


def slow_filters(call: Call) -> Response | None:
    if call.operation in ("get", "query") and call.body.get("where"):
        time.sleep(0.5)
    return None


def filtered(calls: list[Call]) -> list[str | None]:
    return [call.collection for call in calls if call.body and call.body.get("where")]


def test_a_dear_filter_goes_only_where_it_can_change_a_search(site: Deployment) -> None:
    site.chroma.fill("common", [row(f"c{n}", [n, 0], ok=n % 9 > 0) for n in range(200)])
    site.chroma.fill("rare", [row(f"r{n}", [1000 + n, 0], ok=n == 199) for n in range(200)])
    daemon = site.serve({"t": {"collections": ["common", "rare"]}})
    sql = "SELECT id FROM t USING EMBEDDING (VECTOR [{}, 0]) WHERE ok TOPK 2"
    with site.proxy.intercepting(slow_filters):
        for _ in range(3):
            assert daemon.ids(sql.format(1000)) == ["r199", "c199"]
        with site.proxy.recording() as calls:
            assert daemon.ids(sql.format(0)) == ["c1", "c2"]
    assert filtered(calls) == []


def test_a_dear_filter_is_not_paid_for_by_each_page(site: Deployment) -> None:
    rows = [row(f"r{n * 7919 % 3001}", [n], "x" * 2000, n=n) for n in range(3001)]
    site.chroma.create_collection("big", max_neighbors=4, ef_construction=4).upsert(rows)
    daemon = site.serve({"t": {"collections": ["big"]}})
    sql = "SELECT id, document FROM t WHERE n >= 100"
    with site.proxy.intercepting(slow_filters):
        for _ in range(2):
            with site.proxy.recording() as calls:
                assert daemon.ids(sql) == [each["id"] for each in rows[100:]]
            assert len(filtered(calls)) <= 2
    assert daemon.ids(f"{sql} LIMIT 5 OFFSET 2000") == [each["id"] for each in rows[2100:2105]]
