"""csqld as a child process on loopback."""

import json
import ssl
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from tests.support.http_client import LOOPBACK, HttpClient, HttpError, Json, JsonObject, Reply
from tests.support.process import Server, free_port, pinned, running_server

QUERY_PATH = "/v1/query"


def json_lines(rows: Sequence[JsonObject]) -> str:
    return "".join(json.dumps(row) + "\n" for row in rows)


@dataclass(frozen=True)
class Daemon:
    server: Server
    headers: Mapping[str, str] = field(default_factory=dict)

    @property
    def http(self) -> HttpClient:
        return self.server.http

    def with_headers(self, headers: Mapping[str, str]) -> "Daemon":
        """The same daemon, as seen by a client that adds `headers` to every request."""
        return replace(self, headers={**self.headers, **headers})

    def with_token(self, token: str) -> "Daemon":
        return self.with_headers({"Authorization": f"Bearer {token}"})

    def request(self, method: str, path: str, body: Json = None) -> Reply:
        return self.http.request(method, path, body, self.headers)

    def send(self, sql: str, **options: Json) -> Reply:
        """Returns the reply whatever its status. Options are request fields, such as `params`."""
        return self.request("POST", QUERY_PATH, {"query": sql, **options})

    def query(self, sql: str, **options: Json) -> Json:
        """Returns the answer or raises HttpError."""
        return self._expect(200, sql, options)

    def error(self, status: int, sql: str, **options: Json) -> Json:
        """Returns the error of a query that must fail with `status`, or raises HttpError."""
        return self._expect(status, sql, options)["error"]

    def rows(self, sql: str, **options: Json) -> list[JsonObject]:
        return list(self.query(sql, **options)["rows"])

    def ids(self, sql: str, **options: Json) -> list[Json]:
        return [row["id"] for row in self.rows(sql, **options)]

    def plan(self, sql: str, **options: Json) -> Json:
        return self.query(f"EXPLAIN {sql}", **options)["plan"]

    def would_ask(self, sql: str) -> list[str]:
        return sorted(each["name"] for each in self.plan(sql)["collections"] if each["queried"])

    def needs_repartition(self, table: str) -> bool:
        flags = {row["name"]: row["needs_repartition"] for row in self.rows("SHOW TABLES")}
        return bool(flags[table])

    def write(self, table: str, rows: Sequence[JsonObject]) -> Reply:
        return self.request("POST", f"/v1/tables/{table}/rows", json_lines(rows))

    def _expect(self, status: int, sql: str, options: JsonObject) -> Json:
        reply = self.send(sql, **options)
        if reply.status != status:
            raise HttpError(f"{sql[:2000]}\ngot {reply.status}, not {status}: {reply.text[:2000]}")
        return reply.json()


@contextmanager
def running_subcommand(
    binary: Path,
    arguments: Sequence[str],
    *,
    core: int | None = None,
    environment: Mapping[str, str] | None = None,
    ready_path: str = "/readyz",
    tls: ssl.SSLContext | None = None,
) -> Iterator[Daemon]:
    """Runs `csqld ARGUMENTS` on a free port: `demo`, say, or `serve --chroma URL`."""
    port = free_port()
    command = [str(binary.resolve()), *arguments, "--listen", f"{LOOPBACK}:{port}"]
    with running_server(pinned(command, core), port, ready_path, environment, tls) as server:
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
