"""A small blocking HTTP client for servers on loopback."""

import json
import ssl
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from email.message import Message
from http.client import HTTPConnection, HTTPResponse, HTTPSConnection
from typing import Any, TypeAlias

LOOPBACK = "127.0.0.1"

Json: TypeAlias = Any
JsonObject: TypeAlias = dict[str, Any]


class HttpError(RuntimeError):
    """A server answered with a status that the caller did not expect."""


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Message
    body: bytes

    @property
    def text(self) -> str:
        return self.body.decode()

    def json(self) -> Json:
        return json.loads(self.body)


@dataclass(frozen=True)
class HttpClient:
    """Opens a connection per request, so it is safe across threads and server restarts."""

    port: int
    timeout_seconds: float = 300
    tls: ssl.SSLContext | None = None

    @property
    def url(self) -> str:
        return f"{'https' if self.tls else 'http'}://{LOOPBACK}:{self.port}"

    def connect(self) -> HTTPConnection:
        if self.tls:
            return HTTPSConnection(
                LOOPBACK, self.port, timeout=self.timeout_seconds, context=self.tls
            )
        return HTTPConnection(LOOPBACK, self.port, timeout=self.timeout_seconds)

    @contextmanager
    def stream(
        self,
        method: str,
        path: str,
        body: Json = None,
        headers: Mapping[str, str] | None = None,
    ) -> Iterator[HTTPResponse]:
        """Yields the unread response. Text and bytes go as they are, any other body as JSON."""
        all_headers = dict(headers or {})
        if isinstance(body, str):
            body = body.encode()
        elif body is not None and not isinstance(body, bytes):
            body = json.dumps(body).encode()
            all_headers.setdefault("Content-Type", "application/json")
        with closing(self.connect()) as connection:
            connection.request(method, path, body, all_headers)
            yield connection.getresponse()

    def request(
        self,
        method: str,
        path: str,
        body: Json = None,
        headers: Mapping[str, str] | None = None,
    ) -> Reply:
        """Returns the reply whatever its status."""
        with self.stream(method, path, body, headers) as response:
            return Reply(response.status, response.headers, response.read())

    def call(self, method: str, path: str, body: Json = None) -> Json:
        """Returns the decoded reply, and raises HttpError unless it is a success."""
        reply = self.request(method, path, body)
        if not 200 <= reply.status < 300:
            raise HttpError(f"{method} {path} answered {reply.status}: {reply.text[:2000]}")
        return reply.json()
