"""Reads the .test files beside this one.

Blank lines part scenarios, and a line that starts with # is a comment. Each scenario is:

    query WHAT IT SHOWS
    with {"params": ...}     optional: further fields of the request
    failing COLLECTION       optional: Chroma answers 500 for it
    SELECT ...
    ---- plan                facts from EXPLAIN: `NAME: whole value` or `NAME ~ part of it`
    ---- tree                the operators of EXPLAIN, each as `Name: detail`, indented by depth
    ---- ran                 those of EXPLAIN ANALYZE, each as `Name, ROWS: detail`
    ---- ran facts           with `ran`: as `plan`, but from EXPLAIN ANALYZE
    ---- calls               `OPERATION COLLECTIONS: 2 calls, 5 rows`; either count may follow `<=`
    ---- rows                a header, then the rows, with cells parted by ` | `
    ---- warnings            a part of each; without this section there must be none
    ---- error               the status, then parts of the message

Every call must belong to a line of `calls`, so an empty section means that none is made.
"""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path

from tests.support.http_client import JsonObject

SECTIONS = ("plan", "tree", "ran", "ran facts", "calls", "rows", "warnings", "error")


@dataclass
class Scenario:
    name: str
    sql: str = ""
    options: JsonObject = field(default_factory=dict)
    failing: str | None = None
    sections: dict[str, list[str]] = field(default_factory=dict)


def _read_scenario(file: Path, lines: list[str]) -> Scenario:
    scenario = Scenario(f"{file.stem}: {lines[0].removeprefix('query ')}")
    section = None
    for line in lines[1:]:
        word, _, rest = line.partition(" ")
        if word == "----":
            section = scenario.sections.setdefault(rest, [])
        elif section is not None:
            section.append(line)
        elif word == "with":
            scenario.options = json.loads(rest)
        elif word == "failing":
            scenario.failing = rest
        else:
            scenario.sql += line + "\n"
    names = set(scenario.sections)
    if not lines[0].startswith("query ") or names - set(SECTIONS) or not names & {"rows", "error"}:
        raise ValueError(f"{scenario.name}: not a query with its rows or its error")
    return scenario


def read_scenarios() -> list[Scenario]:
    scenarios = []
    for file in sorted(Path(__file__).parent.glob("*.test")):
        for block in re.split(r"\n\n+", file.read_text(encoding="utf-8")):
            if lines := [line for line in block.splitlines() if not line.startswith("#")]:
                scenarios.append(_read_scenario(file, lines))
    return scenarios
