"""Soaks csqld with random queries and moving writes, while it and its Chroma are killed.

    python -m tests.soak [--seconds 300] [--clients 64] [--binary build/csqld]

One daemon answers random queries, each checked against the oracle. Two more, which share their
state, move rows and are killed in turn. The exit status is 1 after a wrong answer, a lost or
doubled row, a status that a dead backend does not explain, a crash, or a failure to recover.
"""

import argparse
import json
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from http.client import HTTPException
from pathlib import Path
from random import Random

from tests.support.chroma import Chroma, running_chroma
from tests.support.daemon import QUERY_PATH, Daemon, running_daemon
from tests.support.http_client import JsonObject
from tests.support.movers import Movers
from tests.support.oracle import Oracle, comparable
from tests.support.process import REPOSITORY, free_port
from tests.support.random_queries import QueryMaker
from tests.support.random_tables import load_random_table
from tests.support.sql import Select

QUERY_COUNT = 1000
CHROMA_LIVES = 5
REPORT_LINES = 20
OUTAGE_STATUSES = {502, 503, 504}


@dataclass
class Soak:
    daemon: Daemon
    oracle: Oracle
    selects: Sequence[Select]
    stop: threading.Event = field(default_factory=threading.Event)
    lock: threading.Lock = field(default_factory=threading.Lock)
    statuses: Counter[int] = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)
    # The oracle is slower than the daemon, so it judges each distinct answer once.
    judged: set[tuple[int, int]] = field(default_factory=set)

    def run_client(self, seed: int) -> None:
        random = Random(seed)
        with closing(self.daemon.http.connect()) as connection:
            while not self.stop.is_set():
                number = random.randrange(len(self.selects))
                try:
                    connection.request("POST", QUERY_PATH, str(self.selects[number]).encode())
                    response = connection.getresponse()
                    self.judge(number, response.status, response.read())
                except (OSError, HTTPException) as error:
                    self.faults.append(f"no answer: {error!r}")
                    return
                if response.status != 200:
                    self.stop.wait(0.1)

    def judge(self, number: int, status: int, body: bytes) -> None:
        with self.lock:
            self.statuses[status] += 1
        select = self.selects[number]
        if status == 200:
            rows = json.loads(body)["rows"]
            if (answer := (number, hash(comparable(rows)))) not in self.judged:
                self.judged.add(answer)
                if fault := self.oracle.fault_in(rows, select):
                    self.faults.append(fault)
        elif status not in OUTAGE_STATUSES:
            self.faults.append(f"{str(select)!r} got {status}: {body[:300]!r}")

    def counts(self) -> dict[int, int]:
        with self.lock:
            return dict(sorted(self.statuses.items()))

    def report_until_stopped(self, interval_seconds: float) -> None:
        began = time.monotonic()
        server = self.daemon.server
        print("seconds  resident MB  descriptors  answers by status, so far")
        while not self.stop.wait(interval_seconds) and server.process.poll() is None:
            print(
                f"{time.monotonic() - began:7.0f}  {server.memory_bytes('VmRSS') / 1e6:11.1f}"
                f"  {server.open_descriptors():11}  {self.counts()}",
                flush=True,
            )


def prepare(chroma: Chroma, random: Random) -> tuple[JsonObject, Oracle, list[Select]]:
    tables = {
        "live": load_random_table(random, chroma, "live", ["map", "hash"], 200, "l2"),
        "kept": load_random_table(random, chroma, "kept", ["range"], 300, "l2"),
    }
    config = {
        "backends": {"main": chroma.backend_config()},
        "tables": {
            "live": tables["live"].config,
            "kept": {**tables["kept"].config, "sealed": ["kept_*"]},
        },
    }
    contents = {name: table.collections for name, table in tables.items()}
    maker = QueryMaker(random, contents)
    shapes = [maker.scan, maker.sorted_scan, maker.search, maker.grouping, maker.with_subquery]
    return config, Oracle(contents), [random.choice(shapes)() for _ in range(QUERY_COUNT)]


def chroma_lives(folder: Path, port: int) -> Iterator[int]:
    """Chroma is up while the caller has control, and is killed when it asks for the next life."""
    for life in range(CHROMA_LIVES):
        with running_chroma(folder, port) as chroma:
            yield life
            chroma.server.process.kill()


def run(soak: Soak, movers: Movers, folder: Path, port: int, seconds: float, clients: int) -> None:
    with ThreadPoolExecutor(clients + 1 + len(movers.duties())) as pool:
        threads = [pool.submit(soak.run_client, seed) for seed in range(clients)]
        threads.append(pool.submit(soak.report_until_stopped, seconds / REPORT_LINES))
        threads += [pool.submit(duty) for duty in movers.duties()]
        try:
            for life in chroma_lives(folder, port):
                answered = soak.counts().get(200, 0)
                time.sleep(seconds / CHROMA_LIVES)
                if soak.counts().get(200, 0) == answered or not reaches_chroma(soak.daemon):
                    soak.faults.append(f"it did not recover in Chroma's life number {life + 1}")
        finally:
            soak.stop.set()
            movers.stop.set()
    for thread in threads:
        thread.result()


def reaches_chroma(daemon: Daemon) -> bool:
    return daemon.server.process.poll() is None and daemon.send("SELECT id FROM live").status == 200


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--binary", type=Path, default=REPOSITORY / "build" / "csqld")
    parser.add_argument("--seconds", type=float, default=300, help="of Chroma being up, in all")
    parser.add_argument("--clients", type=int, default=64)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    port = free_port()
    with tempfile.TemporaryDirectory(prefix="csqld-soak-") as temporary:
        folder = Path(temporary)
        with running_chroma(folder, port) as chroma:
            config, oracle, selects = prepare(chroma, Random(arguments.seed))
        with running_daemon(arguments.binary, config, ready_path="/healthz") as daemon:
            soak = Soak(daemon, oracle, selects)
            movers = Movers(arguments.binary, config["backends"], arguments.seed)
            run(soak, movers, folder, port, arguments.seconds, arguments.clients)
            with running_chroma(folder, port) as chroma:
                movers.check_at_rest(chroma)
            soak.faults += movers.faults
            if (status := daemon.server.stop()) != 0:
                soak.faults.append(f"csqld exited with {status}:\n{daemon.server.log()[-2000:]}")
    print(f"answers by status: {soak.counts()}")
    print(f"moving writes: {dict(sorted(movers.outcomes.items()))}")
    print(
        f"Chroma killed {CHROMA_LIVES} times; {len(soak.faults)} faults",
        *soak.faults[:10],
        sep="\n",
    )
    return 1 if soak.faults else 0


if __name__ == "__main__":
    raise SystemExit(main())
