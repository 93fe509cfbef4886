"""The index of a sealed collection: what it spares, and that it never changes an answer."""

import json
import math
import os
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from random import Random

import pytest

from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, row
from tests.support.http_client import Json, JsonObject
from tests.support.process import wait_for
from tests.support.proxy import Call, Response

TABLES: JsonObject = {
    "t": {"collections": ["col0", "col1", "col2"], "sealed": ["*"], "writable": True}
}
NEAREST = "SELECT id, distance FROM t USING EMBEDDING (VECTOR :v)"
QUERY = [0.5, -1.0, 0.25, 2.0] * 10


def fill(site: Deployment, space: str = "l2", shift: float = 0) -> list[JsonObject]:
    """Each collection's index is large enough to be mapped."""
    random = Random(7)
    rows = [
        row(
            f"r{n:04}",
            [shift + random.gauss(0, 1) * (1 + n % 3) for _ in QUERY],
            f"word{n % 7} text",
            n=n,
            kind="abc"[n % 5 % 3],
            long=f"{n}" + "x" * 300,
        )
        for n in range(1800)
    ]
    for part in range(3):
        # So poor an index of Chroma's own that it would miss rows.
        made = site.chroma.create_collection(f"col{part}", space, max_neighbors=2, ef_search=1)
        made.upsert(rows[part::3])
    return rows


def sealed(site: Deployment, **settings: Json) -> Daemon:
    daemon = site.serve(TABLES, **settings)
    daemon.query("ANALYZE t")
    return daemon


def distance(space: str, a: Sequence[float], b: Sequence[float]) -> float:
    if space == "l2":
        return math.dist(a, b) ** 2
    product = sum(x * y for x, y in zip(a, b, strict=True))
    return 1 - product / (math.hypot(*a) * math.hypot(*b) if space == "cosine" else 1)


def nearest_ids(rows: list[JsonObject], k: int = 10) -> list[str]:
    return [r["id"] for r in sorted(rows, key=lambda r: distance("l2", QUERY, r["embedding"]))[:k]]


def strategies(daemon: Daemon, sql: str = NEAREST) -> list[str]:
    return [c.get("strategy") for c in daemon.plan(sql, params={"v": QUERY})["collections"]]


def wait_for_indexes(daemon: Daemon, count: int = 3) -> None:
    wait_for(lambda: strategies(daemon).count("index") == count, f"{count} indexes")


def index_files(site: Deployment) -> list[Path]:
    return sorted(site.state_folder.rglob("*.index"))


@pytest.mark.parametrize(("space", "shift"), [("l2", 0), ("l2", 500), ("cosine", 3), ("ip", 0)])
def test_a_search_is_exact_and_reads_few_rows(site: Deployment, space: str, shift: float) -> None:
    rows = fill(site, space, shift)
    daemon = sealed(site)
    random = Random(8)
    for k in (1, 10, 60):
        vector = [shift + round(random.gauss(0, 1), 2) for _ in QUERY]
        passing = [r for r in rows if r["metadata"]["kind"] != "b"]
        expected = sorted((distance(space, vector, r["embedding"]), r["id"]) for r in passing)[:k]
        with site.proxy.recording() as calls:
            got = daemon.rows(f"{NEAREST} WHERE kind != 'b' TOPK {k}", params={"v": vector})
        assert [r["id"] for r in got] == [id_ for _, id_ in expected]
        assert [r["distance"] for r in got] == pytest.approx([d for d, _ in expected], rel=1e-4)
        assert {(call.operation, "where" in call.body) for call in calls} == {("get", False)}
        assert sum(call.rows for call in calls) <= 2 * k + 10


def test_a_quota_that_cannot_be_filled_does_not_read_the_table(site: Deployment) -> None:
    rows = fill(site)
    daemon = sealed(site)
    with site.proxy.recording() as calls:
        ids = daemon.ids(f"{NEAREST} LIMIT 1 BY kind", params={"v": QUERY})
    best = [nearest_ids([r for r in rows if r["metadata"]["kind"] == kind], 1)[0] for kind in "abc"]
    assert sorted(ids) == sorted(best)
    assert sum(call.rows for call in calls) < 100


@pytest.mark.parametrize(
    ("sql", "most_rows"),
    [
        ("SELECT kind, SUM(n), COUNT(*), MIN(n) FROM t WHERE n % 2 = 0 GROUP BY kind", 0),
        ("SELECT AVG(n), COUNT(DISTINCT kind), SUM(n / 7) FROM t", 0),
        ("SELECT id, n FROM t WHERE kind = 'a' AND (n < 9 OR id LIKE '%77')", 0),
        ("SELECT * FROM t WHERE kind = 'a' AND n > 1780", 7),
        ("SELECT * FROM t ORDER BY kind DESC, n LIMIT 4 OFFSET 1", 4),
        ("SELECT id, long FROM t ORDER BY n % 100, id LIMIT 4", 4),
        ("SELECT id FROM t WHERE long LIKE '17x%'", 1800),
    ],
)
def test_only_the_winners_are_read(site: Deployment, sql: str, most_rows: int) -> None:
    fill(site)
    expected = site.serve({"t": {"collections": ["c*"]}}, state={"path": "other"}).rows(sql)
    daemon = sealed(site)
    with site.proxy.recording() as calls:
        assert daemon.rows(sql) == expected
    assert expected
    assert sum(call.rows for call in calls) <= most_rows


def test_explain_says_why_it_is_not_used(site: Deployment) -> None:
    fill(site)
    daemon = sealed(site)
    for sql, reason in [
        (f"{NEAREST} WHERE long > '1'", "does not hold metadata.long"),
        (f"{NEAREST} WHERE document CONTAINS 'word'", "does not hold document"),
        ("SELECT document FROM t", "every row is wanted"),
    ]:
        assert reason in daemon.plan(sql, params={"v": QUERY})["collections"][0]["no_index_reason"]


def test_writes_are_seen_at_once_and_only_they_are_read_again(site: Deployment) -> None:
    rows = {r["id"]: r for r in fill(site)}
    daemon = sealed(site)
    with site.proxy.recording() as calls:
        for step in range(4):
            gone, moved = nearest_ids(list(rows.values()), 2)
            added = row(
                f"new{step}", [x + 0.9 + step / 100 for x in QUERY], "fresh", n=-1, kind="z"
            )
            rows[added["id"]] = added
            rows[moved] |= {"embedding": [50.0] * len(QUERY)}
            del rows[gone]
            assert daemon.write("t", [added, rows[moved]]).status == 200
            daemon.query("DELETE FROM t WHERE id = :id", params={"id": gone})
            expected = nearest_ids(list(rows.values()))
            near_added = daemon.ids(f"{NEAREST} WHERE kind = 'z'", params={"v": QUERY})
            assert sorted(near_added) == sorted(id_ for id_ in rows if id_.startswith("new"))
            wait_for_indexes(daemon)
            assert daemon.ids(NEAREST, params={"v": QUERY}) == expected
            assert daemon.rows("SELECT COUNT(*) AS c, SUM(n) AS s FROM t WHERE n >= -1") == [
                {"c": len(rows), "s": sum(r["metadata"]["n"] for r in rows.values())}
            ]
            assert sorted(daemon.ids("SELECT id FROM t USING KEYWORDS ('fresh')")) == sorted(
                near_added
            )
    assert sum(call.rows for call in calls) < 600
    assert daemon.ids("SELECT id FROM t WHERE long LIKE '17x%'") == ["r0017"]
    assert "metadata.long" in [each["key"] for each in daemon.rows("DESCRIBE t")]
    daemon.server.stop()
    daemon = site.start()
    wait_for_indexes(daemon)
    assert daemon.ids(NEAREST, params={"v": QUERY}) == expected


def test_writes_by_a_command_with_the_same_state_are_seen(site: Deployment) -> None:
    site.chroma.create_collection("col0")
    tables = {"t": TABLES["t"] | {"collections": ["col0"]}}
    daemon = site.serve(tables, state={"path": "state", "lease_ms": 400})
    for n in range(12):
        daemon.query("ANALYZE t")
        assert daemon.ids(f"SELECT id FROM t WHERE n = {n}") == []
        insert = f"INSERT INTO t (id, embedding, n) VALUES ('a', [1, 2], {n})"
        subprocess.run([site.binary, "query", "--config", site.config_path, insert], check=True)
        assert daemon.ids(f"SELECT id FROM t WHERE n = {n}") == ["a"]
    assert " error " not in daemon.server.whole_log()


def test_it_outlasts_a_restart(site: Deployment) -> None:
    rows = fill(site)
    sealed(site).server.stop()
    with site.proxy.recording() as calls:
        daemon = site.start()
        assert daemon.ids(NEAREST, params={"v": QUERY}) == nearest_ids(rows)
    assert sum(call.rows for call in calls) < 40


def flip_a_byte(path: Path) -> None:
    with path.open("r+b") as file:
        file.seek(path.stat().st_size // 2)
        byte = file.read(1)[0]
        file.seek(-1, os.SEEK_CUR)
        file.write(bytes([byte ^ 0x40]))


@pytest.mark.parametrize("is_running", [False, True])
@pytest.mark.parametrize(
    "damage",
    [flip_a_byte, lambda path: os.truncate(path, 100), lambda path: path.write_bytes(b"")],
    ids=["flipped", "cut", "emptied"],
)
def test_a_damaged_index_is_built_again(
    site: Deployment, damage: Callable[[Path], None], is_running: bool
) -> None:
    rows = fill(site)
    daemon = sealed(site, refresh_ms=200)
    whole = [path.read_bytes() for path in index_files(site)]
    if not is_running:
        daemon.server.stop()
    for path in index_files(site):
        damage(path)
    daemon = daemon if is_running else site.start()
    assert daemon.rows("SELECT SUM(n) AS s FROM t WHERE kind = 'a'") == [
        {"s": sum(r["metadata"]["n"] for r in rows if r["metadata"]["kind"] == "a")}
    ]
    wait_for_indexes(daemon)
    assert daemon.ids(NEAREST, params={"v": QUERY}) == nearest_ids(rows)
    assert [path.read_bytes() for path in index_files(site)] == whole


def test_indexes_keep_to_their_budget(site: Deployment) -> None:
    fill(site)
    daemon = sealed(site, refresh_ms=200)
    one = index_files(site)[0].stat().st_size
    for budget, indexed in [(one * 3 // 2, 1), (0, 0), (one * 4, 3)]:
        site.configure(TABLES, refresh_ms=200, limits={"max_index_bytes": budget})
        daemon.query("RELOAD")
        wait_for_indexes(daemon, indexed)
        explained = json.dumps(daemon.plan(NEAREST, params={"v": QUERY})["collections"])
        assert explained.count("max_index_bytes") == 3 - indexed
        assert daemon.rows("SELECT SUM(n) AS s FROM t") == [{"s": sum(range(1800))}]


def test_vectors_that_cannot_be_read_cost_only_the_index(site: Deployment) -> None:
    def fail_late(call: Call) -> Response | None:
        is_late = call.operation == "get" and call.body.get("offset", 0) > 0
        return Response(422) if is_late and "embeddings" in call.body["include"] else None

    fill(site)
    with site.proxy.intercepting(fail_late):
        daemon = site.serve(TABLES)
        answer = daemon.query("ANALYZE t")
    assert (answer["rows"][0]["rows"], answer["warnings"]) == (1800, [])
    [first, *_] = daemon.plan(NEAREST, params={"v": QUERY})["collections"]
    assert "vectors could not be read" in first["no_index_reason"]
    assert daemon.would_ask("SELECT id FROM t WHERE n = 1800") == []


@pytest.mark.parametrize("index_bytes", [0, 1 << 30])
def test_analysis_leaves_the_order_of_a_filter_that_is_read_in_parts(
    site: Deployment, index_bytes: int
) -> None:
    site.chroma.fill("col0", [row(f"r{n}", (n, 0), f"text {n}", n=n) for n in range(9)])
    table = {"t": {"collections": ["col0"]}}
    queries = [
        "SELECT id FROM t WHERE id = 'r7' OR n < 3",
        "SELECT id FROM t WHERE n < 3 OR id IN ('r7', 'r1')",
        # Statistics take away the test that Chroma could not have made.
        "SELECT id FROM t WHERE id = 'r7' OR n < 3 OR missing LIKE 'a%'",
        # Statistics show that every row passes.
        "SELECT id FROM t WHERE id = 'r7' OR n >= 0",
    ]
    plain = site.serve(table)
    before = [plain.ids(sql) for sql in queries]
    plain.server.stop()

    daemon = site.serve(
        {"t": {**table["t"], "sealed": ["*"]}}, limits={"max_index_bytes": index_bytes}
    )
    daemon.query("ANALYZE t")
    assert [len(ids) for ids in before] == [4, 4, 4, 9]
    assert [daemon.ids(sql) for sql in queries] == before
