"""A relay in front of PostgreSQL, which can lose the commit of a change or its reply,
and let another program go first."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from enum import Enum, auto

from tests.support.http_client import LOOPBACK, JsonObject
from tests.support.postgres import Postgres


class Lose(Enum):
    COMMIT = auto()
    REPLY = auto()


@dataclass
class _Connection:
    client: socket.socket
    server: socket.socket
    has_changed_rows: bool = False
    loses_reply: bool = False


class CommitRelay:
    def __init__(self, database: Postgres, listener: socket.socket) -> None:
        self._database = database
        self._listener = listener
        self._faults: list[tuple[Lose, Callable[[], object]] | None] = []
        self._awaited: tuple[bytes, Callable[[], object]] | None = None

    def backend_config(self) -> JsonObject:
        address = f"{LOOPBACK}:{self._listener.getsockname()[1]}"
        url = f"postgresql://postgres@{address}/{self._database.database}?sslmode=disable"
        return {"type": "postgres", "url": url, "space": "l2"}

    def lose(self, what: Lose, first: Callable[[], object] = str, sparing: int = 0) -> None:
        """Calls `first` when the commit comes, and then cuts its connection."""
        self._faults = [*[None] * sparing, (what, first)]

    def before(self, sql: bytes, action: Callable[[], object]) -> None:
        """Holds up the next request with `sql` in it, until `action` has returned."""
        self._awaited = (sql, action)

    def accept(self) -> None:
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._relay, args=(client,), daemon=True).start()

    def _relay(self, client: socket.socket) -> None:
        address = (LOOPBACK, self._database.server.port)
        with suppress(OSError), client, socket.create_connection(address) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection = _Connection(client, server)
            threading.Thread(target=self._pass_replies, args=(connection,), daemon=True).start()
            with suppress(OSError):
                while (data := client.recv(65536)) and self._may_pass(connection, data):
                    server.sendall(data)
            server.shutdown(socket.SHUT_RDWR)

    def _may_pass(self, connection: _Connection, data: bytes) -> bool:
        if self._awaited and self._awaited[0] in data:
            action, self._awaited = self._awaited[1], None
            action()
        connection.has_changed_rows |= b"SET CONSTRAINTS" in data
        if b"COMMIT\0" not in data or not connection.has_changed_rows:
            return True
        connection.has_changed_rows = False
        if not self._faults or not (fault := self._faults.pop(0)):
            return True
        what, first = fault
        first()
        connection.loses_reply = True
        return what is Lose.REPLY

    @staticmethod
    def _pass_replies(connection: _Connection) -> None:
        with suppress(OSError):
            while (data := connection.server.recv(65536)) and not connection.loses_reply:
                connection.client.sendall(data)
        with suppress(OSError):
            connection.client.shutdown(socket.SHUT_RDWR)


@contextmanager
def relaying(database: Postgres) -> Iterator[CommitRelay]:
    with socket.create_server((LOOPBACK, 0)) as listener:
        relay = CommitRelay(database, listener)
        threading.Thread(target=relay.accept, daemon=True).start()
        try:
            yield relay
        finally:
            listener.shutdown(socket.SHUT_RDWR)
