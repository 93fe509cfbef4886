"""csqld beside a plain concurrent client and chromasql, on Debian's package index."""

from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import aiohttp
import uvloop

from tests.bench.contenders import (
    CHROMASQL,
    CSQLD,
    PLAIN,
    ChromaSqlPeer,
    Contender,
    DaemonClient,
    PlainClient,
)
from tests.bench.debian import DebianIndex, serving_debian
from tests.bench.embedding import DIMENSIONS
from tests.bench.report import NOT_MEASURED, figure, print_section, print_table, verdict
from tests.bench.timing import Outcome, time_workload
from tests.bench.workloads import Workload
from tests.support.chroma import Chroma, running_chroma

RECALL_ALLOWANCE = 0.01


@dataclass(frozen=True)
class Schedule:
    workloads: Sequence[Workload]
    rounds: int | None
    seed: int
    left_out: Collection[str]


def compare(binary: Path, index: DebianIndex, schedule: Schedule) -> list[Outcome]:
    with running_chroma(index.chroma_folder) as chroma:
        outcomes = uvloop.run(_time_workloads(binary, chroma, index, schedule))

    print_section(
        "Against asking Chroma directly",
        f"{len(index.packages):,} Debian packages, {DIMENSIONS} dimensions, "
        f"{len(index.collections)} collections, seed {schedule.seed}. Speed-ups are ratios of "
        "medians. Below 100 queries, p99 is the slowest. Recall is against an exact scan; "
        f"{CHROMASQL} answers only some of the queries.",
    )
    if CSQLD not in schedule.left_out:
        _print_speedups(outcomes)
    _print_samples(outcomes)
    return outcomes


async def _time_workloads(
    binary: Path, chroma: Chroma, index: DebianIndex, schedule: Schedule
) -> list[Outcome]:
    outcomes = []
    async with aiohttp.ClientSession() as session:
        rivals: list[Contender] = [PlainClient(session, chroma, index)]
        if CHROMASQL not in schedule.left_out:
            rivals.append(await ChromaSqlPeer.connect(chroma, index))
        # Sealed workloads get a daemon of their own, so no statistics can steer the others.
        for sealed, workloads in groupby(schedule.workloads, lambda workload: workload.sealed):
            with ExitStack() as stack:
                contenders = list(rivals)
                if CSQLD not in schedule.left_out:
                    serving = serving_debian(binary, chroma, index, sealed=sealed)
                    contenders.insert(0, DaemonClient(session, stack.enter_context(serving)))
                for workload in workloads:
                    rounds = schedule.rounds or workload.rounds
                    outcomes.append(
                        await time_workload(workload, contenders, index, rounds, schedule.seed)
                    )
    return outcomes


def _print_speedups(outcomes: Sequence[Outcome]) -> None:
    rows = []
    for outcome in outcomes:
        speedup, target = outcome.speedup_over(PLAIN), outcome.workload.target_speedup
        peer_ran = CHROMASQL in outcome.samples
        recall_kept = round(outcome.recall_lost, 6) <= RECALL_ALLOWANCE
        rows.append(
            [
                outcome.workload.title,
                figure(speedup),
                f"{target:g}: {verdict(speedup >= target)}",
                figure(outcome.speedup_over(CHROMASQL)) if peer_ran else NOT_MEASURED,
                f"{100 * outcome.recall_lost:.1f}: {verdict(recall_kept)}",
            ]
        )
    speedups = [f"Speed-up over {PLAIN}", "Target", f"Over {CHROMASQL}"]
    print_table(["Workload", *speedups, "Recall lost, points"], rows)


def _print_samples(outcomes: Sequence[Outcome]) -> None:
    rows = [
        [
            outcome.workload.title if position == 0 else "",
            name,
            figure(samples.median_ms),
            figure(samples.p99_ms),
            f"{samples.recall:.1%}",
            str(len(samples.milliseconds)),
        ]
        for outcome in outcomes
        for position, (name, samples) in enumerate(outcome.samples.items())
    ]
    print_table(["Workload", "Asked through", "Median, ms", "p99, ms", "Recall", "Queries"], rows)
