"""What csqld asks Chroma for: no more than the query needs, and never more than Chroma takes."""

import pytest

from tests.support import quota, shop
from tests.support.deployment import Deployment, row

SEARCH = "USING EMBEDDING (VECTOR [0, 0])"


@pytest.mark.parametrize(
    ("sql", "included"),
    [
        ("SELECT id FROM shop WHERE price > 3", set()),
        ("SELECT COUNT(*) FROM shop WHERE price > 3", set()),
        ("SELECT document FROM shop", {"documents"}),
        ("SELECT id FROM shop WHERE owner > 'a'", {"metadatas"}),
        ("SELECT * FROM shop", {"documents", "metadatas"}),
        (f"SELECT id FROM shop {SEARCH}", {"distances"}),
        (f"SELECT id FROM shop {SEARCH} RERANK BY MMR", {"distances", "embeddings"}),
    ],
)
def test_only_the_columns_in_use_are_read(
    shop_site: Deployment, sql: str, included: set[str]
) -> None:
    daemon = shop_site.serve(shop.TABLES)
    with shop_site.proxy.recording() as calls:
        daemon.query(sql)
    assert calls
    assert {field for call in calls for field in call.body["include"]} == included


def test_a_sort_reads_only_the_documents_of_its_winners(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES)
    with shop_site.proxy.recording() as calls:
        rows = daemon.rows("SELECT document FROM shop ORDER BY price DESC LIMIT 2")
    assert rows == [{"document": "item 29"}, {"document": "item 28"}]
    assert sum(call.rows for call in calls if "documents" in call.body["include"]) == 2


def test_connections_to_the_backend_are_kept(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES, threads=1)
    with shop_site.proxy.recording() as calls:
        for _ in range(10):
            daemon.query("SELECT id FROM shop WHERE region = 'east'")
    assert (len(calls), len({call.connection for call in calls})) == (10, 1)


def test_explain_analyze_counts_what_the_backend_saw(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES, {"limits": {"max_results": 4}})
    with shop_site.proxy.recording() as calls:
        plan = daemon.query("EXPLAIN ANALYZE SELECT id FROM shop WHERE region = 'east'")["plan"]
    [east] = [each for each in plan["collections"] if each["queried"]]
    assert east["calls"] == len(calls) > 2
    assert 10 <= east["rows"] <= sum(call.rows for call in calls)


def test_a_filter_seen_to_be_narrow_is_sent_and_a_broad_one_is_not(site: Deployment) -> None:
    site.chroma.fill(
        "line", [row(f"r{n}", (n, 0), common=1, rare=int(n > 296)) for n in range(300)]
    )
    daemon = site.serve({"line": {"collections": ["line"]}})
    for key, sent, nearest in [("rare", True, "r297"), ("common", False, "r0")]:
        for _ in range(4):
            with site.proxy.recording() as calls:
                ids = daemon.ids(f"SELECT id FROM line {SEARCH} WHERE {key} = 1 TOPK 1")
        assert ids == [nearest]
        assert ["where" in call.body for call in calls] == [sent]


def test_a_k_beyond_the_quota_is_an_error_and_never_a_shorter_list(site: Deployment) -> None:
    site.chroma.fill("line", [row(f"r{n:02}", (n, 0)) for n in range(60)])
    site.proxy.interceptor = quota.enforce
    daemon = site.serve({"line": {"collections": ["line"]}}, {"limits": quota.LIMITS})
    assert len(daemon.ids(f"SELECT id FROM line {SEARCH} TOPK 40")) == 40
    assert "max_results" in daemon.error(400, f"SELECT id FROM line {SEARCH} TOPK 50")["message"]


def test_a_search_that_was_ranked_in_the_router_says_so(site: Deployment) -> None:
    rows = [row(f"r{n:02}", (n, 0), word="zebra" if n == 59 else "ant") for n in range(60)]
    site.chroma.fill("line", rows)
    daemon = site.serve({"line": {"collections": ["line"]}}, {"limits": {"max_results": 7}})
    answer = daemon.query(f"SELECT id FROM line {SEARCH} WHERE word > 'b' TOPK 1", profile=True)
    assert answer["rows"] == [{"id": "r59"}]
    assert answer["plan"]["collections"][0]["strategy"] == "exact"


def nested(depth: int) -> str:
    text = "price = 3"
    for level in range(depth):
        text = f"(k{level} = 1 OR {text})" if level % 2 else f"(k{level} != 1 AND {text})"
    return text


@pytest.mark.parametrize(
    "condition",
    [
        f"price IN (3, {', '.join(map(str, range(100, 20_000)))})",
        f"id IN ('i03', {', '.join(repr(str(n)) for n in range(34_000))})",
        " OR ".join(["price = 3", *(f"k{n} = 1" for n in range(1100))]),
        nested(90),
    ],
    ids=["list", "ids", "branches", "nesting"],
)
def test_filters_too_large_for_chroma_are_still_answered(
    shop_site: Deployment, condition: str
) -> None:
    daemon = shop_site.serve(shop.TABLES, limits={"max_nesting": 200})
    assert daemon.ids(f"SELECT id FROM shop WHERE {condition}") == ["i03"]
    assert daemon.ids(f"SELECT id FROM shop {SEARCH} WHERE {condition}") == ["i03"]


def test_more_collections_than_one_page_of_the_listing(site: Deployment) -> None:
    names = [f"part_{n}" for n in range(7)]
    for name in names:
        site.chroma.create_collection(name)
    daemon = site.serve({"parts": {"collections": ["part_*"]}}, {"limits": {"max_results": 3}})
    assert daemon.would_ask("SELECT id FROM parts") == names


def test_cosine_distances_are_the_same_on_both_backends(site: Deployment) -> None:
    rows = [row("along", (5, 0)), row("near", (4, 3)), row("across", (0, 2)), row("back", (-1, 0))]
    site.chroma.fill("arrows", rows, "cosine")
    for backend in (site.backend(), site.embedded_backend({"arrows": rows}, "cosine")):
        daemon = site.serve({}, backends={"main": {**backend, "expose_collections": True}})
        found = daemon.rows("SELECT distance FROM arrows USING EMBEDDING (VECTOR [3, 0])")
        assert [each["distance"] for each in found] == pytest.approx([0, 0.2, 1, 2], abs=1e-6)


def test_a_sum_of_integers_is_exact_or_an_error(site: Deployment) -> None:
    site.chroma.fill("sums", [row("a", fits=2**53, over=2**63 - 1), row("b", fits=1, over=1)])
    daemon = site.serve({}, {"expose_collections": True})
    assert daemon.rows("SELECT SUM(fits) AS total FROM sums") == [{"total": 2**53 + 1}]
    assert "SUM" in daemon.error(400, "SELECT SUM(over) FROM sums")["message"].upper()
