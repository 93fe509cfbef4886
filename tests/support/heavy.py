"""Tables and queries that ask much of the daemon, for the tests and the benchmark of its budget."""

import string
from random import Random

from tests.support.buckets import bucket_of
from tests.support.deployment import row
from tests.support.http_client import JsonObject

# RE2 cannot build an automaton for this in its memory, and falls back to a slow way.
SLOW_PATTERN = "SELECT COUNT(*) FROM texts WHERE body REGEX '[aeiou].{100}[0-9]'"
LONG_LIST = "SELECT id FROM parts WHERE owner NOT IN :many ORDER BY n LIMIT 5"
WIDE_GROUPS = (
    f"SELECT g, {', '.join(f'MAX(k{n})' for n in range(100))} FROM groups GROUP BY g LIMIT 1"
)


def texts(count: int, length: int) -> list[JsonObject]:
    random = Random(1)
    letters = string.ascii_lowercase + "    "
    # Chroma takes a minute to index a thousand equal vectors.
    return [
        row(f"t{n}", (n, 1), body="".join(random.choices(letters, k=length))) for n in range(count)
    ]


def groups(count: int) -> list[JsonObject]:
    return [row(f"g{n}", (n, 1), g=f"g{n}") for n in range(count)]


def buckets(count: int) -> dict[str, list[JsonObject]]:
    collections: dict[str, list[JsonObject]] = {f"part_{n}": [] for n in range(count)}
    for n in range(20 * count):
        collections[f"part_{bucket_of([f'u{n}'], count)}"].append(row(f"r{n}", owner=f"u{n}", n=n))
    return collections


def bucket_table(count: int) -> JsonObject:
    rule = {"type": "hash", "keys": ["owner"], "buckets": [f"part_{n}" for n in range(count)]}
    return {"parts": {"routing": [rule], "sealed": ["*"]}}
