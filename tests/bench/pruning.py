"""How many collections csqld asks of a sealed table, beside how many it had to."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from tests.bench.debian import TABLE, DebianIndex, serving_debian
from tests.bench.packages import Package
from tests.bench.report import BenchmarkError, print_section, print_table, with_progress
from tests.support.chroma import running_chroma
from tests.support.daemon import Daemon


@dataclass(frozen=True)
class Case:
    clauses: str
    scan: Callable[[Sequence[Package]], list[Package]]


def where(predicate: str, test: Callable[[Package], bool]) -> Case:
    return Case(f"WHERE {predicate}", lambda packages: list(filter(test, packages)))


def largest(key: str, limit: int) -> Case:
    def scan(packages: Sequence[Package]) -> list[Package]:
        return heapq.nsmallest(limit, packages, key=lambda p: (-p.metadata.get(key, -1), p.name))

    return Case(f"ORDER BY {key} DESC LIMIT {limit}", scan)


CASES = (
    where("section = 'games'", lambda p: p.section == "games"),
    where("section IN ('mail', 'news', 'vcs')", lambda p: p.section in ("mail", "news", "vcs")),
    where("section LIKE 'gnu%'", lambda p: p.section.startswith("gnu")),
    where("section = 'mail' AND section = 'news'", lambda _: False),
    where("id = 'nginx'", lambda p: p.name == "nginx"),
    where("id IN ('bash', 'git', 'vim')", lambda p: p.name in ("bash", "git", "vim")),
    where("id = 'no-such-package'", lambda p: p.name == "no-such-package"),
    where("id LIKE 'postgresql%'", lambda p: p.name.startswith("postgresql")),
    where("priority = 'required'", lambda p: p.metadata.get("priority") == "required"),
    where(
        "priority NOT IN ('optional', 'extra')",
        lambda p: p.metadata.get("priority") not in ("optional", "extra"),
    ),
    where("version = '2.4.1-2'", lambda p: p.metadata["version"] == "2.4.1-2"),
    where("size > 200000000", lambda p: p.metadata["size"] > 200_000_000),
    where(
        "size BETWEEN 50000000 AND 51000000",
        lambda p: 50_000_000 <= p.metadata["size"] <= 51_000_000,
    ),
    where("installed_kb IS NULL", lambda p: "installed_kb" not in p.metadata),
    where(
        "section = 'shells' OR installed_kb > 2000000",
        lambda p: p.section == "shells" or p.metadata.get("installed_kb", 0) > 2_000_000,
    ),
    where(
        "arch = 'amd64' AND size > 100000000",
        lambda p: p.metadata["arch"] == "amd64" and p.metadata["size"] > 100_000_000,
    ),
    # Statistics know nothing of documents, so this shows what no pruning looks like.
    where("document CONTAINS 'chess'", lambda p: "chess" in p.description),
    largest("size", 10),
    largest("installed_kb", 3),
)


def report_pruning(binary: Path, index: DebianIndex) -> None:
    with (
        running_chroma(index.chroma_folder) as chroma,
        serving_debian(binary, chroma, index, sealed=True) as daemon,
    ):
        counts = [_count(daemon, index, case) for case in with_progress("Pruning", CASES)]

    print_section(
        "Pruning",
        f"The Debian table, sealed and analysed, has {len(index.collections)} collections. "
        "Every answer was checked against a scan.",
    )
    labels = [*(f"`{case.clauses}`" for case in CASES), "Total"]
    totals = tuple(map(sum, zip(*counts, strict=True)))
    rows = [
        [label, *(f"{count:,}" for count in row)]
        for label, row in zip(labels, [*counts, totals], strict=True)
    ]
    print_table(["Query", "Rows", "Collections asked", "Held a match"], rows)


def _count(daemon: Daemon, index: DebianIndex, case: Case) -> tuple[int, int, int]:
    """Returns the rows that match, the collections asked and those that held a match."""
    matches = case.scan(index.packages)
    answer = daemon.query(f"SELECT id, document FROM {TABLE} {case.clauses}")
    ids = sorted(row["id"] for row in answer["rows"])
    if ids != sorted(package.name for package in matches):
        raise BenchmarkError(
            f"`{case.clauses}` gave {len(ids)} rows that differ from a scan's {len(matches)}"
        )
    holders = {index.collection_of(package) for package in matches}
    return len(matches), answer["stats"]["collections_queried"], len(holders)
