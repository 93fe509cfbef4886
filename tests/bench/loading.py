"""Loading new rows through csqld, against sending them straight to Chroma."""

import json
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from random import Random

from tests.bench.report import BenchmarkError, figure, print_section, print_table, with_progress
from tests.support.buckets import bucket_of
from tests.support.chroma import Chroma, running_chroma
from tests.support.daemon import json_lines, running_daemon
from tests.support.deployment import row
from tests.support.http_client import JsonObject

ROWS = 100_000
BATCH_ROWS = 1000
DIMENSION = 384
NAMES = [f"part_{n}" for n in range(8)]
TARGET = 0.8
STRAIGHT = "Straight to Chroma"

# Encodes a batch, and gives the sending of it, which alone is timed.
Loader = Callable[[list[JsonObject]], Callable[[], object]]


def _batch(number: int) -> list[JsonObject]:
    random = Random(number)
    return [
        row(
            f"r{n}",
            [round(random.random() - 0.5, 5) for _ in range(DIMENSION)],
            f"row number {n} of the load",
            tenant=f"t{n % 500}",
            n=n,
        )
        for n in range(number * BATCH_ROWS, (number + 1) * BATCH_ROWS)
    ]


def _straight(chroma: Chroma) -> Loader:
    paths = [f"{chroma.create_collection(name).path}/upsert" for name in NAMES]

    def prepare(rows: list[JsonObject]) -> Callable[[], object]:
        parts: dict[str, list[JsonObject]] = {}
        for each in rows:
            path = paths[bucket_of([each["metadata"]["tenant"]], len(NAMES))]
            parts.setdefault(path, []).append(each)
        bodies = {
            path: json.dumps({f"{key}s": [each[key] for each in part] for key in part[0]})
            for path, part in parts.items()
        }
        return lambda: [chroma.http.call("POST", path, body) for path, body in bodies.items()]

    return prepare


@contextmanager
def _through_csqld(binary: Path, chroma: Chroma, state: JsonObject) -> Iterator[Loader]:
    rule = {"type": "hash", "keys": ["tenant"], "buckets": NAMES}
    tables = {"t": {"writable": True, "routing": [rule]}}
    config = {"backends": {"main": chroma.backend_config()}, "tables": tables, "state": state}
    with running_daemon(binary, config) as daemon:

        def prepare(rows: list[JsonObject]) -> Callable[[], object]:
            body = json_lines(rows)
            return lambda: daemon.http.call("POST", "/v1/tables/t/rows", body)

        yield prepare


def measure_loading(binary: Path) -> None:
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        servers = [stack.enter_context(running_chroma(scratch / str(n))) for n in range(3)]
        loaders = {
            STRAIGHT: _straight(servers[0]),
            "csqld, state in a folder": stack.enter_context(
                _through_csqld(binary, servers[1], {"path": "state"})
            ),
            "csqld, shared state": stack.enter_context(
                _through_csqld(binary, servers[2], {"backend": "main"})
            ),
        }
        seconds = dict.fromkeys(loaders, 0.0)
        for number in with_progress("Loading", range(ROWS // BATCH_ROWS)):
            rows = _batch(number)
            for label, prepare in loaders.items():
                send = prepare(rows)
                began = time.monotonic()
                send()
                seconds[label] += time.monotonic() - began
        for server in servers:
            if sum(server.collection(name).count() for name in NAMES) != ROWS:
                raise BenchmarkError("a load did not leave every row in Chroma")

    print_section(
        "Loading",
        f"{ROWS:,} new rows of {DIMENSION} dimensions into {len(NAMES)} collections, "
        f"{BATCH_ROWS:,} at a time. Each way has a Chroma of its own, and they take turns. "
        f"The target is {TARGET}.",
    )
    print_table(
        ["Sent", "Rows a second", "Ratio"],
        [
            [label, figure(ROWS / time_taken), figure(seconds[STRAIGHT] / time_taken)]
            for label, time_taken in seconds.items()
        ],
    )
