"""The router's own cost: csqld beside nginx as a proxy, before a backend that does no work."""

import os
import uuid
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from tests.bench.nginx import running_canned_backend, running_proxy
from tests.bench.report import (
    BenchmarkError,
    figure,
    print_section,
    print_table,
    verdict,
    with_progress,
)
from tests.bench.wrk import Endpoint, Load, apply_load
from tests.support.chroma import COLLECTIONS_PATH, DATABASE_PATH
from tests.support.daemon import QUERY_PATH, Daemon, running_daemon
from tests.support.http_client import Json, JsonObject

THROUGHPUT_TARGET = 0.6
EXTRA_LATENCY_TARGET_US = 50

CONNECTIONS = 32
SECONDS_PER_LOAD = 2
DEFAULT_ROUNDS = 3

DIRECT, NGINX, CSQLD = "The backend itself", "nginx", "csqld"

ID_OF_COLLECTION = {f"shelf_{number:02}": str(uuid.UUID(int=number + 1)) for number in range(37)}
SHELF = "shelf_07"
# Fewer than the limit: the backend ignores offsets, so only a short page can end a read.
REPLY_ROWS = 5
SQL = f"SELECT id, document, metadata FROM items WHERE shelf = '{SHELF}' LIMIT 10"
GET_PATH = f"{COLLECTIONS_PATH}/{ID_OF_COLLECTION[SHELF]}/get"
GET_REQUEST = {"where": {"shelf": SHELF}, "limit": 10, "include": ["documents", "metadatas"]}


def measure_overhead(binary: Path, rounds: int | None) -> None:
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        raise BenchmarkError("measuring overhead takes two cores")
    # Neighbouring numbers can be two threads of one physical core.
    router_core, load_core = cores[0], cores[-1]

    with ExitStack() as stack:
        backend = stack.enter_context(running_canned_backend(_canned_replies(), load_core))
        proxy = stack.enter_context(running_proxy(backend, router_core))
        endpoints = {
            DIRECT: Endpoint(backend, GET_PATH, GET_REQUEST),
            NGINX: Endpoint(proxy, GET_PATH, GET_REQUEST),
        }
        config = _daemon_config(backend.http.url)
        daemon = stack.enter_context(running_daemon(binary, config, core=router_core))
        _check_one_call_answers(daemon)
        endpoints[CSQLD] = Endpoint(daemon.server, QUERY_PATH, {"query": SQL})
        loads = _load_in_turns(endpoints, rounds or DEFAULT_ROUNDS, load_core)
    _print_loads(loads)


def _load_in_turns(endpoints: dict[str, Endpoint], rounds: int, core: int) -> dict[str, Load]:
    """Throughput and CPU come from many connections; latency from one, where nothing queues."""
    names = list(endpoints)
    turns = [names[(start + i) % len(names)] for start in range(rounds) for i in range(len(names))]
    busy: dict[str, list[Load]] = {name: [] for name in names}
    quiet: dict[str, list[Load]] = {name: [] for name in names}
    for name in with_progress("Overhead", turns):
        for loads, connections in ((busy, CONNECTIONS), (quiet, 1)):
            loads[name].append(
                apply_load(
                    endpoints[name], connections=connections, seconds=SECONDS_PER_LOAD, core=core
                )
            )
    return {
        name: Load(
            requests_per_second=median(load.requests_per_second for load in busy[name]),
            median_us=median(load.median_us for load in quiet[name]),
            cpu_us_per_request=median(load.cpu_us_per_request for load in busy[name]),
        )
        for name in names
    }


def _print_loads(loads: dict[str, Load]) -> None:
    print_section(
        "Router overhead",
        f"A keyed query over {len(ID_OF_COLLECTION)} collections that makes one backend call for "
        f"{REPLY_ROWS} rows. The router has one core; wrk and a canned backend share another.",
    )
    headings = [f"Requests/s, {CONNECTIONS} connections", "CPU µs each", "Median µs, 1 connection"]
    rows = [
        [name, *map(figure, (load.requests_per_second, load.cpu_us_per_request, load.median_us))]
        for name, load in loads.items()
    ]
    print_table(["Through", *headings], rows)
    share = loads[CSQLD].requests_per_second / loads[NGINX].requests_per_second
    extra_us = loads[CSQLD].median_us - loads[NGINX].median_us
    print(
        f"csqld has {share:.2f} of nginx's throughput "
        f"(at least {THROUGHPUT_TARGET}: {verdict(share >= THROUGHPUT_TARGET)}) "
        f"and {extra_us:+.0f} µs at the median "
        f"(at most {EXTRA_LATENCY_TARGET_US}: {verdict(extra_us <= EXTRA_LATENCY_TARGET_US)}).",
        end="\n\n",
    )


def _check_one_call_answers(daemon: Daemon) -> None:
    daemon.query(SQL)  # A first query may also have to look up its collection.
    answer = daemon.query(SQL)
    if answer["row_count"] != REPLY_ROWS or answer["stats"]["backend_requests"] != 1:
        raise BenchmarkError(f"expected {REPLY_ROWS} rows from one backend call, got {answer}")


def _daemon_config(backend_url: str) -> JsonObject:
    rule = {"type": "map", "key": "shelf", "values": {name: [name] for name in ID_OF_COLLECTION}}
    return {
        "backends": {"main": {"type": "chroma", "url": backend_url}},
        "tables": {"items": {"backend": "main", "routing": [rule]}},
    }


def _canned_replies() -> dict[str, Json]:
    space = {"hnsw": {"space": "cosine"}}
    collections = [
        {"id": id_, "name": name, "dimension": 2, "configuration_json": space}
        for name, id_ in ID_OF_COLLECTION.items()
    ]
    rows = range(REPLY_ROWS)
    return {
        "/api/v2/heartbeat": {"nanosecond heartbeat": 0},
        f"{DATABASE_PATH}/collections_count": len(collections),
        COLLECTIONS_PATH: collections,
        **{f"{COLLECTIONS_PATH}/{entry['name']}": entry for entry in collections},
        **{f"{COLLECTIONS_PATH}/{id_}/count": REPLY_ROWS for id_ in ID_OF_COLLECTION.values()},
        GET_PATH: {
            "ids": [f"item-{row}" for row in rows],
            "embeddings": None,
            "documents": [f"Item {row} of the catalogue, described in a line" for row in rows],
            "uris": None,
            "metadatas": [{"shelf": SHELF, "price": 10 + row, "in_stock": True} for row in rows],
            "include": GET_REQUEST["include"],
        },
    }
