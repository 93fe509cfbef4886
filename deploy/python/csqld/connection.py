"""The DB-API connection: to a running daemon, or to one of its own."""

import math
import os
import weakref
from collections.abc import Generator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypedDict

from csqld.binary import PrivateDaemon
from csqld.cursor import Cursor, warn_caller
from csqld.errors import InterfaceError
from csqld.transport import Transport

if TYPE_CHECKING:
    from typing import Unpack

DEFAULT_URL = "http://127.0.0.1:8710"


class Source(TypedDict, total=False):
    """The flags of `csqld serve` that say what to serve."""

    chroma: str
    config: str | os.PathLike[str]
    postgres: str
    schema: str
    tenant: str
    database: str
    api_key_env: str
    embedder_url: str
    embedder_model: str
    embedder_key_env: str
    sealed: str | Sequence[str]
    writable: bool
    trust_recorded_embedders: bool


def _release(transport: Transport, daemon: PrivateDaemon | None) -> None:
    transport.close()
    if daemon:
        daemon.stop()


class Connection:
    """Each statement takes effect as it runs: there are no transactions."""

    def __init__(
        self, transport: Transport, daemon: PrivateDaemon | None, options: Mapping[str, Any]
    ) -> None:
        self._transport = transport
        self._options = options
        self._has_written = False
        self._finalizer = weakref.finalize(self, _release, transport, daemon)

    @property
    def closed(self) -> bool:
        return not self._finalizer.alive

    def cursor(self) -> Cursor:
        if self.closed:
            raise InterfaceError("the connection is closed")
        return Cursor(self)

    def execute(self, operation: str, parameters: Mapping[str, Any] | None = None) -> Cursor:
        return self.cursor().execute(operation, parameters)

    def commit(self) -> None:
        self._has_written = False

    def rollback(self) -> None:
        if self._has_written:
            self._has_written = False
            warn_caller("nothing was rolled back: csqld has no transactions, so the writes stand")

    def close(self) -> None:
        self._finalizer()

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _ask(self, sql: str, parameters: Mapping[str, Any]) -> Generator[Any, None, None]:
        return self._transport.ask({"query": sql, "params": dict(parameters), **self._options})


def connect(
    url: str | None = None,
    *,
    token: str | None = None,
    ca_file: str | None = None,
    timeout: float | None = None,
    read_only: bool = False,
    **source: "Unpack[Source]",
) -> Connection:
    """Connects to the daemon at `url`; or, given `chroma`, `postgres` or `config`, starts its own.

    `timeout` is the seconds that a statement may take, the reading of its rows included.
    """
    if unknown := source.keys() - Source.__annotations__.keys():
        raise TypeError(f"connect() has no argument {min(unknown)}")
    options: dict[str, Any] = {"read_only": read_only}
    if timeout is not None:
        options["timeout_ms"] = math.ceil(timeout * 1000)
    if not source:
        transport = Transport(
            url or os.environ.get("CSQLD_URL") or DEFAULT_URL,
            token or os.environ.get("CSQLD_TOKEN"),
            ca_file or os.environ.get("CSQLD_CA_FILE") or None,
        )
        return Connection(transport, None, options)
    if url or not (source.get("chroma") or source.get("postgres") or source.get("config")):
        raise InterfaceError("give either the url of a daemon, or chroma, postgres or config")
    if source.get("config") and any(
        value
        for name, value in source.items()
        if name not in ("config", "trust_recorded_embedders")
    ):
        raise InterfaceError("with config, put the other options in the file")
    daemon = PrivateDaemon(source)
    return Connection(Transport(daemon.url, token or daemon.token, None), daemon, options)
