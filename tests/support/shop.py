"""A small table that tests only read: thirty items in three regions, along a line."""

from tests.support.chroma import Chroma
from tests.support.deployment import row

REGIONS = ("east", "north", "west")

ROWS = [
    row(f"i{n:02}", (n, 0), f"item {n}", region=REGIONS[n % 3], price=n, owner=f"owner{n % 2}")
    for n in range(30)
]
IDS = [each["id"] for each in ROWS]

ROUTING = [{"type": "map", "key": "region", "values": {name: [f"shop_{name}"] for name in REGIONS}}]
TABLES = {"shop": {"routing": ROUTING}}

EVERY_ID = "SELECT id FROM shop ORDER BY id"


def ids_in(*regions: str) -> list[str]:
    return [each["id"] for each in ROWS if each["metadata"]["region"] in regions]


def load(chroma: Chroma) -> None:
    for region in REGIONS:
        chroma.fill(f"shop_{region}", [r for r in ROWS if r["metadata"]["region"] == region])
