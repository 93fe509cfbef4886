"""The timed queries. Each is stated as SQL, as Chroma's arguments, and by its exact answer."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tests.bench.debian import TABLE, DebianIndex
from tests.bench.embedding import words_of

# Rows tied with the last place, to within float32 rounding, have an equal claim to it.
TIE_TOLERANCE = 1e-6
SEARCH_WORDS = 4


@dataclass(frozen=True)
class Query:
    sql: str
    limit: int
    right_ids: frozenset[str]
    equalities: dict[str, str] = field(default_factory=dict)
    vector: list[float] | None = None
    id: str | None = None
    largest_by: str | None = None

    def recall(self, ids: Sequence[str]) -> float:
        wanted = min(self.limit, len(self.right_ids))
        return len(self.right_ids.intersection(ids[: self.limit])) / wanted


@dataclass(frozen=True)
class Workload:
    name: str
    title: str
    target_speedup: float
    rounds: int
    draw: Callable[[DebianIndex, random.Random], Query]
    sealed: bool = False


def draw_nearest(
    limit: int, equalities: dict[str, str], index: DebianIndex, generator: random.Random
) -> Query:
    """Searches for a few words of a random package, as someone looking for it might."""
    words = words_of(generator.choice(index.packages).text)
    search = " ".join(generator.sample(words, min(SEARCH_WORDS, len(words))))
    # Every contender gets the same digits, so none has less JSON to write or Chroma less to read.
    digits = [f"{number:.7f}" for number in index.projection.embed(search)]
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


# The slower a workload is for the plain client, the fewer its rounds, to keep a run to minutes.
WORKLOADS = (
    Workload(
        name="one-section",
        title="10 nearest, `section = 'libs'`",
        target_speedup=5,
        rounds=90,
        draw=partial(draw_nearest, 10, {"section": "libs"}),
    ),
    Workload(
        name="broad-filter",
        title="10 nearest in all, `arch = 'amd64'`",
        target_speedup=8,
        rounds=12,
        draw=partial(draw_nearest, 10, {"arch": "amd64"}),
    ),
    Workload(
        name="narrow-filter",
        title="10 nearest in all, `priority = 'required'`",
        target_speedup=0.9,
        rounds=60,
        draw=partial(draw_nearest, 10, {"priority": "required"}),
    ),
    Workload(
        name="nearest-10",
        title="10 nearest in all",
        target_speedup=1.2,
        rounds=60,
        draw=partial(draw_nearest, 10, {}),
    ),
    Workload(
        name="nearest-100",
        title="100 nearest in all",
        target_speedup=3,
        rounds=24,
        draw=partial(draw_nearest, 100, {}),
    ),
    Workload(
        name="largest",
        title="`ORDER BY size DESC LIMIT 10`, sealed",
        target_speedup=50,
        rounds=5,
        draw=partial(draw_largest, 10, "size"),
        sealed=True,
    ),
    Workload(
        name="by-id",
        title="`id = '...'`, sealed",
        target_speedup=5,
        rounds=60,
        draw=draw_lookup,
        sealed=True,
    ),
)
