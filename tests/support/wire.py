"""HTTP byte by byte, for what a well-behaved client library will not send."""

import socket
from contextlib import suppress
from http.client import HTTPResponse

from tests.support.daemon import QUERY_PATH, Daemon
from tests.support.http_client import LOOPBACK, Reply
from tests.support.process import PATIENCE_SECONDS


def connect(daemon: Daemon) -> socket.socket:
    return socket.create_connection((LOOPBACK, daemon.http.port), PATIENCE_SECONDS)


def head(*headers: str, path: str = QUERY_PATH) -> bytes:
    return "\r\n".join([f"POST {path} HTTP/1.1", f"Host: {LOOPBACK}", *headers, "", ""]).encode()


def post(sql: str, *headers: str, path: str = QUERY_PATH) -> bytes:
    return head(f"Content-Length: {len(sql.encode())}", *headers, path=path) + sql.encode()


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
