"""Benchmarks csqld. Results go to stdout as Markdown, and progress to stderr.

The first run loads its data into .cache/bench; delete that folder to load it afresh.
"""

import argparse
import os
import platform
import re
import signal
import sys
from importlib.metadata import version
from pathlib import Path

from tests.bench.chart import speedup_chart
from tests.bench.comparison import Schedule, compare
from tests.bench.debian import load_debian_index
from tests.bench.index import measure_index
from tests.bench.isolation import measure_isolation
from tests.bench.loading import measure_loading
from tests.bench.memory import measure_memory
from tests.bench.overhead import measure_overhead
from tests.bench.postgres import measure_postgres
from tests.bench.pruning import report_pruning
from tests.bench.relevance import measure_relevance
from tests.bench.report import BenchmarkError
from tests.bench.text_search import measure_text_search
from tests.bench.workloads import CHROMASQL, PGVECTOR, WORKLOADS, Workload
from tests.support.http_client import HttpError
from tests.support.process import StartError

BENCHMARKS = (
    "comparison",
    "index",
    "pruning",
    "overhead",
    "memory",
    "isolation",
    "loading",
    "text",
    "postgres",
)
WORKLOAD_NAMES = [workload.name for workload in WORKLOADS]


def main() -> None:
    options = _parse_options()
    # An exit unwinds the stack, which stops the servers; the signal's default would orphan them.
    signal.signal(signal.SIGTERM, lambda number, _frame: sys.exit(128 + number))
    try:
        _run(options)
    except (BenchmarkError, HttpError, StartError) as error:
        sys.exit(f"\nerror: {error}")
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)


def _run(options: argparse.Namespace) -> None:
    print(f"{_machine()}; Chroma {version('chromadb')}.\n", flush=True)
    if "comparison" in options.benchmarks:
        workloads = options.only or WORKLOADS
        schedule = Schedule(workloads, options.rounds, options.seed, options.without)
        outcomes = compare(options.csqld, load_debian_index(), schedule)
        if options.chart:
            options.chart.parent.mkdir(parents=True, exist_ok=True)
            options.chart.write_text(speedup_chart(outcomes), encoding="utf-8")
    if "index" in options.benchmarks:
        measure_index(options.csqld, load_debian_index(), options.tenfold)
    if options.cranfield:
        measure_relevance(options.csqld, options.cranfield)
    if "pruning" in options.benchmarks:
        report_pruning(options.csqld, load_debian_index())
    if "overhead" in options.benchmarks:
        measure_overhead(options.csqld, options.rounds)
    if "memory" in options.benchmarks:
        measure_memory(options.csqld, load_debian_index())
    if "isolation" in options.benchmarks:
        measure_isolation(options.csqld)
    if "loading" in options.benchmarks:
        measure_loading(options.csqld)
    if "text" in options.benchmarks:
        measure_text_search(options.csqld)
    if "postgres" in options.benchmarks:
        measure_postgres(options.csqld, load_debian_index())


def _parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="./dev bench", description=__doc__)
    add = parser.add_argument
    add("benchmarks", nargs="*", metavar="BENCHMARK", help=f"{', '.join(BENCHMARKS)}; default: all")
    add("--csqld", type=Path, default="build/csqld", metavar="BINARY", help="default: %(default)s")
    add(
        "--only",
        type=_workloads,
        metavar="WORKLOAD,...",
        help=f"compare just these: {', '.join(WORKLOAD_NAMES)}",
    )
    add("--rounds", type=_positive, help="queries per workload, and overhead runs per router")
    add("--seed", type=int, default=1, help="picks the queries; default: %(default)s")
    add(
        "--without", action="append", default=[], choices=[CHROMASQL, PGVECTOR], help="leave it out"
    )
    add("--tenfold", action="store_true", help="measure the index at ten times the rows too")
    add("--cranfield", type=Path, metavar="FOLDER", help="rank the Cranfield collection there")
    add("--chart", type=Path, metavar="FILE.svg", help="draw the comparison's speed-ups")
    options = parser.parse_intermixed_args()

    if unknown := set(options.benchmarks) - set(BENCHMARKS):
        parser.error(f"no benchmark {min(unknown)!r}; choose from {', '.join(BENCHMARKS)}")
    unnamed = ["comparison"] if options.only else [] if options.cranfield else BENCHMARKS
    options.benchmarks = set(options.benchmarks or unnamed)
    if options.chart and "comparison" not in options.benchmarks:
        parser.error("--chart needs the comparison")
    if not options.csqld.is_file():
        parser.error(f"{options.csqld} does not exist: run `./dev build`")
    return options


def _workloads(text: str) -> list[Workload]:
    names = set(text.split(","))
    if unknown := names - set(WORKLOAD_NAMES):
        choices = ", ".join(WORKLOAD_NAMES)
        raise argparse.ArgumentTypeError(f"no workload {min(unknown)!r}; choose from {choices}")
    return [workload for workload in WORKLOADS if workload.name in names]


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _machine() -> str:
    model = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    return f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}"


if __name__ == "__main__":
    main()
