"""A loopback HTTP proxy that records what csqld asks of a backend, and injects faults."""

import json
import select
import socket
import ssl
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import TypeAlias

from tests.support.http_client import LOOPBACK, HttpClient, Json
from tests.support.process import PATIENCE_SECONDS

READS = ("get", "query", "count")
WRITES = ("upsert", "update", "delete")


@dataclass(frozen=True)
class Response:
    status: int
    body: bytes = b'{"error": "Injected", "message": "an injected fault"}'
    headers: Mapping[str, str] = field(default_factory=dict)
    sent_share: float = 1  # of its bytes; if less than all, the connection is then closed

    @staticmethod
    def of(body: Json, status: int = 200) -> "Response":
        return Response(status, json.dumps(body).encode())

    def json(self) -> Json:
        return json.loads(self.body)

    def to_bytes(self) -> bytes:
        headers = {"Content-Type": "application/json", "Content-Length": len(self.body)}
        lines = [f"{name}: {value}\r\n" for name, value in {**headers, **self.headers}.items()]
        whole = f"HTTP/1.1 {self.status} Proxied\r\n{''.join(lines)}\r\n".encode() + self.body
        return whole[: int(len(whole) * self.sent_share)]


NO_REPLY = Response(200, sent_share=0)


@dataclass
class Call:
    method: str
    path: str
    headers: Message
    body: Json
    collection: str | None
    connection: socket.socket
    rows: int = 0  # that Chroma returned

    @property
    def operation(self) -> str:
        """The path's last word, such as `get`, `upsert` or `collections`."""
        return self.path.partition("?")[0].rpartition("/")[2]

    def is_abandoned(self) -> bool:
        """Whether the caller has closed the connection without waiting for the reply."""
        try:
            readable, _, _ = select.select([self.connection], [], [], 0)
            return bool(readable) and not self.connection.recv(1, socket.MSG_PEEK)
        except (OSError, ValueError):
            return True


# Runs before a call is passed on, on that call's own thread. A response stands in for Chroma's.
Interceptor: TypeAlias = Callable[[Call], Response | None]


class Proxy(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self, upstream: HttpClient | None, port: int, tls: ssl.SSLContext | None) -> None:
        super().__init__((LOOPBACK, port), _Handler)
        if tls:
            self.socket = tls.wrap_socket(
                self.socket, server_side=True, do_handshake_on_connect=False
            )
        self.url = f"{'https' if tls else 'http'}://{LOOPBACK}:{self.server_port}"
        self.upstream = upstream
        self.calls: list[Call] = []
        self.interceptor: Interceptor | None = None
        self.names_by_id: dict[str, str] = {}
        self.connections: set[socket.socket] = set()
        self.mistakes: list[Exception] = []

    def forward(self, call: Call) -> Response:
        if self.upstream is None:
            return Response(404)
        reply = self.upstream.request(call.method, call.path, call.body)
        if reply.status == 200 and call.operation == "collections":
            described = reply.json()
            for collection in described if isinstance(described, list) else [described]:
                self.names_by_id[collection["id"]] = collection["name"]
        elif reply.status == 200 and call.operation in ("get", "query"):
            ids = reply.json()["ids"]
            call.rows = len(ids) if call.operation == "get" else sum(map(len, ids))
        return Response(reply.status, reply.body)

    @contextmanager
    def recording(self, operations: tuple[str, ...] | None = READS) -> Iterator[list[Call]]:
        """Yields a list that, once the block ends, holds the calls made during it."""
        start = len(self.calls)
        recorded: list[Call] = []
        yield recorded
        recorded += [c for c in self.calls[start:] if not operations or c.operation in operations]

    @contextmanager
    def intercepting(self, interceptor: Interceptor) -> Iterator[None]:
        before, self.interceptor = self.interceptor, interceptor
        try:
            yield
        finally:
            self.interceptor = before

    @contextmanager
    def holding(self, matches: Callable[[Call], bool]) -> Iterator[list[Call]]:
        """Keeps matching calls waiting until the block ends. The list grows as they arrive."""
        held: list[Call] = []
        released = threading.Event()

        def hold(call: Call) -> Response | None:
            if not matches(call):
                return None
            held.append(call)
            released.wait(2 * PATIENCE_SECONDS)
            return NO_REPLY if call.is_abandoned() else None

        try:
            with self.intercepting(hold):
                yield held
        finally:
            released.set()

    def close_connections(self) -> None:
        """What a restart of the backend does to the connections that csqld keeps."""
        for connection in list(self.connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Proxy

    def handle(self) -> None:
        self.server.connections.add(self.connection)
        try:
            super().handle()
        except OSError:
            pass  # the caller left, or refused the certificate
        except Exception as mistake:
            self.server.mistakes.append(mistake)
        finally:
            self.server.connections.discard(self.connection)

    def relay(self) -> None:
        proxy = self.server
        length = int(self.headers.get("Content-Length", 0))
        raw = self.rfile.read(length)
        if len(raw) < length:
            raise ConnectionResetError
        name_or_id = self.path.partition("/collections/")[2].partition("/")[0]
        collection = proxy.names_by_id.get(name_or_id, name_or_id) or None
        body = json.loads(raw) if raw else None
        call = Call(self.command, self.path, self.headers, body, collection, self.connection)
        proxy.calls.append(call)
        interceptor = proxy.interceptor
        response = (interceptor(call) if interceptor else None) or proxy.forward(call)
        self.close_connection = response.sent_share < 1
        self.wfile.write(response.to_bytes())

    do_GET = do_POST = do_PUT = do_DELETE = relay  # noqa: N815


@contextmanager
def running_proxy(
    upstream: HttpClient | None, port: int = 0, tls: ssl.SSLContext | None = None
) -> Iterator[Proxy]:
    """Without an `upstream`, only an interceptor answers. Raises what an interceptor raised."""
    with Proxy(upstream, port, tls) as proxy:
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
            proxy.close_connections()
    if proxy.mistakes:
        raise proxy.mistakes[0]
