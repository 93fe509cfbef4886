"""Times contenders on one workload, in turns, so that a busy machine slows them all alike."""

import gc
import random
import statistics
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from tests.bench.contenders import Contender
from tests.bench.debian import DebianIndex
from tests.bench.report import with_progress
from tests.bench.workloads import CHROMASQL, CSQLD, Query, Workload

# chromasql is the slowest and has no target.
CHROMASQL_STRIDE = 5


@dataclass
class Samples:
    milliseconds: list[float] = field(default_factory=list)
    recalls: list[float] = field(default_factory=list)

    @property
    def median_ms(self) -> float:
        return statistics.median(self.milliseconds)

    @property
    def recall(self) -> float:
        return statistics.fmean(self.recalls)


@dataclass(frozen=True)
class Outcome:
    workload: Workload
    samples: dict[str, Samples]

    def speedup_over(self, rival: str) -> float:
        return self.samples[rival].median_ms / self.samples[CSQLD].median_ms


async def time_workload(
    workload: Workload,
    contenders: Sequence[Contender],
    index: DebianIndex,
    rounds: int,
    seed: int,
) -> Outcome:
    """Each round puts one new query to every contender, in a new order."""
    generator = random.Random(f"{seed} {workload.name}")
    # Drawn in advance: numpy's threads spin after an exact scan, and would slow whoever ran next.
    warm_up, *queries = (workload.draw(index, generator) for _ in range(1 + rounds))
    # Keeps the collector from walking the package index on some contender's time.
    gc.collect()
    gc.freeze()

    for contender in contenders:
        await contender.answer(warm_up)

    samples = {contender.name: Samples() for contender in contenders}
    for number, query in enumerate(with_progress(workload.title, queries)):
        for contender in generator.sample(contenders, len(contenders)):
            if contender.name != CHROMASQL or number % CHROMASQL_STRIDE == 0:
                await _time_query(contender, query, samples[contender.name])
    return Outcome(workload, samples)


async def _time_query(contender: Contender, query: Query, samples: Samples) -> None:
    gc.collect()  # Nobody pays for the garbage of the one before.
    started = time.perf_counter()
    ids = await contender.answer(query)
    samples.milliseconds.append((time.perf_counter() - started) * 1000)
    samples.recalls.append(query.recall(ids))
