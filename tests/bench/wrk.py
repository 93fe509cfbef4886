"""Puts a server under load with wrk for a few seconds."""

import json
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from tests.bench.report import BenchmarkError
from tests.support.http_client import JsonObject
from tests.support.process import Server, pinned

SCRIPT = Path(__file__).with_name("wrk.lua")


@dataclass(frozen=True)
class Endpoint:
    server: Server
    path: str
    request: JsonObject


@dataclass(frozen=True)
class Load:
    requests_per_second: float
    median_us: float
    cpu_us_per_request: float


def apply_load(endpoint: Endpoint, *, connections: int, seconds: int, core: int) -> Load:
    if shutil.which("wrk") is None:
        raise BenchmarkError("no `wrk` command: install the Debian package wrk")
    url = endpoint.server.http.url + endpoint.path
    options = ["--threads=1", f"--connections={connections}", f"--duration={seconds}s"]
    command = ["wrk", *options, f"--script={SCRIPT}", url, "--", json.dumps(endpoint.request)]

    cpu_before = endpoint.server.cpu_seconds()
    run = subprocess.run(
        pinned(command, core), capture_output=True, text=True, timeout=seconds + 30, check=False
    )
    if run.returncode != 0:
        raise BenchmarkError(f"wrk failed on {url}: {run.stderr}")
    cpu_seconds = endpoint.server.cpu_seconds() - cpu_before

    result = json.loads(run.stdout.splitlines()[-1])
    if result["failures"] or not result["requests"]:
        raise BenchmarkError(f"requests to {url} failed under load:\n{run.stdout}")
    return Load(
        requests_per_second=result["requests"] / result["duration_us"] * 1e6,
        median_us=result["median_us"],
        cpu_us_per_request=cpu_seconds / result["requests"] * 1e6,
    )
