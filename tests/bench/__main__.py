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
from tests.bench.contenders import CHROMASQL, CSQLD
from tests.bench.debian import load_debian_index
from tests.bench.isolation import measure_isolation
from tests.bench.loading import measure_loading
from tests.bench.memory import measure_memory
from tests.bench.overhead import measure_overhead
from tests.bench.pruning import report_pruning
from tests.bench.report import BenchmarkError
from tests.bench.text_search import measure_text_search
from tests.bench.workloads import WORKLOADS, Workload
from tests.support.http_client import HttpError
from tests.support.process import StartError

BENCHMARKS = ("comparison", "pruning", "overhead", "memory", "isolation", "loading", "text")
NEED_THE_DAEMON = {"pruning", "memory", "isolation", "loading", "text"}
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
    if "pruning" in options.benchmarks:
        report_pruning(options.csqld, load_debian_index())
    if "overhead" in options.benchmarks:
        measure_overhead(None if CSQLD in options.without else options.csqld, options.rounds)
    if "memory" in options.benchmarks:
        measure_memory(options.csqld, load_debian_index())
    if "isolation" in options.benchmarks:
        measure_isolation(options.csqld)
    if "loading" in options.benchmarks:
        measure_loading(options.csqld)
    if "text" in options.benchmarks:
        measure_text_search(options.csqld)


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
    add("--without", action="append", default=[], choices=[CHROMASQL, CSQLD], help="leave it out")
    add("--chart", type=Path, metavar="FILE.svg", help="draw the comparison's speed-ups")
    options = parser.parse_intermixed_args()

    if unknown := set(options.benchmarks) - set(BENCHMARKS):
        parser.error(f"no benchmark {min(unknown)!r}; choose from {', '.join(BENCHMARKS)}")
    possible = set(BENCHMARKS) - (NEED_THE_DAEMON if CSQLD in options.without else set())
    options.benchmarks = set(options.benchmarks or (["comparison"] if options.only else possible))
    if impossible := options.benchmarks - possible:
        parser.error(f"{min(impossible)} cannot run without csqld")
    if options.chart and (CSQLD in options.without or "comparison" not in options.benchmarks):
        parser.error("--chart needs the comparison, with csqld in it")
    if CSQLD not in options.without and not options.csqld.is_file():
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
