"""A real Chroma server on loopback, and the few REST calls needed to fill and inspect it."""

import shutil
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.http_client import LOOPBACK, HttpClient, Json, JsonObject
from tests.support.process import Server, StartError, free_port, running_server

DATABASE_PATH = "/api/v2/tenants/default_tenant/databases/default_database"
COLLECTIONS_PATH = f"{DATABASE_PATH}/collections"

# Chroma refuses a write of over 5,461 rows, and 5,000 vectors of 384 numbers are too large a body.
WRITE_BATCH_ROWS = 2000


@dataclass(frozen=True)
class Collection:
    http: HttpClient
    id: str

    @property
    def path(self) -> str:
        return f"{COLLECTIONS_PATH}/{self.id}"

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


@dataclass(frozen=True)
class Chroma:
    server: Server

    @property
    def http(self) -> HttpClient:
        return self.server.http

    def backend_config(self) -> JsonObject:
        """This server as an entry of csqld's `backends`."""
        return {"type": "chroma", "url": self.http.url}

    def create_collection(self, name: str, space: str = "cosine") -> Collection:
        request = {"name": name, "configuration": {"hnsw": {"space": space}}}
        return Collection(self.http, self.http.call("POST", COLLECTIONS_PATH, request)["id"])

    def collection(self, name: str) -> Collection:
        return Collection(self.http, self.http.call("GET", f"{COLLECTIONS_PATH}/{name}")["id"])

    def drop_collection(self, name: str) -> None:
        self.http.call("DELETE", f"{COLLECTIONS_PATH}/{name}")


def chroma_executable() -> str | None:
    """Prefers this interpreter's own, since its virtual environment need not be activated."""
    return shutil.which("chroma", path=sysconfig.get_path("scripts")) or shutil.which("chroma")


def chroma_command(folder: Path, port: int) -> list[str]:
    executable = chroma_executable()
    if executable is None:
        raise StartError("no `chroma` command: install the Python package chromadb")
    return [executable, "run", "--path", str(folder), "--host", LOOPBACK, "--port", str(port)]


@contextmanager
def running_chroma(folder: Path, port: int | None = None) -> Iterator[Chroma]:
    """Serves `folder`, which is created if need be and kept afterwards."""
    port = port or free_port()
    command = chroma_command(folder, port)
    no_telemetry = {"ANONYMIZED_TELEMETRY": "False"}
    with running_server(command, port, "/api/v2/heartbeat", no_telemetry) as server:
        yield Chroma(server)
