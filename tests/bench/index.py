"""The index of sealed collections: its size, and the time to build and search it."""

import os
import random
import re
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from tests.bench.cache import cached_folder
from tests.bench.debian import DATA_VERSION, TABLE, DebianIndex
from tests.bench.embedding import DIMENSIONS, embed
from tests.bench.report import MEGABYTE, announce, figure, print_section, print_table, with_progress
from tests.bench.workloads import draw_words
from tests.support.chroma import Chroma, running_chroma
from tests.support.daemon import Daemon, running_daemon

COPIES = 10
QUERIES = 60
# A row's bytes and its error bound.
SCANNED_PER_ROW = DIMENSIONS + 24
SEARCH = f"SELECT id, distance, document, metadata FROM {TABLE} USING"


def measure_index(binary: Path, index: DebianIndex, with_tenfold: bool) -> None:
    folders = {len(index.packages): index.chroma_folder}
    if with_tenfold:
        folder = cached_folder("tenfold", f"{DATA_VERSION}", partial(_load_tenfold, index))
        folders[COPIES * len(index.packages)] = folder / "chroma"
    columns = []
    for rows, folder in folders.items():
        with running_chroma(folder) as chroma:
            columns.append(_measure(binary, chroma, index, rows))
    print_section(
        "The index of a sealed table",
        f"Medians of {QUERIES} searches for 10 rows. The cores together read memory at "
        f"{figure(_bandwidth() / 1e9)} GB/s.",
    )
    print_table(
        ["", *(f"{rows:,} rows" for rows in folders)],
        [[label, *(figure(column[label]) for column in columns)] for label in columns[0]],
    )


def _load_tenfold(index: DebianIndex, folder: Path) -> None:
    """Each copy has its coordinates in another order, so that no vector comes twice."""
    with running_chroma(folder / "chroma") as chroma, ThreadPoolExecutor(2) as pool:
        # Chroma's own index is never searched, so it is made as cheap as can be.
        homes = {
            name: chroma.create_collection(name, max_neighbors=4, ef_construction=4)
            for name in index.collections
        }
        for copy in with_progress("Loading ten times the rows", range(COPIES)):
            rows = replace(index, vectors=np.roll(index.vectors, copy, axis=1)).rows()
            by_home: dict[str, list[dict[str, object]]] = {name: [] for name in homes}
            for row, package in zip(rows, index.packages, strict=True):
                by_home[index.collection_of(package)].append(row | {"id": f"{copy}-{row['id']}"})
            for written in [pool.submit(homes[name].upsert, by_home[name]) for name in homes]:
                written.result()


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def _measure(binary: Path, chroma: Chroma, index: DebianIndex, rows: int) -> dict[str, float]:
    def analyze(daemon: Daemon) -> float:
        patient = Daemon(replace(daemon.server, http=replace(daemon.http, timeout_seconds=1800)))
        return _seconds(lambda: patient.query(f"ANALYZE {TABLE}"))

    announce(f"Analysing {rows:,} rows")
    config = index.daemon_config(chroma.http.url, sealed=False)
    figures = {}
    with (
        tempfile.TemporaryDirectory() as name,
        running_daemon(binary, config, folder=Path(name)) as daemon,
    ):
        export = f"SELECT COUNT(embedding) FROM {TABLE}"
        figures["Reading the vectors, s"] = _seconds(
            lambda: daemon.query(export, timeout_ms=600_000)
        )
        figures["`ANALYZE` with no index, s"] = analyze(daemon)
        # Sealing by a reload leaves the background no time to do much of the work first.
        config_path = Path(name) / "csqld.json"
        config_path.write_text(
            config_path.read_text().replace('"routing"', '"sealed": ["*"], "routing"')
        )
        daemon.query("RELOAD")
        figures["`ANALYZE` that builds it, s"] = analyze(daemon)
        figures["Size, MB"] = sum(f.stat().st_size for f in Path(name).rglob("*.index")) / MEGABYTE
        figures["Memory beside the mapped files, MB"] = (
            daemon.server.memory_bytes("RssAnon") / MEGABYTE
        )
        return figures | _time_searches(daemon, index, rows)


def _time_searches(daemon: Daemon, index: DebianIndex, rows: int) -> dict[str, float]:
    generator = random.Random(1)
    texts = [draw_words(index, generator) for _ in range(QUERIES)]
    by_vector, by_words, scans, fetched = [], [], [], []
    for text, vector in zip(texts, embed(texts).tolist(), strict=True):
        ask = partial(daemon.query, params={"v": vector, "text": text})
        by_vector.append(_seconds(partial(ask, f"{SEARCH} EMBEDDING (VECTOR :v)")))
        by_words.append(_seconds(partial(ask, f"{SEARCH} KEYWORDS (:text)")))
        plan = ask(f"EXPLAIN ANALYZE {SEARCH} EMBEDDING (VECTOR :v)")["plan"]
        scans.append(float(re.findall(r"the indexes took ([\d.]+) ms", str(plan["tree"]))[0]))
        fetched.append(sum(each.get("rows", 0) for each in plan["collections"]))
    scan_ms = statistics.median(scans)
    return {
        "A vector search, ms": 1000 * statistics.median(by_vector),
        "Its scan, ms": scan_ms,
        "Its scan, GB/s": rows * SCANNED_PER_ROW / scan_ms / 1e6,
        "Rows that it reads": statistics.median(fetched),
        "A keyword search, ms": 1000 * statistics.median(by_words),
    }


def _bandwidth() -> float:
    """In bytes a second, at best, as each core finds the largest number in an array of its own."""
    arrays = [np.ones(100_000_000, dtype=np.int32) for _ in os.sched_getaffinity(0)]
    with ThreadPoolExecutor(len(arrays)) as pool:
        seconds = min(_seconds(lambda: list(pool.map(np.max, arrays))) for _ in range(10))
    return sum(array.nbytes for array in arrays) / seconds
