"""A writable table, hashed on `owner`, for the tests that write rows and change layouts."""

from collections.abc import Sequence
from operator import itemgetter

from tests.support.buckets import bucket_of
from tests.support.chroma import Chroma
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, row
from tests.support.http_client import Json, JsonObject

REBUILD = "REBUILD TABLE notes WITH repartition = TRUE"


def hashed(buckets: int, key: str = "owner", **settings: Json) -> JsonObject:
    rule = {"type": "hash", "keys": [key], "buckets": [f"notes_{n}" for n in range(buckets)]}
    return {"notes": {"writable": True, "space": "l2", "routing": [rule], **settings}}


def some(count: int) -> list[JsonObject]:
    return [
        row(f"n{n:03}", (n, 0.5), f"note {n}", owner=f"user{n}", n=n, tags=["a", f"t{n}"])
        for n in range(count)
    ]


def home_of(note: JsonObject, buckets: int) -> str:
    return f"notes_{bucket_of([note['metadata']['owner']], buckets)}"


def owner_in(bucket: int, buckets: int) -> str:
    return next(f"owner{n}" for n in range(1000) if bucket_of([f"owner{n}"], buckets) == bucket)


def by_id(rows: Sequence[JsonObject]) -> list[JsonObject]:
    return sorted(rows, key=itemgetter("id"))


def placement(rows: Sequence[JsonObject], buckets: int) -> dict[str, list[JsonObject]]:
    """Where the rows belong, in the form that `stored` has."""
    homes = {home_of(note, buckets) for note in rows}
    return {
        home: by_id([note for note in rows if home_of(note, buckets) == home]) for home in homes
    }


def stored(chroma: Chroma) -> dict[str, list[JsonObject]]:
    """The rows of each collection that has any, read without csqld."""
    names = [name for name in chroma.collection_names() if name.startswith("notes_")]
    return {name: by_id(rows) for name in names if (rows := chroma.collection(name).rows())}


def read(daemon: Daemon, condition: str = "") -> list[JsonObject]:
    where = f"WHERE {condition}" if condition else ""
    return daemon.rows(f"SELECT id, document, metadata, embedding FROM notes {where} ORDER BY id")


def serve(site: Deployment, rows: Sequence[JsonObject], buckets: int, **settings: Json) -> Daemon:
    """Puts the rows in place without csqld, and starts a daemon that has seen this layout."""
    for n in range(buckets):
        site.chroma.fill(f"notes_{n}", placement(rows, buckets).get(f"notes_{n}", []))
    return site.serve(hashed(buckets), **settings)
