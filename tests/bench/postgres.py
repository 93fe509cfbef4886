"""What csqld adds to hand-written SQL on one PostgreSQL table, in time and in memory."""

import asyncio
from dataclasses import replace
from pathlib import Path
from random import Random

import aiohttp
import uvloop

from tests.bench import memory
from tests.bench.contenders import BareDaemonClient, Contender, DaemonClient
from tests.bench.debian import TABLE, DebianIndex
from tests.bench.pgvector import ROOM_FOR_EVERY_ROW, PgvectorClient
from tests.bench.report import MEGABYTE, figure, print_section, print_table, verdict
from tests.bench.timing import Outcome, time_workload
from tests.bench.workloads import CSQLD, PGVECTOR, WORKLOADS, Query, Workload, draw_sums
from tests.support.daemon import running_daemon
from tests.support.http_client import LOOPBACK
from tests.support.postgres import Postgres, running_postgres

FACTOR = 1.2
ALLOWANCE_MS = 0.3
# The margin of a short query is a fraction of a millisecond, so its median needs more rounds.
ROUNDS, ROUNDS_OF_SUMS = 1_000, 200
NAMES = (PGVECTOR, CSQLD, BareDaemonClient.name)
SETUP = f"""
ALTER DATABASE postgres SET hnsw.ef_search = 100;
CREATE TABLE sizes AS
  SELECT id, metadata ->> 'section' AS section, (metadata -> 'size')::int8 AS size FROM {TABLE};
ANALYZE sizes"""
SCANNED_ROWS = (200_000, 2_000_000)


def measure_postgres(binary: Path, index: DebianIndex) -> None:
    with running_postgres(ROOM_FOR_EVERY_ROW) as postgres:
        outcomes = uvloop.run(_time_workloads(binary, postgres, index))
        short_mb, long_mb = (_peak_megabytes(binary, postgres, rows) for rows in SCANNED_ROWS)
    print_section(
        "On PostgreSQL",
        f"{len(index.packages):,} Debian packages in one table. Each cell is the median in ms, and "
        f"the recall. The target is {FACTOR} times the hand-written SQL, plus {ALLOWANCE_MS} ms.",
    )
    print_table(
        ["Query", "Hand-written", *NAMES[1:], "Target for that"],
        [_cells(each) for each in outcomes],
    )
    print(
        f"A streamed scan peaks at {figure(short_mb)} MB for {SCANNED_ROWS[0]:,} rows, and at "
        f"{figure(long_mb)} MB for {SCANNED_ROWS[1]:,} (a growth of at most "
        f"{memory.GROWTH_TARGET}: {verdict(long_mb <= memory.GROWTH_TARGET * short_mb)}).\n"
    )


def _cells(outcome: Outcome) -> list[str]:
    most = FACTOR * outcome.samples[PGVECTOR].median_ms + ALLOWANCE_MS
    bare = outcome.samples[BareDaemonClient.name]
    return [
        outcome.workload.title,
        *(
            f"{figure(s.median_ms)}, {s.recall:.1%}"
            for s in map(outcome.samples.__getitem__, NAMES)
        ),
        f"{figure(most)}: {verdict(bare.median_ms <= most)}",
    ]


class _SumsOfColumns(PgvectorClient):
    async def answer(self, query: Query) -> list[str]:
        sums = await self.connection.fetch("SELECT section, SUM(size) FROM sizes GROUP BY 1")
        return [f"{name} {total}" for name, total in sums]


def _draw_sums_of_columns(index: DebianIndex, generator: Random) -> Query:
    query = draw_sums(index, generator)
    return replace(query, sql=query.sql.replace(TABLE, "sizes"))


async def _time_workloads(binary: Path, postgres: Postgres, index: DebianIndex) -> list[Outcome]:
    by_hand = await PgvectorClient.load(postgres.url, index)
    postgres.run(SETUP)
    named = {each.name: each for each in WORKLOADS}
    sums = "`SUM(size) GROUP BY section`"
    runs: list[tuple[Workload, PgvectorClient, int]] = [
        (named["nearest-10"], by_hand, 100),
        (named["nearest-100"], by_hand, 200),
        (named["broad-filter"], by_hand, 100),
        (replace(named["by-id"], title="`id = '...'`"), by_hand, 100),
        (
            replace(named["sums"], title=f"{sums}, of columns", draw=_draw_sums_of_columns),
            _SumsOfColumns(by_hand.connection),
            100,
        ),
        (replace(named["sums"], title=f"{sums}, of `jsonb` keys"), by_hand, 100),
    ]
    config = {"backends": {"main": postgres.backend_config(expose_collections=True)}}
    outcomes = []
    async with aiohttp.ClientSession() as session:
        with running_daemon(binary, config) as daemon:
            bare = BareDaemonClient(*await asyncio.open_connection(LOOPBACK, daemon.http.port))
            # For the same recall, the hand-written search weighs as many candidates as csqld's.
            for workload, rival, candidates in runs:
                await rival.connection.execute(f"SET hnsw.ef_search = {candidates}")
                contenders: list[Contender] = [DaemonClient(session, daemon), bare, rival]
                rounds = ROUNDS_OF_SUMS if workload.name == "sums" else ROUNDS
                outcomes.append(await time_workload(workload, contenders, index, rounds, seed=1))
    return outcomes


def _peak_megabytes(binary: Path, postgres: Postgres, row_count: int) -> float:
    postgres.run(f"""
        DROP TABLE IF EXISTS {memory.TABLE};
        CREATE TABLE {memory.TABLE} AS
          SELECT n AS id, repeat(md5(n::text), 4) AS document, n % 1000 AS price
          FROM generate_series(1, {row_count}) n;
        ALTER TABLE {memory.TABLE} ADD PRIMARY KEY (id)""")
    config = {"backends": {"main": postgres.backend_config(expose_collections=True)}}
    with running_daemon(binary, config) as daemon:
        memory.stream_every_row(daemon, row_count)
        return daemon.server.memory_bytes("VmHWM") / MEGABYTE
