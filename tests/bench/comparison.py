"""csqld beside the other ways to search Debian's package index."""

from collections.abc import Collection, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import aiohttp
import uvloop

from tests.bench.contenders import (
    ChromaSqlPeer,
    Contender,
    DaemonClient,
    OneCollection,
    PlainClient,
)
from tests.bench.debian import DebianIndex, serving_debian
from tests.bench.embedding import DIMENSIONS
from tests.bench.pgvector import ROOM_FOR_EVERY_ROW, PgvectorClient
from tests.bench.report import NOT_MEASURED, figure, print_section, print_table, verdict
from tests.bench.timing import Outcome, Samples, time_workload
from tests.bench.workloads import CHROMASQL, CSQLD, PGVECTOR, RIVALS, Workload
from tests.support.chroma import running_chroma
from tests.support.postgres import running_postgres


@dataclass(frozen=True)
class Schedule:
    workloads: Sequence[Workload]
    rounds: int | None
    seed: int
    left_out: Collection[str]


def compare(binary: Path, index: DebianIndex, schedule: Schedule) -> list[Outcome]:
    outcomes = uvloop.run(_time_workloads(binary, index, schedule))
    print_section(
        "Against the other ways",
        f"{len(index.packages):,} Debian packages, {DIMENSIONS} dimensions, "
        f"{len(index.collections)} collections, seed {schedule.seed}. Each cell is the median in "
        f"ms, and the recall against an exact scan. {CHROMASQL} answers only some of the queries.",
    )
    names = [CSQLD, *RIVALS]
    print_table(
        ["Workload", "Queries", *names, f"{CSQLD}'s slowest"],
        [
            [
                outcome.workload.title,
                str(len(outcome.samples[CSQLD].milliseconds)),
                *(_cell(outcome.samples.get(name)) for name in names),
                figure(max(outcome.samples[CSQLD].milliseconds)),
            ]
            for outcome in outcomes
        ],
    )
    print_table(
        ["Workload", "Against", "Speed-up", "Target"],
        [
            [each.workload.title, rival, figure(ratio), f"{target:g}: {verdict(ratio >= target)}"]
            for each in outcomes
            for rival, target in each.workload.targets.items()
            if rival in each.samples and (ratio := each.speedup_over(rival))
        ],
    )
    return outcomes


def _cell(samples: Samples | None) -> str:
    return f"{figure(samples.median_ms)}, {samples.recall:.1%}" if samples else NOT_MEASURED


async def _time_workloads(binary: Path, index: DebianIndex, schedule: Schedule) -> list[Outcome]:
    outcomes = []
    async with AsyncExitStack() as stack:
        chroma = stack.enter_context(running_chroma(index.chroma_folder))
        other_chroma = stack.enter_context(running_chroma(index.one_collection_folder))
        session = await stack.enter_async_context(aiohttp.ClientSession())
        rivals: list[Contender] = [
            OneCollection(session, other_chroma),
            PlainClient(session, chroma, index),
        ]
        if CHROMASQL not in schedule.left_out:
            rivals.append(await ChromaSqlPeer.connect(chroma, index))
        if PGVECTOR not in schedule.left_out:
            postgres = stack.enter_context(running_postgres(ROOM_FOR_EVERY_ROW))
            rivals.append(await PgvectorClient.load(postgres.url, index))
        # Sealed workloads get a daemon of their own, so no statistics can steer the others.
        for sealed, workloads in groupby(schedule.workloads, lambda workload: workload.sealed):
            with serving_debian(binary, chroma, index, sealed=sealed) as daemon:
                for workload in workloads:
                    contenders: list[Contender] = [DaemonClient(session, daemon)]
                    contenders += [rival for rival in rivals if rival.name in workload.rivals]
                    rounds = schedule.rounds or workload.rounds
                    outcomes.append(
                        await time_workload(workload, contenders, index, rounds, schedule.seed)
                    )
    return outcomes
