"""The timed queries. Each is stated as SQL, as Chroma's arguments, and by its exact answer."""

import random
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tests.bench.debian import TABLE, DebianIndex
from tests.bench.embedding import embed, words_of

# Rows tied with the last place, to within float32 rounding, have an equal claim to it.
TIE_TOLERANCE = 1e-6
SEARCH_WORDS = 4

CSQLD = "csqld"
ONE = "one collection"
PGVECTOR = "pgvector"
PLAIN = "plain client"
CHROMASQL = "chromasql"
RIVALS = (ONE, PGVECTOR, PLAIN, CHROMASQL)


@dataclass(frozen=True)
class Query:
    sql: str
    limit: int
    right_ids: frozenset[str]
    equalities: dict[str, str] = field(default_factory=dict)
    vector: list[float] | None = None
    id: str | None = None
    largest_by: str | None = None
    sum_by: tuple[str, str] | None = None  # a key and a group; the "ids" are each group and its sum

    def recall(self, ids: Sequence[str]) -> float:
        wanted = min(self.limit, len(self.right_ids))
        return len(self.right_ids.intersection(ids[: self.limit])) / wanted


@dataclass(frozen=True)
class Workload:
    name: str
    title: str
    targets: dict[str, float]  # speed-ups, by rival
    rounds: int
    draw: Callable[[DebianIndex, random.Random], Query]
    sealed: bool = False
    rivals: tuple[str, ...] = RIVALS


def draw_words(index: DebianIndex, generator: random.Random) -> str:
    """A few words of a random package, as someone looking for it might type."""
    words = words_of(generator.choice(index.packages).text)
    return " ".join(generator.sample(words, min(SEARCH_WORDS, len(words))))


def draw_nearest(
    limit: int, equalities: dict[str, str], index: DebianIndex, generator: random.Random
) -> Query:
    search = draw_words(index, generator)
    # Every contender gets the same digits, so none has less JSON to write or Chroma less to read.
    digits = [f"{number:.7f}" for number in embed([search])[0]]
    vector = [float(number) for number in digits]

    conditions = " AND ".join(f"metadata.{key} = '{value}'" for key, value in equalities.items())
    where = f" WHERE {conditions}" if conditions else ""
    # chromasql applies TOPK to each collection; only a LIMIT cuts the merged rows.
    sql = (
        f"SELECT id, distance, document, metadata FROM {TABLE} "
        f"USING EMBEDDING (VECTOR [{', '.join(digits)}]){where} TOPK {limit} LIMIT {limit}"
    )
    return Query(sql, limit, _exact_nearest(index, vector, equalities, limit), equalities, vector)


def draw_largest(limit: int, key: str, index: DebianIndex, _generator: random.Random) -> Query:
    """Nothing in this query can vary, so it is the one that repeats."""
    cutoff = sorted(package.metadata[key] for package in index.packages)[-limit]
    right_ids = frozenset(p.name for p in index.packages if p.metadata[key] >= cutoff)
    sql = f"SELECT id, document, metadata FROM {TABLE} ORDER BY metadata.{key} DESC LIMIT {limit}"
    return Query(sql, limit, right_ids, largest_by=key)


def draw_sums(index: DebianIndex, _generator: random.Random) -> Query:
    sums: Counter[str] = Counter()
    for package in index.packages:
        sums[package.section] += package.metadata["size"]
    sql = f"SELECT section || ' ' || SUM(size) AS id FROM {TABLE} GROUP BY section"
    right = frozenset(f"{section} {total}" for section, total in sums.items())
    return Query(sql, len(sums), right, sum_by=("size", "section"))


def draw_lookup(index: DebianIndex, generator: random.Random) -> Query:
    name = generator.choice(index.packages).name
    sql = f"SELECT id, document, metadata FROM {TABLE} WHERE id = '{name}'"
    return Query(sql, 1, frozenset([name]), id=name)


def _exact_nearest(
    index: DebianIndex, vector: list[float], equalities: dict[str, str], limit: int
) -> frozenset[str]:
    passing = np.flatnonzero(
        [equalities.items() <= package.metadata.items() for package in index.packages]
    )
    cosines = (index.vectors @ np.array(vector, dtype=np.float32))[passing]
    cutoff = np.sort(cosines)[-limit:][0] - TIE_TOLERANCE
    return frozenset(index.packages[row].name for row in passing[cosines >= cutoff])


def _search(
    name: str, limit: int, equalities: dict[str, str], rounds: int, **targets: dict[str, float]
) -> list[Workload]:
    """The search on a table that is not sealed, and on one that is."""
    title = ", ".join([f"{limit} nearest", *(f"`{k} = '{v}'`" for k, v in equalities.items())])
    draw = partial(draw_nearest, limit, equalities)
    return [
        Workload(name, title, targets["unsealed"], rounds, draw),
        Workload(f"sealed-{name}", f"Sealed: {title}", targets["sealed"], rounds, draw, True),
    ]


# The slower a workload is for the plain client, the fewer its rounds, to keep a run to minutes.
WORKLOADS = sorted(
    [
        *_search("nearest-10", 10, {}, 60, unsealed={PLAIN: 1.2}, sealed={ONE: 0.67}),
        *_search("nearest-100", 100, {}, 30, unsealed={PLAIN: 3}, sealed={ONE: 0.5}),
        *_search(
            "one-section",
            10,
            {"section": "libs"},
            60,
            unsealed={ONE: 12, PLAIN: 5},
            sealed={ONE: 12},
        ),
        *_search(
            "broad-filter",
            10,
            {"arch": "amd64"},
            30,
            unsealed={ONE: 2.5, PLAIN: 8},
            sealed={ONE: 15},
        ),
        *_search(
            "narrow-filter",
            10,
            {"priority": "required"},
            30,
            unsealed={PLAIN: 0.9},
            sealed={ONE: 10},
        ),
        Workload(
            "sums",
            "Sealed: `SUM(size) GROUP BY section`",
            {PGVECTOR: 3},
            20,
            draw_sums,
            True,
            (PGVECTOR,),
        ),
        Workload(
            "largest",
            "Sealed: `ORDER BY size DESC LIMIT 10`",
            {PLAIN: 50},
            5,
            partial(draw_largest, 10, "size"),
            True,
            (PGVECTOR, PLAIN, CHROMASQL),
        ),
        Workload("by-id", "Sealed: `id = '...'`", {PLAIN: 5}, 40, draw_lookup, True),
    ],
    key=lambda workload: not workload.sealed,
)
