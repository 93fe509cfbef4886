"""A real Chroma server on loopback, and the few REST calls needed to fill and inspect it."""

import shutil
import sys
import sysconfig
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.http_client import LOOPBACK, HttpClient, HttpError, Json, JsonObject
from tests.support.process import (
    REPOSITORY,
    Server,
    StartError,
    free_port,
    running_server,
    wait_for,
)

DATABASES_PATH = "/api/v2/tenants/default_tenant/databases"
DEFAULT_DATABASE = "default_database"
DATABASE_PATH = f"{DATABASES_PATH}/{DEFAULT_DATABASE}"
COLLECTIONS_PATH = f"{DATABASE_PATH}/collections"

# Chroma refuses a write of over 5,461 rows, and 5,000 vectors of 384 numbers are too large a body.
WRITE_BATCH_ROWS = 2000

# Links every row of a small collection to every other, so that its searches are exact.
EXACT_INDEX = {"max_neighbors": 200, "ef_construction": 400, "ef_search": 400}


@dataclass(frozen=True)
class Collection:
    http: HttpClient
    id: str
    parent_path: str = COLLECTIONS_PATH

    @property
    def path(self) -> str:
        return f"{self.parent_path}/{self.id}"

    def upsert(self, rows: Sequence[JsonObject]) -> None:
        """Writes rows of `id` and `embedding`, with `document` and `metadata` optional."""
        for start in range(0, len(rows), WRITE_BATCH_ROWS):
            batch = rows[start : start + WRITE_BATCH_ROWS]
            columns = {
                "ids": [row["id"] for row in batch],
                "embeddings": [row["embedding"] for row in batch],
                "documents": [row.get("document") for row in batch],
                "metadatas": [row.get("metadata") or None for row in batch],
            }
            self.http.call("POST", f"{self.path}/upsert", columns)

    def delete(self, ids: Sequence[str]) -> None:
        self.http.call("POST", f"{self.path}/delete", {"ids": list(ids)})

    def count(self) -> int:
        return int(self.http.call("GET", f"{self.path}/count"))

    def get(self, **request: Json) -> Json:
        return self.http.call("POST", f"{self.path}/get", request)

    def query(self, **request: Json) -> Json:
        return self.http.call("POST", f"{self.path}/query", request)

    def ids(self, **request: Json) -> list[str]:
        return list(self.get(include=[], **request)["ids"])

    def rows(self) -> list[JsonObject]:
        """Every row as Chroma reads it back, in the form that `upsert` takes."""
        got = wait_for(self._get_whole_rows, "Chroma to find the vector of every row")
        columns = zip(
            got["ids"], got["documents"], got["metadatas"], got["embeddings"], strict=True
        )
        return [
            {"id": row_id, "document": document, "metadata": metadata or {}, "embedding": embedding}
            for row_id, document, metadata, embedding in columns
        ]

    def _get_whole_rows(self) -> Json:
        """None if a write overtook the read, between the rows' metadata and their vectors."""
        try:
            return self.get(include=["documents", "metadatas", "embeddings"])
        except HttpError as error:
            if "Error finding id" not in str(error):
                raise
            return None


@dataclass(frozen=True)
class Chroma:
    """One database of a server."""

    server: Server
    database: str = DEFAULT_DATABASE

    @property
    def http(self) -> HttpClient:
        return self.server.http

    @property
    def collections_path(self) -> str:
        return f"{DATABASES_PATH}/{self.database}/collections"

    def new_database(self) -> "Chroma":
        """An empty database, in which a test may use any names."""
        name = f"db_{uuid.uuid4().hex}"
        self.http.call("POST", DATABASES_PATH, {"name": name})
        return Chroma(self.server, name)

    def backend_config(self) -> JsonObject:
        """This database as an entry of csqld's `backends`."""
        return {"type": "chroma", "url": self.http.url, "database": self.database}

    def flags(self) -> list[str]:
        """The same on csqld's command line."""
        return ["--chroma", self.http.url, "--database", self.database]

    def create_collection(self, name: str, space: str = "cosine", **index: int) -> Collection:
        request = {"name": name, "configuration": {"hnsw": {"space": space, **index}}}
        created = self.http.call("POST", self.collections_path, request)
        return Collection(self.http, created["id"], self.collections_path)

    def fill(self, name: str, rows: Sequence[JsonObject], space: str = "l2") -> Collection:
        """Creates a collection of `rows`, whose searches are exact up to some hundreds of rows."""
        collection = self.create_collection(name, space, **EXACT_INDEX)
        collection.upsert(rows)
        return collection

    def describe(self, name: str) -> Json:
        return self.http.call("GET", f"{self.collections_path}/{name}")

    def collection(self, name: str) -> Collection:
        return Collection(self.http, self.describe(name)["id"], self.collections_path)

    def collection_names(self) -> list[str]:
        return sorted(entry["name"] for entry in self.http.call("GET", self.collections_path))

    def drop_collection(self, name: str) -> None:
        self.http.call("DELETE", f"{self.collections_path}/{name}")


def chroma_executable() -> str | None:
    """Prefers this interpreter's own, since its virtual environment need not be activated."""
    return shutil.which("chroma", path=sysconfig.get_path("scripts")) or shutil.which("chroma")


def chroma_command(folder: Path, port: int) -> list[str]:
    executable = chroma_executable()
    if executable is None:
        raise StartError("no `chroma` command: install the Python package chromadb")
    return [executable, "run", "--path", str(folder), "--host", LOOPBACK, "--port", str(port)]


def installed_version(version: str) -> Path:
    """Where ./dev puts an older release. Its server needs none of its dependencies."""
    return REPOSITORY / ".cache" / "chroma" / version


@contextmanager
def running_chroma(
    folder: Path, port: int | None = None, version: str | None = None
) -> Iterator[Chroma]:
    """Serves `folder`, which is created if need be and kept afterwards."""
    port = port or free_port()
    command = chroma_command(folder, port)
    environment = {"ANONYMIZED_TELEMETRY": "False"}
    if version:
        command[:1] = [
            sys.executable,
            "-c",
            "import sys, chromadb_rust_bindings as b; b.cli(sys.argv)",
        ]
        environment["PYTHONPATH"] = str(installed_version(version))
    with running_server(command, port, "/api/v2/heartbeat", environment) as server:
        yield Chroma(server)
