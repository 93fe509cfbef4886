"""Daemons that keep their state in Chroma, and so learn of each other's work."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import notes
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, row
from tests.support.load import repeating
from tests.support.process import wait_for
from tests.support.proxy import Call, Response, running_proxy

LEASE_MS = 600
SHARED = {"backend": "main", "lease_ms": LEASE_MS}
KEYED = "SELECT id FROM notes WHERE owner = 'user3'"


def wait_until_pruning(daemon: Daemon, sql: str = KEYED) -> None:
    wait_for(lambda: len(daemon.would_ask(sql)) == 1, "pruning")


def refuse_state(call: Call) -> Response | None:
    return Response(403) if call.collection and not call.collection.startswith("notes_") else None


def test_the_flag_is_shared_and_nothing_of_it_is_on_disk(site: Deployment) -> None:
    first = notes.serve(site, notes.some(8), 2, state=SHARED)
    second = site.start()
    site.chroma.collection("notes_1").upsert([row("stray", owner=notes.owner_in(0, 2))])
    first.query("ANALYZE notes")
    wait_for(lambda: second.needs_repartition("notes"), "the flag to reach the other replica")
    assert site.start().needs_repartition("notes")
    second.query(notes.REBUILD)
    wait_until_pruning(first)
    assert not site.state_folder.exists()


def test_the_state_is_no_table_and_matches_no_pattern(site: Deployment) -> None:
    site.chroma.fill("notes_0", notes.some(1))
    tables = {"notes": {"collections": ["*"]}}
    daemon = site.serve(tables, {"expose_collections": True}, state=SHARED)
    assert len(site.chroma.collection_names()) > 1
    daemon.query("RELOAD")
    assert daemon.would_ask("SELECT id FROM notes") == ["notes_0"]
    assert [each["name"] for each in daemon.rows("SHOW TABLES")] == ["notes", "notes_0"]


def test_a_replica_prunes_only_while_its_lease_holds(site: Deployment) -> None:
    daemon = notes.serve(site, notes.some(8), 2, state=SHARED)
    wait_until_pruning(daemon)
    with site.proxy.intercepting(refuse_state):
        wait_for(lambda: len(daemon.would_ask(KEYED)) == 2, "the lease to run out")
        answer = daemon.query(KEYED)
        assert answer["rows"] == [{"id": "n003"}]
        assert "may be missing or come twice" in answer["warnings"][0]
    wait_until_pruning(daemon)


def test_a_replica_on_the_old_rules_stays_right_through_a_rebuild(site: Deployment) -> None:
    rows = notes.some(24)
    old = notes.serve(site, rows, 2, state=SHARED)

    def check() -> None:
        assert notes.read(old) == rows
        assert notes.read(old, "owner IN ('user1', 'user2', 'user3', 'user4')") == rows[1:5]

    with repeating(check, clients=2):
        new = site.serve(notes.hashed(3), state=SHARED)
        new.query(f"{notes.REBUILD}, batch_size = 3")
    assert notes.stored(site.chroma) == notes.placement(rows, 3)
    wait_until_pruning(new)
    assert len(old.would_ask(KEYED)) == 3
    old.query("RELOAD")
    wait_until_pruning(old)
    check()


def test_a_replica_on_the_old_rules_misplaces_no_row_unnoticed(site: Deployment) -> None:
    rows = notes.some(12)
    old = notes.serve(site, rows[:2], 2, state=SHARED)
    new = site.serve(notes.hashed(3), state=SHARED)
    new.query(notes.REBUILD)
    assert old.write("notes", rows).status == 409
    assert notes.stored(site.chroma) == notes.placement(rows[:2], 3)


def test_a_replica_that_cannot_read_the_state_still_finds_the_moved_rows(site: Deployment) -> None:
    rows = notes.some(12)
    with running_proxy(site.chroma.http) as own:
        cut_off = notes.serve(site, rows, 2, state=SHARED, backend={"url": own.url})
        wait_until_pruning(cut_off)
        with own.intercepting(refuse_state):
            site.serve(notes.hashed(2, key="n"), state=SHARED).query(notes.REBUILD)
            for each in rows:
                assert notes.read(cut_off, f"owner = '{each['metadata']['owner']}'") == [each]


@pytest.mark.parametrize("away", ["the listing", "the state"])
def test_a_layout_change_that_cannot_be_recorded_hides_no_row(site: Deployment, away: str) -> None:
    rows = notes.some(12)
    daemon = notes.serve(site, rows, 4, state=SHARED)
    site.configure(notes.hashed(2), {"limits": {"max_results": 50}}, state=SHARED)

    def refuse(call: Call) -> Response | None:
        if away == "the state":
            return refuse_state(call)
        return Response(403) if call.operation == "collections" else None

    with site.proxy.intercepting(refuse):
        daemon.query("RELOAD")
        time.sleep(LEASE_MS / 1000)
        if away == "the state":
            assert notes.read(daemon) == rows
        else:
            daemon.error(502, "SELECT COUNT(*) FROM notes")
    assert notes.read(daemon) == rows


def test_a_mover_waits_out_a_lease_after_announcing_itself(site: Deployment) -> None:
    notes.serve(site, notes.some(8), 2, state=SHARED).server.stop()
    daemon = site.serve(notes.hashed(3), state=SHARED)
    first_seen: dict[str, float] = {}

    def note_time(call: Call) -> None:
        first_seen.setdefault("PUT" if call.method == "PUT" else call.operation, time.monotonic())

    with site.proxy.intercepting(note_time):
        daemon.query(notes.REBUILD)
    assert first_seen["upsert"] - first_seen["PUT"] >= LEASE_MS / 1000


def test_a_write_to_a_sealed_collection_shows_on_every_replica(site: Deployment) -> None:
    writer = notes.serve(site, notes.some(8), 2, state=SHARED)
    site.configure(notes.hashed(2, sealed=["notes_*"]), state=SHARED)
    writer.query("RELOAD")
    reader = site.start()
    reader.query("ANALYZE notes")
    wait_until_pruning(reader, "SELECT id FROM notes WHERE n = 3")
    assert writer.write("notes", [row("n003", owner="user3", n=77)]).status == 200
    assert reader.ids("SELECT id FROM notes WHERE n = 77") == ["n003"]


def test_a_rebuild_on_one_replica_keeps_the_others_from_writing(
    site: Deployment, background: ThreadPoolExecutor
) -> None:
    rows = notes.some(8)
    notes.serve(site, rows, 2, state=SHARED).server.stop()
    mover, other = site.serve(notes.hashed(3), state=SHARED), site.start()
    with site.proxy.holding(lambda call: call.operation == "delete") as held:
        background.submit(mover.send, notes.REBUILD)
        wait_for(lambda: held, "the first delete")
        assert other.write("notes", rows[:1]).status == 409
        assert other.send(notes.REBUILD).status == 409
        mover.server.process.kill()
        mover.server.process.wait()
    assert notes.read(other) == rows
    wait_for(lambda: other.send(notes.REBUILD).status == 200, "the dead mover's claim to lapse")
    assert notes.stored(site.chroma) == notes.placement(rows, 3)
