"""When needs_repartition is raised, where it shows, and what clears it."""

import pytest

from tests.support import notes
from tests.support.deployment import Deployment, row
from tests.support.http_client import Json, JsonObject
from tests.support.process import wait_for

KINDS = {"a": ["notes_0"], "b": ["notes_1"]}
ROWS = [row("x", kind="a", n=1), row("y", kind="b", n=15)]
KEYED = "SELECT id FROM notes WHERE owner = 'user3'"


def table(*routing: JsonObject, **settings: Json) -> JsonObject:
    return {"notes": {"writable": True, "space": "l2", "routing": list(routing), **settings}}


def by_kind(values: JsonObject, key: str = "kind") -> JsonObject:
    return {"type": "map", "key": key, "values": values}


def cut(end_of_first: int, start_of_second: int) -> JsonObject:
    ranges = [
        {"collection": "notes_0", "to": end_of_first},
        {"collection": "notes_1", "from": start_of_second},
    ]
    return {"type": "range", "key": "n", "ranges": ranges}


BEFORE = table(by_kind(KINDS), cut(10, 10))
HARMLESS = {
    "a new value in a new collection": table(by_kind({**KINDS, "c": ["notes_2"]}), cut(10, 10)),
    "a new value in an old one": table(by_kind({**KINDS, "c": ["notes_0"]}), cut(10, 10)),
    "a wider range": table(by_kind(KINDS), cut(12, 10)),
    "a rule dropped": table(by_kind(KINDS)),
    "the rules reordered": table(cut(10, 10), by_kind(dict(reversed(KINDS.items())))),
    "another setting": table(by_kind(KINDS), cut(10, 10), sealed=["notes_0"]),
}
HARMFUL = {
    "values swapped": table(by_kind({"a": ["notes_1"], "b": ["notes_0"]})),
    "a collection replaced": table(by_kind({"a": ["notes_0"], "b": ["notes_2"]})),
    "a narrower range": table(by_kind(KINDS), cut(10, 20)),
    "another key": table(by_kind(KINDS, key="colour")),
    "another strategy": notes.hashed(2, key="kind"),
}


@pytest.mark.parametrize("change", [*HARMLESS, *HARMFUL])
def test_only_a_change_that_could_strand_rows_raises_the_flag(
    site: Deployment, change: str
) -> None:
    site.chroma.fill("notes_0", ROWS[:1])
    site.chroma.fill("notes_1", ROWS[1:])
    daemon = site.serve(BEFORE)
    assert not daemon.needs_repartition("notes")
    site.configure((HARMLESS | HARMFUL)[change])
    daemon.query("RELOAD")
    assert daemon.needs_repartition("notes") == (change in HARMFUL)
    assert notes.read(daemon, "kind = 'b' AND n = 15") == ROWS[1:]


def test_an_empty_table_takes_any_layout(site: Deployment) -> None:
    notes.serve(site, [], 2).server.stop()
    assert not site.serve(notes.hashed(3)).needs_repartition("notes")


def test_the_flag_shows_everywhere_and_the_log_does_not_nag(site: Deployment) -> None:
    notes.serve(site, notes.some(8), 2).server.stop()
    daemon = site.serve(notes.hashed(3))
    daemon.server.wait_for_line("repartition")
    for _ in range(5):
        answer = daemon.query(KEYED)
    assert answer["rows"] == [{"id": "n003"}]
    assert [notes.REBUILD in warning for warning in answer["warnings"]] == [True]
    assert daemon.plan(KEYED)["needs_repartition"]
    assert daemon.would_ask(KEYED) == ["notes_0", "notes_1", "notes_2"]
    assert daemon.http.call("GET", "/v1/tables")["tables"][0]["needs_repartition"]
    assert 'needs_repartition{table="notes"} 1' in daemon.request("GET", "/metrics").text
    assert 1 <= daemon.server.whole_log().count(notes.REBUILD) <= 2


def test_collections_of_every_earlier_layout_are_read(site: Deployment) -> None:
    rows = notes.some(16)
    daemon = notes.serve(site, rows, 4)
    for buckets in (3, 2):
        daemon.server.stop()
        daemon = site.serve(notes.hashed(buckets))
    assert notes.read(daemon) == rows


def test_going_back_to_the_old_layout_does_not_clear_the_flag(site: Deployment) -> None:
    rows = notes.some(12)
    daemon = notes.serve(site, rows[:4], 2)
    site.configure(notes.hashed(3))
    daemon.query("RELOAD")
    assert daemon.write("notes", rows).status == 200
    site.configure(notes.hashed(2))
    daemon.query("RELOAD")
    assert daemon.needs_repartition("notes")
    assert notes.read(daemon) == rows


def test_a_row_in_two_places_is_returned_once_by_every_kind_of_query(site: Deployment) -> None:
    rows = notes.some(6)
    notes.serve(site, rows, 2).server.stop()
    site.chroma.fill("notes_2", rows[:3])
    daemon = site.serve(notes.hashed(3))
    first = [each["id"] for each in rows[:4]]
    assert notes.read(daemon) == rows
    assert daemon.ids("SELECT id FROM notes ORDER BY n LIMIT 4") == first
    assert daemon.ids("SELECT id FROM notes USING EMBEDDING (VECTOR [0, 0]) TOPK 4") == first
    assert daemon.rows("SELECT COUNT(*) AS n FROM notes") == [{"n": 6}]
    assert daemon.rows("SELECT SUM(n) AS total FROM notes") == [{"total": 15}]


def test_a_query_that_meets_a_misplaced_row_raises_the_flag_for_good(site: Deployment) -> None:
    daemon = notes.serve(site, [], 2)
    stray = row("stray", owner=notes.owner_in(0, 2))
    site.chroma.collection("notes_1").upsert([stray])
    assert notes.read(daemon) == [stray]
    wait_for(lambda: daemon.needs_repartition("notes"), "the flag")
    daemon.server.stop()
    assert notes.read(site.start(), f"owner = '{stray['metadata']['owner']}'") == [stray]


def test_analyze_clears_the_flag_once_others_have_moved_the_rows(site: Deployment) -> None:
    rows = notes.some(8)
    notes.serve(site, rows, 2).server.stop()
    site.chroma.fill("notes_2", [])
    daemon = site.serve(notes.hashed(3, writable=False))
    daemon.query("ANALYZE notes")
    assert daemon.needs_repartition("notes")
    for name, placed in notes.placement(rows, 3).items():
        site.chroma.collection(name).delete([each["id"] for each in rows])
        site.chroma.collection(name).upsert(placed)
    daemon.query("ANALYZE notes")
    assert not daemon.needs_repartition("notes")
    assert daemon.would_ask(KEYED) == [notes.home_of(rows[3], 3)]


@pytest.mark.parametrize("content", [b"", b'{"half": ', b"[1, 2]", b'{"version": "999"}'])
def test_unreadable_state_means_no_pruning_and_a_loud_message(
    site: Deployment, content: bytes
) -> None:
    notes.serve(site, notes.some(8), 2).server.stop()
    for path in site.state_folder.rglob("*notes*"):
        path.write_bytes(content)
    daemon = site.start()
    assert daemon.would_ask(KEYED) == ["notes_0", "notes_1"]
    assert daemon.ids(KEYED) == ["n003"]
    daemon.server.wait_for_line("error", "table notes")
    daemon.query("ANALYZE notes")
    assert len(daemon.would_ask(KEYED)) == 1


def test_without_a_state_setting_the_users_state_folder_is_used(site: Deployment) -> None:
    home = {"XDG_STATE_HOME": str(site.folder / "home")}
    site.configure(notes.hashed(2), state=None)
    daemon = site.start(environment=home)
    assert daemon.write("notes", notes.some(8)).status == 200
    daemon.server.stop()
    site.configure(notes.hashed(3), state=None)
    assert site.start(environment=home).needs_repartition("notes")
    assert list((site.folder / "home" / "csqld").iterdir())
