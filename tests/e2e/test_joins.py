"""What joins ask of Chroma, and how they keep to tokens, failures and memory."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pytest

from tests.support.buckets import bucket_of
from tests.support.chroma import Chroma
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, deployed, row
from tests.support.http_client import Json
from tests.support.proxy import Call, Response

# Chunk n is at distance n squared, and belongs to paper n // 3. Every tenth paper is missing.
CHUNKS = [
    row(f"c{n:04}", (n, 0), paper=f"p{n // 3}", page=n % 3, tenant="ab"[n % 2]) for n in range(4500)
]
PAPERS = [
    row(
        f"p{n}",
        (0, n),
        "text " * 200,
        title=f"T{n}",
        number=n,
        author=f"a{n % 50}",
        tenant="aab"[n % 3],
    )
    for n in range(1500)
    if n % 10 != 9
]
AUTHORS = [row(f"a{n}", name=f"N{n}") for n in range(50)]
BUCKETS = [f"chunks_{n}" for n in range(4)]
MONTHS = {f"2025-{month:02}": f"events_{month:02}" for month in range(1, 7)}
TABLES = {
    "chunks": {"routing": [{"type": "hash", "keys": ["paper"], "buckets": BUCKETS}]},
    "papers": {"collections": ["papers"]},
    "authors": {"collections": ["authors"]},
    "events": {
        "routing": [
            {
                "type": "range",
                "key": "day",
                "ranges": [
                    {"collection": name, "from": f"2025-{n:02}-01", "to": f"2025-{n + 1:02}-01"}
                    for n, name in enumerate(MONTHS.values(), 1)
                ],
            }
        ]
    },
}
JOINED = "FROM chunks c JOIN papers p ON p.id = c.paper"
NEAR = "USING EMBEDDING (VECTOR [0, 0])"


@pytest.fixture(scope="module")
def library(chroma: Chroma) -> Chroma:
    database = chroma.new_database()
    for n, name in enumerate(BUCKETS):
        database.fill(name, [c for c in CHUNKS if bucket_of([c["metadata"]["paper"]], 4) == n])
    database.create_collection("papers", "l2").upsert(PAPERS)
    database.fill("authors", AUTHORS)
    for month, name in MONTHS.items():
        database.fill(name, [row(month, day=f"{month}-15")])
    return database


@pytest.fixture
def site(csqld: Path, library: Chroma, tmp_path: Path) -> Iterator[Deployment]:
    with deployed(csqld, library, tmp_path) as deployment:
        yield deployment


def ask(site: Deployment, daemon: Daemon, sql: str) -> tuple[list[list[Json]], Counter[str]]:
    """The rows, and the calls and rows that each table's collections gave."""
    with site.proxy.recording() as calls:
        rows = [list(each.values()) for each in daemon.rows(sql)]
    cost: Counter[str] = Counter()
    for call in calls:
        table = str(call.collection).partition("_")[0]
        cost.update({f"{table} calls": 1, f"{table} rows": call.rows})
    return rows, cost


def test_a_search_asks_once_for_the_parents_of_its_rows(site: Deployment) -> None:
    daemon = site.serve(TABLES)
    rows, cost = ask(site, daemon, f"SELECT c.id, title {JOINED} {NEAR} TOPK 28")
    assert rows == [[f"c{n:04}", f"T{n // 3}"] for n in (*range(27), 30)]
    assert (cost["papers calls"], cost["papers rows"]) == (1, 15)
    left = JOINED.replace("JOIN", "LEFT JOIN")
    rows, cost = ask(site, daemon, f"SELECT c.id, title {left} {NEAR} TOPK 28")
    assert (rows[-1], cost["papers calls"], cost["papers rows"]) == (["c0027", None], 1, 9)


def test_a_narrow_parent_leads_and_prunes_the_chunks(site: Deployment) -> None:
    daemon = site.serve(TABLES)
    for search in ("ORDER BY c.id", NEAR):
        rows, cost = ask(site, daemon, f"SELECT c.id {JOINED} WHERE p.title = 'T1000' {search}")
        assert rows == [["c3000"], ["c3001"], ["c3002"]]
        assert (cost["papers calls"], cost["papers rows"]) == (1, 1)
        plan = daemon.plan(f"ANALYZE SELECT c.id {JOINED} WHERE p.title = 'T1000' {search}")
        assert sum(each["queried"] for each in plan["collections"]) == 1


def test_a_search_goes_on_until_enough_rows_have_a_parent(site: Deployment) -> None:
    rows, cost = ask(
        site, site.serve(TABLES), f"SELECT c.id {JOINED} {NEAR} WHERE p.number >= 1200 TOPK 2"
    )
    assert rows == [["c3600"], ["c3601"]]
    assert cost["papers calls"] <= 5


def test_a_quota_may_be_of_the_joined_table(site: Deployment) -> None:
    sql = f"SELECT c.id {JOINED} {NEAR} LIMIT 1 BY p.tenant"
    assert ask(site, site.serve(TABLES), sql)[0] == [["c0000"], ["c0006"]]


def test_a_batch_is_joined_source_by_source_and_after_fusing(site: Deployment) -> None:
    daemon = site.serve(TABLES)
    sql = f"SELECT c.id, title {JOINED} TOPK 1 "
    sql += "USING EMBEDDING BATCH (VECTOR [27.9, 0], VECTOR [0, 0])"
    assert ask(site, daemon, sql)[0] == [["c0026", "T8", 0], ["c0000", "T0", 1]]
    assert ask(site, daemon, f"{sql} RERANK BY RRF (k = 0)")[0] == [["c0000", "T0", 1]]
    varied = f"SELECT title {JOINED} USING EMBEDDING (VECTOR [28.1, 0]) TOPK 1"
    varied += " RERANK BY MMR (candidates = 1)"
    assert ask(site, daemon, varied)[0] == [["T10"]]


def test_narrow_chunks_lead_and_probe_by_id(site: Deployment) -> None:
    rows, cost = ask(
        site, site.serve(TABLES), f"SELECT title {JOINED} WHERE c.id IN ('c0004', 'c0027')"
    )
    assert (rows, cost["papers calls"], cost["papers rows"]) == ([["T1"]], 1, 1)


def test_the_selective_end_of_a_chain_leads(site: Deployment) -> None:
    sql = f"SELECT COUNT(*) {JOINED} JOIN authors a ON a.id = p.author WHERE a.name = 'N7'"
    rows, cost = ask(site, site.serve(TABLES), sql)
    assert (rows, cost["authors rows"], cost["papers rows"], cost["chunks rows"]) == (
        [[90]],
        1,
        30,
        90,
    )


def test_two_large_sides_are_joined_in_batches(site: Deployment) -> None:
    rows, cost = ask(site, site.serve(TABLES), f"SELECT COUNT(*), SUM(p.number) {JOINED}")
    assert rows == [[3 * len(PAPERS), 3 * sum(p["metadata"]["number"] for p in PAPERS)]]
    assert cost["papers calls"] <= 4


def test_a_limit_ends_a_join_early_and_pages_agree(site: Deployment) -> None:
    daemon = site.serve(TABLES)
    pages = [ask(site, daemon, f"SELECT c.id, title {JOINED} LIMIT 20 OFFSET {n}") for n in (0, 20)]
    assert pages[0][1]["chunks rows"] < 200
    assert (
        pages[0][0] + pages[1][0] == ask(site, daemon, f"SELECT c.id, title {JOINED} LIMIT 40")[0]
    )


def test_probes_keep_within_the_memory_that_a_hash_join_would_pass(site: Deployment) -> None:
    daemon = site.serve(TABLES, limits={"max_query_bytes": 1_000_000})
    sql = "SELECT SUM(length(p.document)) AS n FROM chunks c JOIN papers p ON {} = c.paper"
    assert daemon.rows(sql.format("p.id")) == [{"n": 3000 * len(PAPERS)}]
    assert "the rows of a joined table" in daemon.error(400, sql.format("lower(p.id)"))["message"]


def test_a_token_filter_holds_on_every_table(site: Deployment) -> None:
    tokens = [{"token": "k", "filter": "tenant = 'a'", "tables": ["chunks", "papers"]}]
    daemon = site.serve(TABLES, tokens=tokens).with_token("k")
    left = JOINED.replace("JOIN", "LEFT JOIN")
    assert ask(site, daemon, f"SELECT c.id, title {left} {NEAR} TOPK 4")[0] == [
        ["c0000", "T0"],
        ["c0002", "T0"],
        ["c0004", "T1"],
        ["c0006", None],
    ]
    for form in ("({})", "* FROM ({}) s", "* FROM (SELECT 0 UNION {}) s ORDER BY 1 DESC LIMIT 1"):
        inner = "SELECT MAX(number) FROM papers WHERE number < 3"
        assert ask(site, daemon, f"SELECT {form.format(inner)}")[0] == [[1]]
        daemon.error(403, f"SELECT {form.format('SELECT MAX(id) FROM authors')}")
    daemon.error(403, f"SELECT 1 {JOINED} JOIN authors a ON a.id = p.author")


def test_a_failed_collection_may_only_take_rows_away(site: Deployment) -> None:
    def fail(call: Call) -> Response | None:
        return Response(400) if call.collection == "papers" else None

    daemon = site.serve(TABLES)
    with site.proxy.intercepting(fail):
        answer = daemon.query(f"SELECT c.id {JOINED} LIMIT 1", allow_partial=True)
        assert (answer["rows"], answer["partial"]) == ([], True)
        daemon.error(502, f"SELECT c.id {JOINED.replace('JOIN', 'LEFT JOIN')}", allow_partial=True)
        daemon.error(502, "SELECT (SELECT MAX(number) FROM papers)", allow_partial=True)


@pytest.mark.parametrize(
    ("condition", "months"),
    [
        ("'2025-05-01' <= day", [5, 6]),
        ("day < DATE '2025-03-03' - INTERVAL '7 days' AND 1 = 1", [1, 2]),
        ("day > CURRENT_DATE + INTERVAL '100 years'", []),
        ("date_trunc('month', day) = '2025-03-01'", [3]),
        ("date_trunc('quarter', day::DATE) > '2025-01-01'", [4, 5, 6]),
        ("EXTRACT(year FROM day) + 1 = 2025", []),
        ("day + INTERVAL '1 month' > '2025-06-20'", [5, 6]),
        ("substr(day, 1, 9) = '2025-02-1' OR starts_with(day, '2025-04-2')", [2, 4]),
        ("EXTRACT(month FROM day) = 3", [1, 2, 3, 4, 5, 6]),
        ("NOT date_trunc('month', day) = '2025-03-01'", [1, 2, 3, 4, 5, 6]),
    ],
)
def test_functions_that_never_turn_back_prune(
    site: Deployment, condition: str, months: list[int]
) -> None:
    daemon = site.serve(TABLES)
    asked = [f"events_{month:02}" for month in months]
    assert daemon.would_ask(f"SELECT id FROM events WHERE {condition}") == asked
    assert (
        daemon.would_ask(f"WITH e AS (SELECT * FROM events) SELECT id FROM e WHERE {condition}")
        == asked
    )


def test_a_subquery_of_one_value_prunes_as_a_literal_does(site: Deployment) -> None:
    sql = "SELECT COUNT(*) FROM chunks WHERE paper = (SELECT id FROM papers WHERE number = 4)"
    rows, cost = ask(site, site.serve(TABLES), sql)
    assert (rows, cost["chunks calls"], cost["chunks rows"]) == ([[3]], 1, 3)


def test_a_similarity_costs_what_the_distance_does(site: Deployment) -> None:
    daemon = site.serve(TABLES)
    plain = ask(site, daemon, f"SELECT id FROM chunks {NEAR} WHERE distance < 20 ORDER BY distance")
    turned = f"SELECT id FROM chunks {NEAR} WHERE 1 - distance > -19 ORDER BY 1 - distance DESC"
    assert ask(site, daemon, turned) == plain


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT a.id FROM a JOIN b ON a.at::TIMESTAMP = b.at",
        "SELECT id FROM a WHERE at::TIMESTAMP IN (SELECT at FROM b)",
        "SELECT id FROM a WHERE at IN (SELECT DISTINCT at::TIMESTAMP FROM b)",
        "SELECT id FROM a WHERE EXISTS (SELECT 1 FROM b WHERE b.at = a.at::TIMESTAMP)",
        "SELECT id FROM a WHERE CASE WHEN at IN (SELECT at::TIMESTAMP FROM b) THEN 1 END = 1",
    ],
)
def test_joins_and_subqueries_alike_compare_times_as_instants(site: Deployment, sql: str) -> None:
    tables = {
        "a": [row("same", at="2025-06-15 10:30"), row("other", at="2025-06-15 10:31")],
        "b": [row("b", at="2025-06-15T10:30:00+00:00")],
    }
    local = {**site.embedded_backend(tables), "expose_collections": True}
    [found] = site.serve({}, backends={"local": local}).rows(sql)
    assert list(found.values()) == ["same"]
