"""Stands in for an OpenAI-compatible embedder: a text that ends in a number n lies at [n, 0]."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager

from tests.support.proxy import Call, Proxy, Response, running_proxy


def embed(call: Call) -> Response | None:
    if (call.method, call.path) != ("POST", "/v1/embeddings"):
        return None
    data = [
        {"index": index, "embedding": [float(text.split()[-1]), 0]}
        for index, text in enumerate(call.body["input"])
    ]
    # Only `index` ties a vector to its text.
    return Response.of({"data": data[::-1]})


@contextmanager
def running_embedder(tls: ssl.SSLContext | None = None) -> Iterator[Proxy]:
    with running_proxy(None, tls=tls) as server:
        server.interceptor = embed
        yield server
