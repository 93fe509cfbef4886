"""Keyword and hybrid search, against a plain BM25 of the tests' own."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from random import Random

import pytest

from tests.support.chroma import Chroma
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, deployed, row
from tests.support.http_client import JsonObject
from tests.support.random_queries import SEED

WORDS = [f"w{n}" for n in range(40)]
TOKEN = {"token": "north", "filter": "side = 'north'"}
LAYOUTS = ["whole", "parts", "sealed", "mixed", "files"]


def make_rows() -> list[JsonObject]:
    random = Random(SEED)
    weights = [1 / (rank + 1) for rank in range(len(WORDS))]
    return [
        row(
            f"r{n:03}",
            [random.randrange(1000), n],
            " ".join(random.choices(WORDS, weights, k=random.randrange(12))) if n % 50 else None,
            n=n,
            side="north" if n % 3 else "south",
            group=n % 7,
        )
        for n in range(400)
    ]


ROWS = make_rows()


def ranked(
    text: str, passes: Callable[[JsonObject], bool] = bool, rows: list[JsonObject] = ROWS
) -> list[tuple[str, float]]:
    counts = {r["id"]: Counter(r["document"].split()) for r in rows if r["document"]}
    mean = sum(each.total() for each in counts.values()) / len(counts)
    scores: dict[str, float] = defaultdict(float)
    for word in sorted(text.split()):
        holders = [id_ for id_, each in counts.items() if word in each]
        weight = math.log(1 + (len(counts) - len(holders) + 0.5) / (len(holders) + 0.5))
        for id_ in holders:
            times, length = counts[id_][word], counts[id_].total()
            scores[id_] += weight * times * 2.2 / (times + 1.2 * (0.25 + 0.75 * length / mean))
    wanted = [r["id"] for r in rows if r["id"] in scores and passes(r["metadata"])]
    return sorted(((id_, scores[id_]) for id_ in wanted), key=lambda p: (-round(p[1], 9), p[0]))


def check(got: list[JsonObject], expected: list[tuple[str, float]]) -> None:
    assert expected
    assert [r["id"] for r in got] == [id_ for id_, _ in expected]
    assert [r["score"] for r in got] == pytest.approx([score for _, score in expected])


@pytest.fixture(scope="module")
def shared_site(
    csqld: Path, chroma: Chroma, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Deployment]:
    with deployed(csqld, chroma.new_database(), tmp_path_factory.mktemp("words")) as site:
        yield site


@pytest.fixture(scope="module")
def daemon(shared_site: Deployment) -> Daemon:
    site = shared_site
    site.chroma.fill("whole", ROWS)
    site.chroma.fill("groups", [row(f"g{n}", group=n, title=f"Group {n}") for n in (2, 5)])
    parts = {f"part{n}": ROWS[n * 100 : n * 100 + 100] for n in range(4)}
    for name, rows in parts.items():
        site.chroma.fill(name, rows)
    ranges = [{"collection": f"part{n}", "from": n * 100, "to": n * 100 + 100} for n in range(4)]
    split = {"backend": "main", "routing": [{"type": "range", "key": "n", "ranges": ranges}]}
    tables = {
        "whole": {"backend": "main", "collections": ["whole"]},
        "groups": {"backend": "main", "collections": ["groups"]},
        "parts": split,
        "sealed": split | {"sealed": ["*"]},
        "mixed": split | {"sealed": ["part1", "part3"]},
        "files": split | {"backend": "files"},
    }
    backends = {"main": site.backend(), "files": site.embedded_backend(parts)}
    tokens = [{"token": "admin", "role": "admin"}, TOKEN]
    served = site.serve(tables, backends=backends, tokens=tokens).with_token("admin")
    served.query("ANALYZE sealed")
    return served


@pytest.mark.parametrize("table", LAYOUTS)
def test_scores_are_bm25_over_the_whole_table(daemon: Daemon, table: str) -> None:
    random = Random(f"{SEED} {table}")
    filters: dict[str, Callable[[JsonObject], bool]] = {
        "TRUE": bool,
        "n >= 300": lambda keys: keys["n"] >= 300,
        "side = 'south' OR n < 20": lambda keys: keys["side"] == "south" or keys["n"] < 20,
        "n % 2 = 0 AND document IS NOT NULL": lambda keys: keys["n"] % 2 == 0,
    }
    for condition, passes in filters.items():
        for columns in ("id, score", "*"):
            text = " ".join(random.choices(WORDS[:20], k=random.randint(1, 4)))
            k = random.choice([1, 10, 500])
            sql = f"SELECT {columns} FROM {table} USING KEYWORDS (:text) WHERE {condition} TOPK {k}"
            check(daemon.rows(sql, params={"text": text}), ranked(text, passes)[:k])


@pytest.mark.parametrize("table", LAYOUTS)
def test_quotas_joins_and_tokens_act_as_in_a_vector_search(daemon: Daemon, table: str) -> None:
    group_of = {r["id"]: r["metadata"]["group"] for r in ROWS}
    search = "USING KEYWORDS ('w0 w9')"
    firsts = {group_of[id_]: (id_, score) for id_, score in reversed(ranked("w0 w9"))}
    check(
        daemon.rows(f"SELECT id, score FROM {table} {search} LIMIT 1 BY metadata.group"),
        [pair for pair in ranked("w0 w9") if pair in firsts.values()],
    )
    joined = f"{table} t JOIN groups g ON g.metadata.group = t.metadata.group"
    check(
        daemon.rows(f"SELECT t.id AS id, score, g.title FROM {joined} {search} TOPK 30"),
        ranked("w0 w9", lambda keys: keys["group"] in (2, 5))[:30],
    )
    own = [r for r in ROWS if r["metadata"]["side"] == "north"]
    north = daemon.with_token(TOKEN["token"])
    check(north.rows(f"SELECT id, score FROM {table} {search}"), ranked("w0 w9", rows=own)[:10])


@pytest.mark.parametrize("table", LAYOUTS)
@pytest.mark.parametrize(("rerank", "constant"), [("", 60), ("RERANK BY RRF (k = 2)", 2)])
def test_a_hybrid_fuses_the_best_hundred_of_each(
    daemon: Daemon, table: str, rerank: str, constant: int
) -> None:
    by_distance = sorted(ROWS, key=lambda r: (math.dist(r["embedding"], [500.3, 0]), r["id"]))
    scores: dict[str, float] = {}
    for ids in ([r["id"] for r in by_distance], [id_ for id_, _ in ranked("w3 w4")]):
        for rank, id_ in enumerate(ids[:100], 1):
            scores[id_] = scores.get(id_, 0) + 1 / (constant + rank)
    both = "USING EMBEDDING (VECTOR [500.3, 0]) USING KEYWORDS ('w3 w4')"
    got = daemon.rows(f"SELECT id FROM {table} {both} {rerank}")
    assert [r["score"] for r in got] == pytest.approx(sorted(scores.values())[::-1][:10])
    assert [r["score"] for r in got] == pytest.approx([scores[r["id"]] for r in got])


@pytest.mark.parametrize(
    "search",
    [
        "USING KEYWORDS ('w3') USING EMBEDDING (VECTOR [0, 0])",
        "USING EMBEDDING BATCH (VECTOR [0, 0], VECTOR [999, 400]) RERANK BY RRF",
    ],
)
def test_a_quota_holds_for_the_fused_list(daemon: Daemon, search: str) -> None:
    sides = daemon.rows(f"SELECT side FROM mixed {search} LIMIT 1 BY side")
    assert sorted(each["side"] for each in sides) == ["north", "south"]
    joined = "mixed t JOIN groups g ON g.metadata.group = t.metadata.group"
    titles = daemon.rows(f"SELECT title FROM {joined} {search} LIMIT 1 BY title")
    assert sorted(each["title"] for each in titles) == ["Group 2", "Group 5"]


def test_a_sealed_search_reads_only_its_winners(daemon: Daemon, shared_site: Deployment) -> None:
    for columns, read in (("id, n", 0), ("document", 3)):
        with shared_site.proxy.recording() as calls:
            assert (
                len(daemon.rows(f"SELECT {columns} FROM sealed USING KEYWORDS ('w0') TOPK 3")) == 3
            )
        assert sum(call.rows for call in calls) == read


@pytest.mark.parametrize(
    ("clauses", "words"),
    [
        ("WHERE score > 1", "FROM (SELECT"),
        ("USING EMBEDDING (VECTOR [1, 2]) WHERE distance < 1", "FROM (SELECT"),
        ("USING EMBEDDING (VECTOR [1, 2]) RERANK BY MMR", "LIMIT n BY"),
        ("ORDER BY distance", "USING EMBEDDING"),
        ("USING KEYWORDS ('w1')", "only once"),
    ],
)
def test_what_has_no_meaning_is_refused(daemon: Daemon, clauses: str, words: str) -> None:
    refusal = daemon.error(400, f"SELECT id FROM whole USING KEYWORDS ('w0') {clauses}")
    assert words in refusal["message"]


@pytest.mark.parametrize("sealed", [[], ["*"]])
def test_words_are_folded_and_stemmed(site: Deployment, sealed: list[str]) -> None:
    documents = {
        "en": "Running CAFÉS, by Søren",
        "es": "Las informaciones de la canción",
        "ja": "東京タワーの夜景",
        "th": "ฉันชอบกินข้าวผัด",
    }
    site.chroma.fill("texts", [row(id_, document=text) for id_, text in documents.items()])
    tables = {
        language: {"collections": ["texts"], "language": language, "sealed": sealed}
        for language in ("english", "spanish", "none")
    }
    daemon = site.serve(tables)
    daemon.query("ANALYZE english")
    for table, text, ids in [
        ("english", "runs", ["en"]),
        ("english", "cafe", ["en"]),
        ("english", "ＳＯＲＥＮ", ["en"]),  # noqa: RUF001
        ("none", "runs cafe", []),
        ("none", "cafe\u0301s", ["en"]),
        ("spanish", "información", ["es"]),
        ("spanish", "cancion", ["es"]),
        ("english", "東京", ["ja"]),
        ("english", "夜", ["ja"]),
        ("english", "京都", []),
        ("english", "ข้าวผัด", ["th"]),
        ("english", '" OR * NEAR(', []),
        ("english", "", []),
    ]:
        assert (
            daemon.ids(f"SELECT id FROM {table} USING KEYWORDS (:t)", params={"t": text}) == ids
        ), text


def test_reading_many_documents_earns_advice(site: Deployment) -> None:
    site.chroma.create_collection("many").upsert([row(f"r{n}", [n], "word") for n in range(1000)])
    daemon = site.serve({"t": {"collections": ["many"]}})
    [advice] = daemon.query("SELECT id FROM t USING KEYWORDS ('word')")["warnings"]
    assert '"sealed"' in advice
