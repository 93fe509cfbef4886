"""A Chroma database, a proxy before it, and daemons that share a config file and a state folder."""

import json
import signal
import ssl
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.chroma import Chroma
from tests.support.daemon import Daemon, json_lines, running_subcommand
from tests.support.http_client import Json, JsonObject
from tests.support.postgres import Postgres
from tests.support.proxy import Proxy, running_proxy

# Keeps background checks out of the calls that a test counts.
NO_REFRESH_MS = 3_600_000


def row(
    row_id: str, vector: Sequence[float] = (0, 1), document: str | None = None, **metadata: Json
) -> JsonObject:
    return {"id": row_id, "document": document, "metadata": metadata, "embedding": list(vector)}


@dataclass(frozen=True)
class Deployment:
    binary: Path
    chroma: Chroma
    proxy: Proxy
    folder: Path
    cleanup: ExitStack

    @property
    def config_path(self) -> Path:
        return self.folder / "csqld.json"

    @property
    def state_folder(self) -> Path:
        return self.folder / "state"

    def backend(self, **settings: Json) -> JsonObject:
        """The database, reached through the proxy, as an entry of `backends`."""
        return {**self.chroma.backend_config(), "url": self.proxy.url, **settings}

    def embedded_backend(
        self, collections: Mapping[str, Sequence[JsonObject]], space: str = "l2"
    ) -> JsonObject:
        folder = self.folder / f"data-{space}"
        folder.mkdir(exist_ok=True)
        for name, rows in collections.items():
            (folder / f"{name}.jsonl").write_text(json_lines(rows))
        return {"type": "embedded", "path": folder.name, "space": space}

    def configure(
        self, tables: JsonObject, backend: JsonObject | None = None, **settings: Json
    ) -> None:
        """Writes the config file, without the settings that are None.

        `backend` adds to the settings of the one backend, `main`.
        """
        config = {
            "state": {"path": self.state_folder.name},
            "refresh_ms": NO_REFRESH_MS,
            "backends": {"main": self.backend(**(backend or {}))},
            "tables": tables,
            **settings,
        }
        draft = self.config_path.with_suffix(".draft")
        draft.write_text(json.dumps({k: v for k, v in config.items() if v is not None}, indent=2))
        draft.replace(self.config_path)

    def start(
        self,
        ready_path: str = "/readyz",
        environment: Mapping[str, str] | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> Daemon:
        arguments = ["serve", "--config", str(self.config_path)]
        running = running_subcommand(
            self.binary, arguments, ready_path=ready_path, environment=environment, tls=tls
        )
        daemon = self.cleanup.enter_context(running)
        self.cleanup.callback(_stop_cleanly, daemon)
        return daemon

    def serve(
        self, tables: JsonObject, backend: JsonObject | None = None, **settings: Json
    ) -> Daemon:
        self.configure(tables, backend, **settings)
        return self.start()

    def serve_postgres(self, postgres: Postgres, **backend: Json) -> Daemon:
        """Every table of that database, and no Chroma."""
        config = postgres.backend_config(expose_collections=True, writable=True, **backend)
        return self.serve({}, backends={"main": config})


def _stop_cleanly(daemon: Daemon) -> None:
    """Fails on a crash or a hang, even one that no query showed. A test may have killed it."""
    killed_by_test = daemon.server.process.poll() == -signal.SIGKILL
    status = daemon.server.stop()
    log = daemon.server.log()[-4000:]
    print(log)
    if status != 0 and not killed_by_test:
        raise RuntimeError(f"csqld exited with {status}:\n{log}")


@contextmanager
def deployed(binary: Path, chroma: Chroma, folder: Path) -> Iterator[Deployment]:
    with running_proxy(chroma.http) as proxy, ExitStack() as cleanup:
        yield Deployment(binary, chroma, proxy, folder, cleanup)
