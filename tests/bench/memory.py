"""The daemon's memory: idle, and at its peak while it reads a table and one ten times as long."""

import json
import random
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from tests.bench.cache import cached_folder
from tests.bench.debian import DebianIndex, serving_debian
from tests.bench.report import (
    MEGABYTE,
    BenchmarkError,
    figure,
    print_section,
    print_table,
    verdict,
    with_progress,
)
from tests.support.chroma import Chroma, running_chroma
from tests.support.daemon import QUERY_PATH, Daemon, running_daemon
from tests.support.http_client import JsonObject

IDLE_TARGET_MB = 30
# "The same memory" leaves this much room for the allocator and for timing.
GROWTH_TARGET = 1.25

TABLE = "items"
COLLECTION_COUNT = 4
SHORT_ROWS = 20_000
LONG_ROWS = 10 * SHORT_ROWS
TOP_ROWS = 10
QUERY_TIMEOUT_MS = 240_000


def measure_memory(binary: Path, index: DebianIndex) -> None:
    idle_mb = _idle_megabytes(binary, index)

    recipe = f"{COLLECTION_COUNT} {SHORT_ROWS} {LONG_ROWS} chromadb {version('chromadb')}"
    reads = {"Streamed scan": stream_every_row, f"`ORDER BY price LIMIT {TOP_ROWS}`": _read_top}
    rows = []
    with running_chroma(cached_folder("memory", recipe, _load_tables) / "chroma") as chroma:
        for label, read in reads.items():
            short_mb, long_mb = (
                _peak_megabytes(binary, chroma, row_count, read)
                for row_count in with_progress(f"Peak memory: {label}", (SHORT_ROWS, LONG_ROWS))
            )
            growth = long_mb / short_mb
            target = f"{GROWTH_TARGET}: {verdict(growth <= GROWTH_TARGET)}"
            rows.append([label, figure(short_mb), figure(long_mb), figure(growth), target])

    print_section(
        "Memory",
        f"Idle, serving {len(index.collections)} collections: {figure(idle_mb)} MB resident "
        f"(at most {IDLE_TARGET_MB}: {verdict(idle_mb <= IDLE_TARGET_MB)}). Below, the peak of a "
        f"fresh daemon that answers one query over {COLLECTION_COUNT} unsealed collections.",
    )
    sizes = [f"{row_count:,} rows, MB" for row_count in (SHORT_ROWS, LONG_ROWS)]
    print_table(["Query", *sizes, "Growth", "At most"], rows)


def _idle_megabytes(binary: Path, index: DebianIndex) -> float:
    with (
        running_chroma(index.chroma_folder) as chroma,
        serving_debian(binary, chroma, index, sealed=False) as daemon,
    ):
        time.sleep(1)  # Lets any work that follows start-up finish.
        return daemon.server.memory_bytes("VmRSS") / MEGABYTE


def _peak_megabytes(
    binary: Path, chroma: Chroma, row_count: int, read: Callable[[Daemon, int], None]
) -> float:
    config = {
        "backends": {"main": chroma.backend_config()},
        "tables": {TABLE: {"backend": "main", "collections": _collection_names(row_count)}},
    }
    with running_daemon(binary, config) as daemon:
        read(daemon, row_count)
        return daemon.server.memory_bytes("VmHWM") / MEGABYTE


def stream_every_row(daemon: Daemon, row_count: int) -> None:
    sql = f"SELECT id, document, metadata FROM {TABLE}"
    request = {"query": sql, "timeout_ms": QUERY_TIMEOUT_MS}
    with daemon.http.stream("POST", f"{QUERY_PATH}?format=ndjson", request) as response:
        if response.status != 200:
            raise BenchmarkError(f"the scan answered {response.status}: {response.read()!r}")
        streamed = sum("id" in json.loads(line) for line in response)
    if streamed != row_count:
        raise BenchmarkError(f"the scan gave {streamed:,} of {row_count:,} rows")


def _read_top(daemon: Daemon, _row_count: int) -> None:
    sql = f"SELECT id, document, metadata FROM {TABLE} ORDER BY price LIMIT {TOP_ROWS}"
    rows = daemon.query(sql, timeout_ms=QUERY_TIMEOUT_MS)["rows"]
    prices = [row["metadata"]["price"] for row in rows]
    if prices != list(range(TOP_ROWS)):
        raise BenchmarkError(f"the top-n gave the wrong prices: {prices}")


def _collection_names(row_count: int) -> list[str]:
    return [f"{TABLE}_{row_count}_{number}" for number in range(COLLECTION_COUNT)]


def _load_tables(folder: Path) -> None:
    generator = random.Random(0)
    with running_chroma(folder / "chroma") as chroma:
        for row_count in (SHORT_ROWS, LONG_ROWS):
            prices = generator.sample(range(row_count), row_count)
            names = with_progress(f"Loading {row_count:,} rows", _collection_names(row_count))
            for number, name in enumerate(names):
                rows = [_item(price, generator) for price in prices[number::COLLECTION_COUNT]]
                chroma.create_collection(name, space="l2").upsert(rows)


def _item(price: int, generator: random.Random) -> JsonObject:
    return {
        "id": f"item-{price:07}",
        "document": f"An item of the catalogue, with serial number {generator.getrandbits(64):020}",
        "metadata": {"price": price, "shelf": f"shelf-{generator.randrange(100):02}"},
        "embedding": [generator.random(), generator.random()],
    }
