"""HTTP byte by byte, for what a well-behaved client library will not send."""

import socket
from contextlib import suppress
from http.client import HTTPResponse
from pathlib import Path

from tests.support.daemon import QUERY_PATH, Daemon
from tests.support.http_client import LOOPBACK, Reply
from tests.support.process import PATIENCE_SECONDS, wait_for


def connect(daemon: Daemon) -> socket.socket:
    return socket.create_connection((LOOPBACK, daemon.http.port), PATIENCE_SECONDS)


def head(*headers: str, path: str = QUERY_PATH) -> bytes:
    return "\r\n".join([f"POST {path} HTTP/1.1", f"Host: {LOOPBACK}", *headers, "", ""]).encode()


def post(sql: str, *headers: str, path: str = QUERY_PATH) -> bytes:
    return head(f"Content-Length: {len(sql.encode())}", *headers, path=path) + sql.encode()


def wait_until_read(connection: socket.socket) -> None:
    """Until the daemon has taken from its socket all that was sent."""
    ports = {f"{port:04X}" for _, port in (connection.getsockname(), connection.getpeername())}

    def queues_are_empty() -> bool:
        sockets = (line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:])
        return all(
            queues == "00000000:00000000"
            for _, near, far, _, queues, *_ in sockets
            if {near[-4:], far[-4:]} == ports
        )

    wait_for(queues_are_empty, "the daemon to read the request")


def read_reply(connection: socket.socket) -> Reply:
    with HTTPResponse(connection) as response:
        response.begin()
        return Reply(response.status, response.headers, response.read())


def read_until_closed(connection: socket.socket) -> bytes:
    """Raises TimeoutError if the daemon keeps the connection open."""
    received = b""
    with suppress(ConnectionResetError):
        while more := connection.recv(1 << 16):
            received += more
    return received
