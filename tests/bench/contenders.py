"""Ways to answer a query over Chroma. Each decodes whole rows and returns ids."""

import asyncio
import heapq
from collections.abc import Sequence
from operator import itemgetter
from typing import Protocol

import aiohttp
import orjson

from tests.bench.debian import ROUTING_KEY, TABLE, DebianIndex
from tests.bench.report import BenchmarkError
from tests.bench.workloads import CHROMASQL, CSQLD, ONE, PLAIN, Query
from tests.support.chroma import Chroma
from tests.support.daemon import QUERY_PATH, Daemon
from tests.support.http_client import LOOPBACK, HttpError, Json, JsonObject


class Contender(Protocol):
    name: str

    async def answer(self, query: Query) -> list[str]: ...


class DaemonClient:
    """Uses the plain client's HTTP session and JSON library, so that neither gains by them."""

    name = CSQLD

    def __init__(self, session: aiohttp.ClientSession, daemon: Daemon) -> None:
        self._session = session
        self._url = daemon.http.url + QUERY_PATH

    async def answer(self, query: Query) -> list[str]:
        reply = await _post(self._session, self._url, {"query": query.sql})
        return [row["id"] for row in reply["rows"]]


class BareDaemonClient:
    """Speaks HTTP on a socket of its own, so that it costs as little as a database's driver."""

    name = f"{CSQLD}, bare socket"

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    async def answer(self, query: Query) -> list[str]:
        body = orjson.dumps({"query": query.sql})
        request = f"POST {QUERY_PATH} HTTP/1.1\r\nHost: {LOOPBACK}\r\nContent-Length: {len(body)}"
        self._writer.write(f"{request}\r\n\r\n".encode() + body)
        head = await self._reader.readuntil(b"\r\n\r\n")
        length = int(head.partition(b"Content-Length:")[2].split()[0])
        return [row["id"] for row in orjson.loads(await self._reader.readexactly(length))["rows"]]


class PlainClient:
    """What a careful programmer writes without a router.

    It knows the section map and the collections' ids, keeps its connections alive, and asks every
    routed collection at once, with the whole filter, for whole rows.
    """

    name = PLAIN

    def __init__(self, session: aiohttp.ClientSession, chroma: Chroma, index: DebianIndex) -> None:
        self._session = session
        self._collection_of_section = index.collection_of_section
        self._url_of_collection = {
            name: chroma.http.url + chroma.collection(name).path for name in index.collections
        }

    async def answer(self, query: Query) -> list[str]:
        ask = self._get if query.vector is None else self._search
        answers = await asyncio.gather(*(ask(url, query) for url in self._route(query)))
        ranked = (row for rows in answers for row in rows)
        return [id_ for _, id_ in heapq.nsmallest(query.limit, ranked, key=itemgetter(0))]

    def _route(self, query: Query) -> Sequence[str]:
        if section := query.equalities.get(ROUTING_KEY):
            return [self._url_of_collection[self._collection_of_section[section]]]
        return list(self._url_of_collection.values())

    async def _search(self, url: str, query: Query) -> list[tuple[float, str]]:
        request = {
            "query_embeddings": [query.vector],
            "n_results": query.limit,
            "where": query.equalities or None,
            "include": ["distances", "documents", "metadatas"],
        }
        reply = await _post(self._session, f"{url}/query", request)
        return list(zip(reply["distances"][0], reply["ids"][0], strict=True))

    async def _get(self, url: str, query: Query) -> list[tuple[float, str]]:
        # One read suffices: no collection here is near the 32,766 rows at which Chroma fails.
        request = {
            "ids": [query.id] if query.id else None,
            "where": query.equalities or None,
            "include": ["documents", "metadatas"],
        }
        reply = await _post(self._session, f"{url}/get", request)
        rows = zip(reply["metadatas"], reply["ids"], strict=True)
        key = query.largest_by
        return [(-metadata[key] if key else 0, id_) for metadata, id_ in rows]


class OneCollection(PlainClient):
    """Every row in one collection, on a Chroma of its own."""

    name = ONE

    def __init__(self, session: aiohttp.ClientSession, chroma: Chroma) -> None:
        self._session = session
        self._url = chroma.http.url + chroma.collection(TABLE).path

    def _route(self, query: Query) -> Sequence[str]:
        return [self._url]


class ChromaSqlPeer:
    """The Python package chromasql, with its own router and its adapter for Chroma's client."""

    name = CHROMASQL

    def __init__(self, chroma_client: object, index: DebianIndex) -> None:
        try:
            from chromasql.adapters import MetadataFieldRouter, SimpleAsyncClientAdapter
            from chromasql.multi_collection import execute_multi_collection
        except ModuleNotFoundError as error:
            raise BenchmarkError(
                f"{error}: run `pip install --no-deps -r tests/bench/requirements-peer.txt`, "
                "or pass `--without chromasql`"
            ) from error
        self._execute = execute_multi_collection
        self._router = MetadataFieldRouter(_query_config(index), field_path=(ROUTING_KEY,))
        self._provider = SimpleAsyncClientAdapter(chroma_client, index.collections)

    @classmethod
    async def connect(cls, chroma: Chroma, index: DebianIndex) -> "ChromaSqlPeer":
        import chromadb.config  # Takes a second, which a run without the peer need not spend.

        settings = chromadb.config.Settings(anonymized_telemetry=False)
        client = await chromadb.AsyncHttpClient(LOOPBACK, chroma.http.port, settings=settings)
        return cls(client, index)

    async def answer(self, query: Query) -> list[str]:
        result = await self._execute(f"{query.sql};", self._router, self._provider)
        return [row["id"] for row in result.rows]


def _query_config(index: DebianIndex) -> JsonObject:
    sections = index.collection_of_section.items()
    return {
        "model_to_collections": {section: {"collections": [name]} for section, name in sections},
        "collection_to_models": {
            name: [section for section, holder in sections if holder == name]
            for name in index.collections
        },
    }


async def _post(session: aiohttp.ClientSession, url: str, request: JsonObject) -> Json:
    headers = {"Content-Type": "application/json"}
    async with session.post(url, data=orjson.dumps(request), headers=headers) as response:
        body = await response.read()
    if response.status != 200:
        raise HttpError(f"POST {url} answered {response.status}: {body[:2000]!r}")
    return orjson.loads(body)
