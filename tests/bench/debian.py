"""Loads Debian's package index into Chroma, and describes it to csqld as the table `debian`.

Run alone, it loads the data, writes a config and prints the commands that serve it.
"""

import argparse
import json
import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import numpy as np

from tests.bench.cache import cached_folder
from tests.bench.embedding import DIMENSIONS, Vectors, embed
from tests.bench.packages import COLLECTION_COUNT, Package, assign_collections, read_package_index
from tests.bench.report import BenchmarkError, announce, with_progress
from tests.support.chroma import Chroma, chroma_command, running_chroma
from tests.support.daemon import Daemon, running_daemon
from tests.support.http_client import LOOPBACK, JsonObject

TABLE = "debian"
ROUTING_KEY = "section"

# Raise this when the rows or their vectors change, so that cached data is loaded again.
DATA_VERSION = 2


@dataclass(frozen=True)
class DebianIndex:
    """The rows that `chroma_folder` holds. `vectors[i]` belongs to `packages[i]`."""

    folder: Path
    packages: list[Package]
    vectors: Vectors

    @property
    def chroma_folder(self) -> Path:
        return self.folder / "chroma"

    @property
    def one_collection_folder(self) -> Path:
        """Of another Chroma, as a filter's cost depends on every row of its server."""
        return self.folder / "chroma-one"

    def rows(self) -> list[JsonObject]:
        return [
            {
                "id": package.name,
                "document": package.description,
                "metadata": package.metadata,
                "embedding": vector.tolist(),
            }
            for package, vector in zip(self.packages, self.vectors, strict=True)
        ]

    @cached_property
    def collection_of_section(self) -> dict[str, str]:
        return assign_collections(self.packages)

    @cached_property
    def collections(self) -> list[str]:
        return sorted(set(self.collection_of_section.values()))

    def collection_of(self, package: Package) -> str:
        return self.collection_of_section[package.section]

    def daemon_config(self, chroma_url: str, *, sealed: bool) -> JsonObject:
        values = {section: [name] for section, name in self.collection_of_section.items()}
        table = {
            "backend": "main",
            "routing": [{"type": "map", "key": ROUTING_KEY, "values": values}],
            **({"sealed": self.collections} if sealed else {}),
        }
        backend = {"type": "chroma", "url": chroma_url}
        return {"backends": {"main": backend}, "tables": {TABLE: table}}


def load_debian_index() -> DebianIndex:
    """Loads Chroma on first use. Later runs see that same snapshot of the package index."""
    recipe = f"{DATA_VERSION} {DIMENSIONS} {COLLECTION_COUNT} chromadb {version('chromadb')}"
    folder = cached_folder("debian", recipe, _build)
    packages = [Package(**row) for row in json.loads((folder / "packages.json").read_bytes())]
    return DebianIndex(folder, packages, np.load(folder / "vectors.npy"))


@contextmanager
def serving_debian(
    binary: Path, chroma: Chroma, index: DebianIndex, *, sealed: bool
) -> Iterator[Daemon]:
    """Starts a daemon with an empty state folder. A sealed table is analysed before it yields."""
    with running_daemon(binary, index.daemon_config(chroma.http.url, sealed=sealed)) as daemon:
        if sealed:
            announce("Analysing the sealed table")
            daemon.query(f"ANALYZE {TABLE}")
        yield daemon


def _build(folder: Path) -> None:
    packages = read_package_index()
    announce(f"Embedding {len(packages):,} packages")
    vectors = embed([package.text for package in packages])
    np.save(folder / "vectors.npy", vectors)
    (folder / "packages.json").write_text(json.dumps([asdict(package) for package in packages]))

    index = DebianIndex(folder, packages, vectors)
    rows = index.rows()
    with running_chroma(index.chroma_folder) as chroma:
        for name in with_progress("Loading them into Chroma", index.collections):
            chroma.create_collection(name).upsert(
                [r for r, p in zip(rows, packages, strict=True) if index.collection_of(p) == name]
            )
    announce("Loading them into one collection")
    with running_chroma(index.one_collection_folder) as chroma:
        chroma.create_collection(TABLE).upsert(rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tests.bench.debian", description=__doc__)
    parser.add_argument("--chroma-port", type=int, default=8000, help="default: %(default)s")
    parser.add_argument("--sealed", action="store_true", help="seal every collection")
    options = parser.parse_args()

    try:
        index = load_debian_index()
    except BenchmarkError as error:
        raise SystemExit(f"error: {error}") from error
    config = index.daemon_config(f"http://{LOOPBACK}:{options.chroma_port}", sealed=options.sealed)
    config_path = index.folder / "csqld.json"
    config_path.write_text(json.dumps({"state": {"path": "state"}, **config}, indent=2) + "\n")

    chroma = chroma_command(Path(os.path.relpath(index.chroma_folder)), options.chroma_port)
    sql = f"SELECT id, size FROM {TABLE} WHERE section = 'games' ORDER BY size DESC LIMIT 5"
    print(f"{len(index.packages):,} packages in {len(index.collections)} collections.")
    print("Serve and query them, each command in its own terminal:\n")
    print(f"  ANONYMIZED_TELEMETRY=False {shlex.join(chroma)}")
    print(f"  build/csqld serve --config {shlex.quote(os.path.relpath(config_path))}")
    print(f"  curl '{LOOPBACK}:8710/v1/query?format=table' -d \"{sql}\"")


if __name__ == "__main__":
    main()
