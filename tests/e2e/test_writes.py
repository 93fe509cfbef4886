"""POST /v1/tables/NAME/rows."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import notes, quota
from tests.support.daemon import json_lines
from tests.support.deployment import Deployment, row
from tests.support.http_client import JsonObject
from tests.support.process import wait_for
from tests.support.proxy import WRITES, Interceptor, Response

ROWS_PATH = "/v1/tables/notes/rows"
HERE, THERE = notes.owner_in(0, 2), notes.owner_in(1, 2)


def test_rows_are_placed_in_new_collections_within_the_quota(site: Deployment) -> None:
    site.proxy.interceptor = quota.enforce
    daemon = site.serve(notes.hashed(3, space="ip"), {"limits": quota.LIMITS})
    rows = notes.some(90)
    assert daemon.write("notes", rows).json()["written"] == 90
    assert notes.stored(site.chroma) == notes.placement(rows, 3)
    assert site.chroma.describe("notes_0")["configuration_json"]["hnsw"]["space"] == "ip"


def test_every_rule_has_its_say(site: Deployment) -> None:
    by_kind = {"type": "map", "key": "kind", "values": {"a": ["a_old", "a_new"], "b": ["b_any"]}}
    ranges = [{"collection": "a_old", "to": 10}, {"collection": "a_new", "from": 10}]
    routing = [by_kind, {"type": "range", "key": "n", "ranges": ranges}]
    daemon = site.serve({"notes": {"writable": True, "routing": routing}})
    rows = [row("x", kind="a", n=9.5), row("y", kind="a", n=10), row("z", kind="b", n=1)]
    assert daemon.write("notes", rows).status == 200
    placed = {name: site.chroma.collection(name).ids() for name in ("a_old", "a_new", "b_any")}
    assert placed == {"a_old": ["x"], "a_new": ["y"], "b_any": ["z"]}


@pytest.mark.parametrize("owner", [HERE, THERE], ids=["in place", "moved"])
@pytest.mark.parametrize(
    ("document", "metadata"),
    [("new", {"kept": 2}), (None, {}), ("", {"kept": ["x"], "tags": "one", "gone": True})],
    ids=["fewer keys", "no document", "other kinds"],
)
def test_a_row_is_replaced_whole(
    site: Deployment, owner: str, document: str | None, metadata: JsonObject
) -> None:
    old = row("a", (1, 1), "old", owner=HERE, kept=1, gone=1.5, tags=["x", "y"])
    daemon = notes.serve(site, [old], 2)
    new = row("a", (2, 2), document, owner=owner, **metadata)
    assert daemon.write("notes", [new]).status == 200
    assert notes.stored(site.chroma) == notes.placement([new], 2)
    assert daemon.ids("SELECT id FROM notes WHERE tags HAS 'y' OR gone = 1.5") == []


def test_the_last_line_of_an_id_wins(site: Deployment) -> None:
    daemon = site.serve(notes.hashed(2))
    rows = [row("a", owner=HERE, first=1), row("a", owner=THERE, second=1)]
    assert daemon.write("notes", rows).status == 200
    assert notes.stored(site.chroma) == notes.placement(rows[1:], 2)


def test_awkward_values_come_back_as_they_were_written(site: Deployment) -> None:
    daemon = site.serve(notes.hashed(2))
    metadata = {"a.b": "", "top": 2**63 - 1, "bottom": -(2**63), 'é "k"': "a\0😀", "f": [0.5, 2.0]}
    rows = [row('007 "\\/', (0.25, -1), "line\r\nbreak\0", owner=HERE, **metadata)]
    body = "\ufeff\r\n" + json.dumps(rows[0], ensure_ascii=False) + "\r\n\r\n"
    assert daemon.request("POST", ROWS_PATH, body).json()["written"] == 1
    assert notes.read(daemon) == rows


BAD_LINES = {
    "not JSON": ('{"id": "x"', ""),
    "no id": ({**row("x", owner=HERE), "id": ""}, "id"),
    "a number for an id": ({**row("x", owner=HERE), "id": 7}, "id"),
    "an unknown field": ({**row("x", owner=HERE), "text": "?"}, "text"),
    "no routing key": (row("x"), "owner"),
    "a list for the routing key": (row("x", owner=["a"]), "owner"),
    "nested metadata": (row("x", owner=HERE, deep={"a": 1}), "deep"),
    "a mixed list": (row("x", owner=HERE, mixed=[1, "a"]), "mixed"),
    "a reserved key": ({**row("x"), "metadata": {"owner": HERE, "#document": "a"}}, "#document"),
    "another dimension": (row("x", (1, 2, 3), owner=HERE), "dimension"),
    "beyond float32": (row("x", (1e39, 0), owner=HERE), "embedding"),
    "no vector and no embedder": (
        {"id": "x", "document": "d", "metadata": {"owner": HERE}},
        "embed",
    ),
}


def test_one_bad_line_refuses_the_request_before_anything_is_written(site: Deployment) -> None:
    daemon = notes.serve(site, notes.some(2), 2)
    for name, (line, word) in BAD_LINES.items():
        text = line if isinstance(line, str) else json.dumps(line)
        with site.proxy.recording(WRITES) as writes:
            reply = daemon.request("POST", ROWS_PATH, json_lines(notes.some(2)) + text)
        assert (reply.status, writes) == (400, []), name
        message = reply.json()["error"]["message"]
        assert "line 3" in message, name
        assert word in message, name


def test_an_unknown_table_and_one_that_is_not_writable(site: Deployment) -> None:
    site.chroma.fill("notes_0", [])
    daemon = site.serve(notes.hashed(1, writable=False))
    assert daemon.write("nowhere", notes.some(1)).status == 404
    assert daemon.write("notes", notes.some(1)).status == 403
    assert daemon.send(notes.REBUILD).status == 403


def refuse_writes_after(allowed: int) -> Interceptor:
    writes = itertools.count()
    return lambda call: (
        Response(400) if call.operation in WRITES and next(writes) >= allowed else None
    )


def test_a_write_that_failed_at_any_call_can_be_repeated(site: Deployment) -> None:
    old = [row("moves", (1, 1), "d", owner=HERE), row("sheds", (2, 2), "d", owner=HERE, k=1)]
    new = [row("moves", (3, 3), "e", owner=THERE), row("sheds", (4, 4), None, owner=HERE)]
    daemon = notes.serve(site, old, 2)
    for allowed in itertools.count():
        with site.proxy.intercepting(refuse_writes_after(allowed)):
            status = daemon.write("notes", new).status
        if status == 200:
            break
        assert status == 502
        assert daemon.write("notes", new).status == 200
        assert notes.stored(site.chroma) == notes.placement(new, 2)
        assert daemon.write("notes", old).status == 200
    assert allowed >= 3
    assert notes.stored(site.chroma) == notes.placement(new, 2)


def test_a_row_on_its_way_to_another_collection_is_read_once(
    site: Deployment, background: ThreadPoolExecutor
) -> None:
    daemon = notes.serve(site, [row("a", owner=HERE)], 2)
    with site.proxy.holding(lambda call: call.operation == "delete") as held:
        write = background.submit(daemon.write, "notes", [row("a", owner=THERE)])
        wait_for(lambda: held, "the delete")
        assert daemon.ids("SELECT id FROM notes") == ["a"]
        assert daemon.rows("SELECT COUNT(*) AS n FROM notes") == [{"n": 1}]
    assert write.result().status == 200


def test_writers_that_race_for_an_id_leave_one_row(
    site: Deployment, background: ThreadPoolExecutor
) -> None:
    daemon = notes.serve(site, [], 2)
    versions = [
        row("a") | {"metadata": {"owner": (HERE, THERE)[n % 2], f"key{n}": n}} for n in range(8)
    ]
    replies = background.map(lambda version: daemon.write("notes", [version]), versions)
    assert {reply.status for reply in replies} == {200}
    [[survivor]] = notes.stored(site.chroma).values()
    assert survivor in versions


def test_a_write_does_not_list_the_backend_but_follows_a_swap_of_names(site: Deployment) -> None:
    old, new = (site.chroma.fill(name, [row(name)]) for name in ("live", "next"))
    daemon = site.serve({"t": {"collections": ["live"], "writable": True}})
    with site.proxy.recording(("collections",)) as listings:
        assert daemon.write("t", [row("first")]).status == 200
    assert listings == []

    for collection, name in ((old, "retired"), (new, "live")):
        site.chroma.http.call("PUT", collection.path, {"new_name": name})
    assert daemon.write("t", [row("second")]).status == 200
    assert (old.ids(), new.ids()) == (["live", "first"], ["next", "second"])
