"""Sends a statement over HTTP, and gives back the lines of its answer as they arrive."""

import http.client
import json
import os
import select
import socket
import ssl
from collections.abc import Generator, Iterator, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from csqld.errors import InterfaceError, OperationalError, error_from
from csqld.parameters import encode_request

SECONDS_TO_CONNECT = 10


def _has_ended(link: http.client.HTTPConnection) -> bool:
    if link.sock is None:
        return True
    poll = select.poll()
    poll.register(link.sock, select.POLLIN)
    return bool(poll.poll(0))


class Transport:
    """No request is sent twice, as an UPDATE may have run though its answer was lost."""

    def __init__(self, url: str, token: str | None, ca_file: str | None) -> None:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        try:
            self._host, self._port = parts.hostname or "", parts.port
        except ValueError as error:
            raise InterfaceError(f"the URL is malformed: {error}") from None
        if parts.scheme not in ("http", "https") or not self._host:
            raise InterfaceError("the URL must begin with http:// or https://, and name a host")
        self._name = parts.netloc.rpartition("@")[2]
        self._path = parts.path.rstrip("/") + "/v1/query?format=arrays"
        self._tls = ssl.create_default_context(cafile=ca_file) if parts.scheme == "https" else None
        self._headers = {"Content-Type": "application/json"}
        if token := (token or "").strip():
            if not (token.isascii() and token.isprintable()):
                raise InterfaceError("the token holds a character that a header cannot")
            self._headers["Authorization"] = f"Bearer {token}"
        self._process = os.getpid()
        self._idle: list[http.client.HTTPConnection] = []
        self._busy: set[http.client.HTTPConnection] = set()

    def ask(self, request: Mapping[str, Any]) -> Generator[Any, None, None]:
        """A list is a row, and a dict is about the answer. Closing this cancels the statement."""
        body = encode_request(request)
        link = self._take_link()
        self._busy.add(link)
        is_whole = False
        try:
            last = yield from self._exchange(link, body)
            is_whole = True
        except (OSError, http.client.HTTPException) as error:
            raise OperationalError(f"no whole answer from csqld at {self._name}: {error}") from None
        finally:
            self._busy.discard(link)
            if is_whole:
                self._idle.append(link)
            else:
                link.close()
        yield last

    def close(self) -> None:
        self._forget_inherited_links()
        for link in [*self._busy]:
            # Its reader closes it, perhaps on another thread.
            if link.sock is not None:
                with suppress(OSError):
                    link.sock.shutdown(socket.SHUT_RDWR)
        while self._idle:
            self._idle.pop().close()

    def _forget_inherited_links(self) -> None:
        if self._process != os.getpid():
            self._process, self._idle, self._busy = os.getpid(), [], set()

    def _take_link(self) -> http.client.HTTPConnection:
        self._forget_inherited_links()
        with suppress(IndexError):
            while _has_ended(link := self._idle.pop()):
                link.close()
            return link
        if self._tls:
            return http.client.HTTPSConnection(
                self._host, self._port, timeout=SECONDS_TO_CONNECT, context=self._tls
            )
        return http.client.HTTPConnection(self._host, self._port, timeout=SECONDS_TO_CONNECT)

    def _exchange(self, link: http.client.HTTPConnection, body: bytes) -> Generator[Any, None, Any]:
        """Yields all but the last line, which it returns."""
        if link.sock is None:
            link.connect()
        link.sock.settimeout(None)  # The deadline is the daemon's to keep.
        # A body that is too large is refused before it has all been sent.
        with suppress(BrokenPipeError, ConnectionResetError):
            link.request("POST", self._path, body, self._headers)
        with link.getresponse() as response:
            for line in self._lines(response):
                if isinstance(line, dict) and "stats" in line:
                    response.read()
                    return line
                yield line
        raise http.client.HTTPException("it ended early")

    def _lines(self, response: http.client.HTTPResponse) -> Iterator[Any]:
        for text in response:
            try:
                line = json.loads(text)
            except ValueError:
                line = None
            report = line.get("error") if isinstance(line, dict) else None
            if isinstance(report, dict) and "code" in report:
                raise error_from(report)
            if response.status != 200:
                break
            if line is None:
                raise http.client.HTTPException("it is cut short, or is not JSON")
            yield line
        if response.status != 200:
            raise OperationalError(
                f"{self._name} answered {response.status}, and not as csqld does;"
                " if it is a Chroma, give its URL as chroma"
            )
