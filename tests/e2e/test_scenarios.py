"""Runs tests/scenarios: plans and calls on Chroma, and rows on every backend."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

import pytest

from tests.scenarios import tables
from tests.scenarios.reader import Scenario, read_scenarios
from tests.support.chroma import Chroma
from tests.support.daemon import Daemon
from tests.support.deployment import deployed
from tests.support.http_client import Json, Reply
from tests.support.postgres import Postgres
from tests.support.proxy import Call, Proxy, Response

SCENARIOS = read_scenarios()
# The scenarios show what statistics do by themselves.
NO_INDEXES = {"max_index_bytes": 0}
CALLS_LINE = re.compile(r"^(\S+) (\S+): (<= )?(\d+) calls?, (<= )?(\d+) rows?$")


@dataclass(frozen=True)
class Daemons:
    proxy: Proxy
    on_chroma: Daemon
    embedded: Daemon
    on_postgres: Daemon


@pytest.fixture(scope="module")
def daemons(
    csqld: Path, chroma: Chroma, postgres: Postgres, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Daemons]:
    with deployed(csqld, chroma.new_database(), tmp_path_factory.mktemp("scenarios")) as site:
        collections = tables.collections()
        database = postgres.new_database()
        for name, rows in collections.items():
            site.chroma.fill(name, rows)
            database.fill(name, rows)
        files = site.embedded_backend(collections)
        config = {name: {"backend": "main", **table} for name, table in tables.TABLES.items()}
        started = [
            site.serve(
                config,
                backends={"main": main, "files": files},
                state={"path": main["type"]},
                limits=NO_INDEXES,
            )
            for main in (site.backend(), files, database.backend_config(space="l2"))
        ]
        for daemon in started:
            daemon.query("ANALYZE sealed")
            daemon.query("ANALYZE unsealed")
        yield Daemons(site.proxy, *started)


def as_text(value: Json) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value)


def facts_of(plan: Json) -> dict[str, str]:
    asked = [each["name"] for each in plan["collections"] if each["queried"]]
    is_all = len(asked) == len(plan["collections"])
    facts = {name: as_text(plan[name]) for name in ("predicate", "summary", "steps")}
    facts["asks"] = f"all {len(asked)}" if is_all else ", ".join(asked) or "nothing"
    for collection in plan["collections"]:
        facts |= {f"{collection['name']} {key}": as_text(v) for key, v in collection.items()}
    for subquery in plan["subqueries"]:
        inner = {"leads": subquery["leads"], **facts_of(subquery["plan"])}
        facts |= {f"subquery {subquery['number']} {name}": fact for name, fact in inner.items()}
    return facts


def check_plan(plan: Json, lines: list[str]) -> None:
    facts = facts_of(plan)
    for line in lines:
        name, sign, expected = re.split(r"(: | ~ )", line, maxsplit=1)
        if sign == ": ":
            assert facts[name] == expected, name
        else:
            assert expected in facts[name], name


def tree_lines(node: Json, indent: str = "") -> Iterator[str]:
    rows = f", {node['rows']}" if "rows" in node else ""
    yield f"{indent}{node['operator']}{rows}: {node['detail']}"
    for child in node["children"]:
        yield from tree_lines(child, indent + "  ")


def check_calls(calls: list[Call], lines: list[str]) -> None:
    made = [(call.operation, call.collection or "", call.rows, call.body) for call in calls]
    unclaimed = list(made)
    for line in lines:
        [(operation, pattern, *counts)] = CALLS_LINE.findall(line)
        claimed = [c for c in unclaimed if c[0] == operation and fnmatch(c[1], pattern)]
        unclaimed = [call for call in unclaimed if call not in claimed]
        found = (len(claimed), sum(call[2] for call in claimed))
        for actual, at_most, count in zip(found, counts[::2], counts[1::2], strict=True):
            assert actual <= int(count) if at_most else actual == int(count), f"{line}: {made}"
    assert not unclaimed


def check_reply(reply: Reply, sections: dict[str, list[str]]) -> None:
    answer = reply.json()
    if "error" in sections:
        status, *parts = sections["error"]
        assert reply.status == int(status), reply.text
        assert [part for part in parts if part not in answer["error"]["message"]] == [], reply.text
        return
    assert reply.status == 200, reply.text
    cells = [[row[name] for name in answer["columns"]] for row in answer["rows"]]
    shown = [" | ".join(map(as_text, line)) for line in (answer["columns"], *cells)]
    assert shown == sections["rows"]
    assert answer["row_count"] == len(cells)
    for warning, part in zip(answer["warnings"], sections.get("warnings", []), strict=True):
        assert part in warning


@pytest.mark.parametrize("scenario", SCENARIOS, ids=[each.name for each in SCENARIOS])
def test_scenario(daemons: Daemons, scenario: Scenario) -> None:
    def fail(call: Call) -> Response | None:
        return Response(500) if scenario.failing and call.collection == scenario.failing else None

    sections = scenario.sections
    if "plan" in sections:
        with daemons.proxy.recording() as calls:
            plan = daemons.on_chroma.plan(scenario.sql, **scenario.options)
        check_plan(plan, sections["plan"])
        assert calls == []
    for section, verb in (("tree", ""), ("ran", "ANALYZE")):
        if section in sections:
            plan = daemons.on_chroma.plan(f"{verb} {scenario.sql}", **scenario.options)
            assert list(tree_lines(plan["tree"])) == sections[section]
            check_plan(plan, sections.get(f"{section} facts", []))
    with daemons.proxy.intercepting(fail), daemons.proxy.recording() as calls:
        reply = daemons.on_chroma.send(scenario.sql, **scenario.options)
    check_reply(reply, sections)
    if "calls" in sections:
        check_calls(calls, sections["calls"])
    if reply.status == 200:
        assert reply.json()["stats"]["backend_requests"] >= len(calls)
    if not scenario.failing:
        check_reply(daemons.embedded.send(scenario.sql, **scenario.options), sections)
        # Nothing lists the keys of a jsonb column.
        warnings = [
            w for w in sections.get("warnings", []) if not re.search("no key|holds only", w)
        ]
        reply = daemons.on_postgres.send(scenario.sql, **scenario.options)
        check_reply(reply, sections | {"warnings": warnings})
