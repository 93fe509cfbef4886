"""What heavy queries cost others: how long small requests wait, and the peak of memory."""

import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

from tests.bench.report import figure, print_section, print_table, with_progress
from tests.support import heavy
from tests.support.chroma import running_chroma
from tests.support.daemon import Daemon, running_daemon
from tests.support.deployment import deployed, row
from tests.support.http_client import Json, JsonObject

MIB = 1 << 20
PROBES = ("/healthz", "/v1/tables")


def _under_load(daemon: Daemon, clients: int, sql: str, options: JsonObject) -> list[str]:
    worst = dict.fromkeys(PROBES, 0.0)
    began = time.monotonic()
    with ThreadPoolExecutor(clients) as pool:
        replies = [pool.submit(lambda: daemon.send(sql, **options).status) for _ in range(clients)]
        while not all(reply.done() for reply in replies):
            for path in PROBES:
                asked = time.monotonic()
                daemon.request("GET", path)
                worst[path] = max(worst[path], time.monotonic() - asked)
            time.sleep(0.005)
    statuses = [reply.result() for reply in replies]
    return [
        ", ".join(f"{statuses.count(each)} of {each}" for each in sorted(set(statuses))),
        figure(time.monotonic() - began),
        *(figure(1000 * wait) for wait in worst.values()),
        figure(daemon.server.memory_bytes("VmHWM") / MIB),
    ]


def measure_isolation(binary: Path) -> None:
    with (
        tempfile.TemporaryDirectory() as scratch,
        running_chroma(Path(scratch) / "chroma") as chroma,
        deployed(binary, chroma, Path(scratch)) as site,
    ):
        random = Random(1)
        vectors = [[random.gauss(0, 1) for _ in range(64)] for _ in range(8000)]
        chroma.fill("texts", heavy.texts(1000, 4500))
        chroma.create_collection("groups", "l2").upsert(heavy.groups(10_000))
        chroma.create_collection("points").upsert([row(f"p{n}", v) for n, v in enumerate(vectors)])
        for part in range(16):
            chroma.fill(f"fat_{part}", [row(f"r{n}", n=n, body="x" * 100_000) for n in range(100)])

        def on_chroma(**limits: int) -> JsonObject:
            backend = {**chroma.backend_config(), "expose_collections": True}
            return {"backends": {"main": backend}, "limits": limits}

        def on_buckets(count: int) -> Callable[[], JsonObject]:
            def config() -> JsonObject:
                files = site.embedded_backend(heavy.buckets(count))
                files["path"] = str(site.folder / files["path"])
                return {"backends": {"main": files}, "tables": heavy.bucket_table(count)}

            return config

        def many(count: int) -> Json:
            return {"params": {"many": [f"u{2 * n}" for n in range(count)]}}

        batch = ", ".join(f"VECTOR {vector}" for vector in vectors[:8])
        mmr = f"SELECT id FROM points USING EMBEDDING BATCH ({batch}) RERANK BY MMR TOPK 2000"
        cases: list[tuple[str, Callable[[], JsonObject], int, str, JsonObject]] = [
            ("A slow regex, deadline 1 s", on_chroma, 1, heavy.SLOW_PATTERN, {"timeout_ms": 1000}),
            ("`NOT IN` 50,000, 200 buckets", on_buckets(200), 1, heavy.LONG_LIST, many(50_000)),
            (
                "`EXPLAIN` of 10,000, 2,000 buckets",
                on_buckets(2000),
                1,
                f"EXPLAIN {heavy.LONG_LIST}",
                many(10_000),
            ),
            ("A batch of 8, MMR, `TOPK 2000`", on_chroma, 1, mmr, {}),
            ("100 clients, 10,000 wide groups each", on_chroma, 100, heavy.WIDE_GROUPS, {}),
            (
                "`MAX` over 160 MB, limit 32 MiB",
                lambda: on_chroma(max_query_bytes=32 * MIB),
                1,
                "SELECT MAX(n) FROM 'fat_*'",
                {},
            ),
        ]
        lines = []
        for label, config, clients, sql, options in with_progress("Isolation", cases):
            with running_daemon(binary, {**config(), "threads": 1}) as daemon:
                lines.append([label, *_under_load(daemon, clients, sql, options)])

    print_section("Isolation", "A new daemon with one event loop for each line.")
    waits = [f"Worst `{path}`, ms" for path in PROBES]
    print_table(["Load", "Answers", "Seconds", *waits, "Peak, MiB"], lines)
