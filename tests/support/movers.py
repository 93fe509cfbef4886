"""For the soak: two replicas that move rows and are killed, and readers that count those rows."""

import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from http.client import HTTPException
from pathlib import Path
from random import Random

from tests.support import homes
from tests.support.chroma import Chroma
from tests.support.daemon import Daemon, running_daemon
from tests.support.deployment import row
from tests.support.http_client import JsonObject
from tests.support.process import wait_for

WRITERS = 4
ROWS_EACH = 20
EVERY_ROW = "SELECT id, document, metadata FROM t"
STATE = {"backend": "main", "lease_ms": 1000, "settle_ms": 5000}


def version(writer: int, number: int) -> list[JsonObject]:
    """A writer's rows. Each number moves some, and gives or takes their documents."""
    document = f"version {number}" if number % 3 else None
    return [
        row(f"w{writer}-{n}", (number, n), document, k="abc"[(number * n) % 3], number=number)
        for n in range(ROWS_EACH)
    ]


class Movers:
    def __init__(self, binary: Path, backends: JsonObject, seed: int) -> None:
        self.binary, self.seed = binary, seed
        # Small pages, so that reads must find their place again among rows that move.
        backends = {"main": {**backends["main"], "limits": {"max_results": 24}}}
        self.config = {"backends": backends, "tables": homes.tables(*"abc"), "state": STATE}
        self.stop = threading.Event()
        self.replicas: dict[int, Daemon] = {}
        self.acknowledged = [0] * WRITERS
        self.outcomes: Counter[str] = Counter()
        self.faults: list[str] = []

    def duties(self) -> list[Callable[[], None]]:
        writers = [partial(self.write, n) for n in range(WRITERS)]
        return [*writers, *(partial(duty, n) for duty in (self.live, self.read) for n in range(2))]

    def live(self, number: int) -> None:
        random = Random(f"{self.seed} {number}")
        while not self.stop.is_set():
            with running_daemon(self.binary, self.config, ready_path="/healthz") as daemon:
                self.replicas[number] = daemon
                self.stop.wait(random.uniform(5, 40))
                if daemon.server.process.poll() is not None:
                    self.faults.append(f"a replica crashed:\n{daemon.server.log()[-2000:]}")
                daemon.server.process.kill()
                self.outcomes["replica killed"] += 1

    def write(self, writer: int) -> None:
        number = 0
        while not self.stop.wait(0.1):
            number += 1
            try:
                status = self.replicas[number % 2].write("t", version(writer, number)).status
            except (OSError, HTTPException, KeyError):
                status = 0
            self.outcomes[f"write {status or 'unanswered'}"] += 1
            if status == 200:
                self.acknowledged[writer] = number
            elif status not in (0, 502, 503, 504):
                self.faults.append(f"a write got {status}")

    def read(self, replica: int) -> None:
        while not self.stop.wait(0.05):
            acknowledged = list(self.acknowledged)
            with suppress(OSError, HTTPException, KeyError):
                reply = self.replicas[replica].send(EVERY_ROW)
                if reply.status == 200 and reply.json()["warnings"]:
                    self.outcomes["read with a warning"] += 1
                elif reply.status == 200:
                    self.outcomes["read checked"] += 1
                    self.check(reply.json()["rows"], acknowledged, "a read")

    def check(self, rows: list[JsonObject], acknowledged: list[int], what: str) -> None:
        counts = Counter(each["id"] for each in rows)
        for writer, least in enumerate(acknowledged):
            for name in (each["id"] for each in version(writer, 0)):
                if counts[name] > 1 or (least and not counts[name]):
                    self.faults.append(f"{what} has the row {name} {counts[name]} times")
        for each in rows:
            writer, n = map(int, each["id"][1:].split("-"))
            number = each["metadata"]["number"]
            written = version(writer, number)[n]
            if number < acknowledged[writer] or any(written[key] != each[key] for key in each):
                self.faults.append(f"{what} has {each}, after version {acknowledged[writer]}")

    def check_at_rest(self, chroma: Chroma) -> None:
        """A new replica must bring Chroma itself into line, unasked."""
        with (
            tempfile.TemporaryDirectory() as folder,
            running_daemon(self.binary, self.config, folder=Path(folder)) as daemon,
        ):
            time.sleep(10)
            wait_for(lambda: "journal" not in str(daemon.plan(EVERY_ROW)), "the journal to empty")
        if not all(self.acknowledged):
            self.faults.append("a writer never got through")
        rows = [each for value in "abc" for each in chroma.collection(f"home_{value}").rows()]
        self.check(rows, self.acknowledged, "Chroma")
