"""Debian's package index as rows, and their division into collections by section."""

import subprocess
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from tests.bench.report import BenchmarkError
from tests.support.http_client import JsonObject

COLLECTION_COUNT = 37

TEXT_KEYS = {
    "Section": "section",
    "Architecture": "arch",
    "Priority": "priority",
    "Version": "version",
    "Multi-Arch": "multi_arch",
}
NUMBER_KEYS = {"Size": "size", "Installed-Size": "installed_kb"}


@dataclass(frozen=True)
class Package:
    name: str
    description: str
    metadata: JsonObject

    @property
    def section(self) -> str:
        return str(self.metadata["section"])

    @property
    def text(self) -> str:
        """What is embedded. The name separates the many packages that share a description."""
        return f"{self.name} {self.description}"


def read_package_index() -> list[Package]:
    """Returns one package per name, in name order."""
    dump = subprocess.run(["apt-cache", "dumpavail"], check=True, capture_output=True).stdout
    stanzas = map(_fields, dump.decode(errors="replace").split("\n\n"))
    # A package without a size is in no archive: it is listed only because it is installed here.
    archived = (fields for fields in stanzas if "Section" in fields and "Size" in fields)
    by_name = {fields["Package"]: _package(fields) for fields in archived}
    if len({package.section for package in by_name.values()}) < COLLECTION_COUNT:
        raise BenchmarkError("the package index is empty or partial: run `apt-get update`")
    return [by_name[name] for name in sorted(by_name)]


def assign_collections(packages: Sequence[Package]) -> dict[str, str]:
    """Maps each section to a collection: largest first, each to the emptiest so far.

    The large sections end up alone, and the small ones share.
    """
    rows_held = {f"debian_{number:02}": 0 for number in range(COLLECTION_COUNT)}
    collection_of_section = {}
    for section, rows in Counter(package.section for package in packages).most_common():
        emptiest = min(rows_held, key=rows_held.__getitem__)
        collection_of_section[section] = emptiest
        rows_held[emptiest] += rows
    return collection_of_section


def _fields(stanza: str) -> dict[str, str]:
    # An indented line continues a field; only first lines are wanted.
    first_lines = (line for line in stanza.split("\n") if line and not line[0].isspace())
    return {name: value.strip() for name, _, value in (line.partition(":") for line in first_lines)}


def _package(fields: dict[str, str]) -> Package:
    texts = {key: fields[field] for field, key in TEXT_KEYS.items() if field in fields}
    numbers = {key: int(fields[field]) for field, key in NUMBER_KEYS.items() if field in fields}
    description = fields.get("Description") or fields.get("Description-en", "")
    return Package(fields["Package"], description, {**texts, **numbers})
