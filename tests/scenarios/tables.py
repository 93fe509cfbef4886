"""The tables that the scenarios query. Vectors lie on a line, so distances are plain to see."""

from collections import defaultdict

from tests.support.buckets import bucket_of
from tests.support.deployment import row
from tests.support.http_client import JsonObject

TENANTS = ["acme", "bolt", "core", "dune"]

TABLES: JsonObject = {
    "books": {
        "routing": [
            {
                "type": "map",
                "key": "genre",
                "values": {
                    "poetry": ["books_a"],
                    "novel": ["books_a", "books_b"],
                    "essay": ["books_c"],
                },
            }
        ]
    },
    "wide": {
        "routing": [
            {
                "type": "map",
                "key": "shard",
                "values": [{"value": n, "collections": [f"wide_{n:02}"]} for n in range(37)],
            }
        ]
    },
    # For one scenario alone, as a search learns from the table's earlier ones.
    "unsearched": {"collections": ["wide_*"]},
    "events": {
        "routing": [
            {"type": "hash", "keys": ["tenant"], "buckets": [f"events_{n}" for n in range(4)]}
        ]
    },
    "pairs": {
        "routing": [
            {"type": "hash", "keys": ["tenant", "n"], "buckets": [f"pairs_{n}" for n in range(3)]}
        ]
    },
    "years": {
        "routing": [
            {
                "type": "range",
                "key": "year",
                "ranges": [
                    {"collection": "years_early", "to": 2000},
                    {"collection": "years_middle", "from": 2000, "to": 2010},
                    {"collection": "years_late", "from": 2010},
                ],
            }
        ]
    },
    "sealed": {"collections": ["gauge_*"], "sealed": ["gauge_*"]},
    "unsealed": {"collections": ["meter_*"]},
    "assignments": {
        "routing": [
            {
                "type": "range",
                "key": "number",
                "ranges": [
                    {"collection": "assignments_1", "to": 1000},
                    {"collection": "assignments_2", "from": 1000},
                ],
            }
        ]
    },
    "enrolments": {"collections": ["enrolments"]},
    "students": {"collections": ["students"]},
    "students_on_file": {"backend": "files", "collections": ["students"]},
}
TABLES["strict_books"] = {**TABLES["books"], "fallback_to_all": False}
TABLES["open_books"] = {"routing": [{**TABLES["books"]["routing"][0], "on_unknown_value": "all"}]}


def _books() -> dict[str, list[JsonObject]]:
    return {
        "books_a": [
            row("b1", (1, 0), "rain", genre="poetry", year=1922, author="ann", tags=["short"]),
            row("b2", (2, 0), "a long winter", genre="novel", year=1955, author="bob"),
            row("b3", (3, 0), None, year=1970, author="ann"),
        ],
        "books_b": [
            row("b4", (4, 0), "winter rain", genre="novel", year=1984, author="cy", tags=["long"]),
            row("b5", (5, 0), "the harbour", genre="novel", author="bob"),
        ],
        "books_c": [
            row("b6", (6, 0), "on rain", genre="essay", year=2001, author="ann", tags=["short"]),
            row("b7", (7, 0), "on maps", genre="essay", year="unknown", author="cy"),
        ],
    }


def _gauges() -> dict[str, list[JsonObject]]:
    """Each has too many levels for its statistics to list, and the middle one has a gap."""
    return {
        "gauge_low": [
            row(f"g{n}", (n, 0), level=n, name=f"low-{n}", site="north") for n in range(300)
        ],
        "gauge_mid": [
            row(f"g{n}", (n, 0), level=n, name=f"mid-{n}", site="south", note="checked")
            for n in (*range(1000, 1150), *range(1850, 2000))
        ],
        "gauge_top": [
            row(
                f"g{n}",
                (n, 0),
                level=n,
                name=f"top-{n}",
                site=("south", "west")[n % 2],
                tags=["hot"],
            )
            for n in range(3000, 3300)
        ],
    }


def _school() -> dict[str, list[JsonObject]]:
    assignments = [row(f"a{n}", (n, 0), number=n, course=n // 10) for n in range(2000)]
    enrolled = [("ann", 101), ("ann", 102), ("bob", 102), ("bob", 1500)]
    enrolled += [(f"s{n}", n) for n in range(200, 800)]
    return {
        "assignments_1": assignments[:1000],
        "assignments_2": assignments[1000:],
        "enrolments": [row(f"{who}-{n}", (n, 0), student=who, assignment=n) for who, n in enrolled],
        "students": [row("ann", year=1), row("bob", year=2), row("cy", year=2)],
    }


def collections() -> dict[str, list[JsonObject]]:
    rows: dict[str, list[JsonObject]] = defaultdict(list, _books() | _gauges() | _school())
    for n in range(370):
        sparse: JsonObject = {"stars": 5 - n} if n < 2 else {}
        rows[f"wide_{n % 37:02}"].append(row(f"w{n:03}", (n, 0), shard=n % 37, kb=n, **sparse))
    for n in range(8):
        tenant = TENANTS[n % 4]
        event = row(f"e{n}", (n, 0), tenant=tenant, n=n)
        rows[f"events_{bucket_of([tenant], 4)}"].append(event)
        rows[f"pairs_{bucket_of([tenant, n], 3)}"].append(event)
    for name, years in {"early": [1995], "middle": [2000, 2005], "late": [2010, 2015]}.items():
        rows[f"years_{name}"] = [row(f"y{year}", year=year) for year in years]
    rows["years_early"].append(row("undated"))
    rows["meter_low"] = [row("m1", level=1), row("m2", level=2)]
    rows["meter_top"] = [row("m9", level=9)]
    return rows
