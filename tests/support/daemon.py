"""csqld as a child process on loopback."""

import json
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.http_client import LOOPBACK, HttpClient, Json, JsonObject
from tests.support.process import Server, free_port, pinned, running_server

QUERY_PATH = "/v1/query"


@dataclass(frozen=True)
class Daemon:
    server: Server

    @property
    def http(self) -> HttpClient:
        return self.server.http

    def query(self, sql: str, **options: Json) -> Json:
        """Returns the answer or raises HttpError. Options are request fields, such as `params`."""
        return self.http.call("POST", QUERY_PATH, {"query": sql, **options})


@contextmanager
def running_subcommand(
    binary: Path,
    arguments: Sequence[str],
    *,
    core: int | None = None,
    environment: Mapping[str, str] | None = None,
    ready_path: str = "/readyz",
) -> Iterator[Daemon]:
    """Runs `csqld ARGUMENTS` on a free port: `demo`, say, or `serve --chroma URL`."""
    port = free_port()
    command = [str(binary.resolve()), *arguments, "--listen", f"{LOOPBACK}:{port}"]
    with running_server(pinned(command, core), port, ready_path, environment) as server:
        yield Daemon(server)


@contextmanager
def running_daemon(
    binary: Path,
    config: JsonObject,
    *,
    folder: Path | None = None,
    core: int | None = None,
    environment: Mapping[str, str] | None = None,
    ready_path: str = "/readyz",
) -> Iterator[Daemon]:
    """Serves `config`, written as csqld.json in `folder`.

    The state folder lies beside it unless the config says otherwise. Without a `folder` both are
    temporary, so the daemon starts knowing nothing.
    """
    with tempfile.TemporaryDirectory(prefix="csqld-") as temporary:
        config_path = (folder or Path(temporary)) / "csqld.json"
        config_path.write_text(json.dumps({"state": {"path": "state"}, **config}, indent=2))
        arguments = ["serve", "--config", str(config_path)]
        with running_subcommand(
            binary, arguments, core=core, environment=environment, ready_path=ready_path
        ) as daemon:
            yield daemon
