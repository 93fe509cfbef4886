"""Child servers that are waited for when they start and always stopped."""

import os
import socket
import ssl
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from http.client import HTTPException
from pathlib import Path
from typing import TypeVar

from tests.support.http_client import LOOPBACK, HttpClient

REPOSITORY = Path(__file__).resolve().parents[2]

START_TIMEOUT_SECONDS = 60
STOP_TIMEOUT_SECONDS = 15
PATIENCE_SECONDS = 20

T = TypeVar("T")


class StartError(RuntimeError):
    """A server exited or never became ready. The message ends with its log."""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def wait_for(condition: Callable[[], T | None], what: str) -> T:
    """Polls until `condition` gives something true, and returns that."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (outcome := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {PATIENCE_SECONDS} s for {what}")
        time.sleep(0.02)
    return outcome


def children_of(process_id: int) -> list[int]:
    children = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(path.read_text().rpartition(")")[2].split()[1]) == process_id:
                children.append(int(path.parent.name))
    return children


def pinned(command: Sequence[str], core: int | None) -> list[str]:
    """Confines a command to one core. taskset execs it, so the process id stays the command's."""
    return list(command) if core is None else ["taskset", "--cpu-list", str(core), *command]


@dataclass(frozen=True)
class Server:
    process: subprocess.Popen[bytes]
    http: HttpClient
    log_path: Path

    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def wait_for_line(self, *words: str) -> None:
        """A line of the log may be written after the reply that it belongs to."""

        def is_logged() -> bool:
            return any(all(word in line for word in words) for line in self.log().splitlines())

        wait_for(is_logged, f"the log to say {words}")

    def whole_log(self) -> str:
        """Stops the server, so that no line is still to come."""
        self.stop()
        return self.log()

    def memory_bytes(self, field: str) -> int:
        """Reads a size from the kernel: VmRSS is resident now, VmHWM is the peak so far."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        fields = dict(line.split(":", 1) for line in status.splitlines())
        return int(fields[field].split()[0]) * 1024

    def children(self) -> list[int]:
        return children_of(self.process.pid)

    def open_descriptors(self) -> int:
        return len(list(Path(f"/proc/{self.process.pid}/fd").iterdir()))

    def cpu_seconds(self) -> float:
        """User and system time so far, over all threads."""
        after_name = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2]
        user_ticks, system_ticks = map(int, after_name.split()[11:13])
        return (user_ticks + system_ticks) / os.sysconf("SC_CLK_TCK")

    def wait_until_ready(self, path: str) -> None:
        probe = replace(self.http, timeout_seconds=2)
        deadline = time.monotonic() + START_TIMEOUT_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError, HTTPException):
                if probe.request("GET", path).status == 200:
                    return
            time.sleep(0.02)
        status = self.process.returncode
        outcome = f"never answered {path}" if status is None else f"exited with {status}"
        raise StartError(f"{self.process.args!r} {outcome}:\n{self.log()[-4000:]}")

    def stop(self) -> int:
        """Returns the exit status. Stopping twice is harmless."""
        self.process.terminate()
        try:
            return self.process.wait(STOP_TIMEOUT_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()


@contextmanager
def running_server(
    command: Sequence[str],
    port: int,
    ready_path: str,
    environment: Mapping[str, str] | None = None,
    tls: ssl.SSLContext | None = None,
) -> Iterator[Server]:
    """Runs a command that listens on `port`, and yields once `ready_path` answers 200."""
    with tempfile.NamedTemporaryFile(prefix="csqld-", suffix=".log") as log:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=subprocess.STDOUT,
            env={**os.environ, **(environment or {})},
        )
        server = Server(process, HttpClient(port, tls=tls), Path(log.name))
        try:
            server.wait_until_ready(ready_path)
            yield server
        finally:
            server.stop()
