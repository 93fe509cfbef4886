"""REBUILD moves rows, and whenever it is stopped, has lost none."""

import itertools
import json
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.client import HTTPException

import pytest

from tests.support import notes
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, row
from tests.support.http_client import Json, JsonObject
from tests.support.process import wait_for
from tests.support.proxy import NO_REPLY, WRITES, Call, Response


def regrouped(
    site: Deployment, rows: list[JsonObject], before: int, after: int, **settings: Json
) -> Daemon:
    notes.serve(site, rows, before).server.stop()
    daemon = site.serve(notes.hashed(after), **settings)
    assert daemon.needs_repartition("notes")
    return daemon


def test_only_misplaced_rows_move_in_batches_and_no_collection_is_dropped(site: Deployment) -> None:
    rows = notes.some(40)
    daemon = regrouped(site, rows, 4, 2)
    with site.proxy.recording(("get", *WRITES)) as calls:
        daemon.query(f"{notes.REBUILD}, batch_size = 4")
    assert notes.stored(site.chroma) == notes.placement(rows, 2)
    assert site.chroma.collection_names() == [f"notes_{n}" for n in range(4)]
    copied = [each for call in calls if call.operation == "upsert" for each in call.body["ids"]]
    misplaced = [each["id"] for each in rows if notes.home_of(each, 4) != notes.home_of(each, 2)]
    assert sorted(copied) == misplaced
    assert max(len(call.body["ids"]) for call in calls if call.operation in WRITES) <= 4
    assert max(c.rows for c in calls if "embeddings" in c.body.get("include", [])) <= 4
    assert daemon.would_ask("SELECT id FROM notes") == ["notes_0", "notes_1"]


def left_by_rebuild_stopped_at(
    site: Deployment, daemon: Daemon, last: int, how: str
) -> dict[str, list[JsonObject]] | None:
    """Lets call number `last` reach Chroma, but not its reply. None if there was no such call."""
    numbers = itertools.count()
    # So that no earlier call is still on its way once the rebuild has been stopped.
    one_at_a_time = threading.Lock()

    def stop(call: Call) -> Response:
        with one_at_a_time:
            number = next(numbers)
            if number < last:
                return site.proxy.forward(call)
            if number == last:
                site.proxy.forward(call)
            if how == "killed":
                daemon.server.process.kill()
                daemon.server.process.wait()
                return NO_REPLY
            return Response(400)

    with site.proxy.intercepting(stop):
        with suppress(OSError, HTTPException):
            daemon.send(f"{notes.REBUILD}, batch_size = 2")
        # Once csqld can reach Chroma again, its journal moves rows under a reader's eyes.
        with one_at_a_time:
            return notes.stored(site.chroma) if next(numbers) > last else None


@pytest.mark.parametrize("how", ["killed", "cut off from Chroma"])
def test_a_rebuild_stopped_at_any_call_has_lost_nothing(site: Deployment, how: str) -> None:
    rows = notes.some(4)
    regrouped(site, rows, 3, 2).server.stop()
    flagged = shutil.copytree(site.state_folder, site.folder / "flagged")
    collections = {name: site.chroma.collection(name) for name in site.chroma.collection_names()}
    for last in itertools.count():
        daemon = site.start()
        stored = left_by_rebuild_stopped_at(site, daemon, last, how)
        if stored is None:
            break
        if how == "killed":
            daemon = site.start()
        copies = [copy for content in stored.values() for copy in content]
        assert [each for each in rows if each not in copies] == [], last
        assert daemon.needs_repartition("notes") or stored == notes.placement(rows, 2), last
        assert notes.read(daemon) == rows, last
        daemon.query(notes.REBUILD)
        assert notes.stored(site.chroma) == notes.placement(rows, 2), last
        daemon.server.stop()

        shutil.rmtree(site.state_folder)
        shutil.copytree(flagged, site.state_folder)
        for name, collection in collections.items():
            collection.delete([each["id"] for each in rows])
            collection.upsert(notes.placement(rows, 3).get(name, []))
    assert last >= 8
    assert not daemon.needs_repartition("notes")


def test_no_row_is_deleted_if_its_copy_did_not_arrive(site: Deployment) -> None:
    rows = notes.some(8)
    daemon = regrouped(site, rows, 2, 3)
    with site.proxy.intercepting(lambda c: Response.of({}) if c.operation == "upsert" else None):
        assert daemon.send(notes.REBUILD).status == 502
    assert notes.stored(site.chroma) == notes.placement(rows, 2)
    assert daemon.needs_repartition("notes")


def test_two_rows_that_share_an_id_are_reported_and_both_kept(site: Deployment) -> None:
    owner = notes.owner_in(0, 2)
    twins = [row("twin", (1, 1), "first", owner=owner), row("twin", (1, 1), "second", owner=owner)]
    daemon = notes.serve(site, twins[:1], 2)
    site.chroma.collection("notes_1").upsert([twins[1], row("stray", owner=owner)])
    assert "twin" in daemon.send(notes.REBUILD).text
    assert notes.stored(site.chroma) == {
        "notes_0": [row("stray", owner=owner), twins[0]],
        "notes_1": [twins[1]],
    }
    assert daemon.needs_repartition("notes")
    assert notes.read(daemon, f"id = 'twin' AND owner = '{owner}'") == twins


def test_two_misplaced_rows_that_share_an_id_do_not_overwrite_each_other(site: Deployment) -> None:
    owner = notes.owner_in(0, 3)
    twins = [row("twin", (1, 1), owner=owner), row("twin", (2, 2), owner=owner)]
    daemon = notes.serve(site, [], 3)
    site.chroma.collection("notes_1").upsert(twins[:1])
    site.chroma.collection("notes_2").upsert(twins[1:])
    assert "twin" in daemon.send(notes.REBUILD).text
    kept = [each for rows in notes.stored(site.chroma).values() for each in rows]
    assert sorted(kept, key=lambda each: each["embedding"]) == twins


def test_a_row_that_no_collection_may_hold_is_reported_and_kept(site: Deployment) -> None:
    homeless = row("homeless", owner=["a", "list"])
    daemon = notes.serve(site, [], 2)
    site.chroma.collection("notes_1").upsert([homeless])
    assert "homeless" in daemon.send(notes.REBUILD).text
    assert notes.read(daemon, "owner HAS 'list'") == [homeless]


def test_a_uri_moves_with_its_row(site: Deployment) -> None:
    daemon = notes.serve(site, [], 2)
    source = site.chroma.collection("notes_1")
    columns = {"ids": ["a"], "embeddings": [[1, 1]], "uris": ["file.png"]}
    metadatas = [{"owner": notes.owner_in(0, 2)}]
    source.http.call("POST", f"{source.path}/upsert", {**columns, "metadatas": metadatas})
    daemon.query(notes.REBUILD)
    assert site.chroma.collection("notes_0").get(include=["uris"])["uris"] == ["file.png"]


def test_while_it_runs_it_is_a_job_and_other_changes_stand_back(
    site: Deployment, background: ThreadPoolExecutor
) -> None:
    rows = notes.some(12)
    daemon = regrouped(site, rows, 2, 3)
    with site.proxy.holding(lambda call: call.operation == "delete") as held:
        rebuild = background.submit(daemon.query, notes.REBUILD, timeout_ms=500)
        wait_for(lambda: held, "the first delete")
        time.sleep(0.5)  # past the timeout, which does not bind a rebuild
        [job] = daemon.http.call("GET", "/v1/jobs")["jobs"]
        assert (job["kind"], job["table"], job["state"]) == ("rebuild", "notes", "running")
        assert daemon.write("notes", rows[:1]).status == 409
        assert daemon.send(notes.REBUILD).status == 409
        assert notes.read(daemon) == rows
    rebuild.result()
    assert notes.stored(site.chroma) == notes.placement(rows, 3)
    assert "running" not in [job["state"] for job in daemon.http.call("GET", "/v1/jobs")["jobs"]]


def test_an_analysis_is_a_job_that_shows_its_progress(
    site: Deployment, background: ThreadPoolExecutor
) -> None:
    daemon = notes.serve(site, notes.some(12), 1, backend={"limits": {"max_results": 5}})
    with site.proxy.holding(lambda call: call.operation == "get" and call.body["offset"]) as held:
        analysis = background.submit(daemon.query, "ANALYZE notes")
        wait_for(lambda: held, "the second page")
        [job] = daemon.http.call("GET", "/v1/jobs")["jobs"]
        assert (job["kind"], job["rows_done"], job["rows_total"]) == ("analyze", 5, 12)
    analysis.result()


@pytest.mark.parametrize("columns", ["id", "COUNT(*) AS n"])
def test_a_query_that_a_whole_rebuild_overtakes_misses_no_row(
    site: Deployment, background: ThreadPoolExecutor, columns: str
) -> None:
    rows = notes.some(12)
    daemon = notes.serve(site, rows, 2)
    expected = daemon.rows(sql := f"SELECT {columns} FROM notes ORDER BY 1")
    waiting = {"notes_1"}

    def is_first_read_there(call: Call) -> bool:
        first = call.collection in waiting
        waiting.discard(call.collection)
        return first

    with site.proxy.holding(is_first_read_there) as held:
        query = background.submit(daemon.rows, sql)
        wait_for(lambda: held, "the query")
        site.configure(notes.hashed(3))
        rebuild = background.submit(daemon.query, "RELOAD WITH repartition = TRUE")
        # It may instead wait for the query, which is as good.
        with suppress(TimeoutError):
            rebuild.result(timeout=0.5)
    assert query.result() == expected
    rebuild.result()
    assert notes.stored(site.chroma) == notes.placement(rows, 3)


def test_long_floats_and_cosine_vectors_survive_a_move(site: Deployment) -> None:
    """Chroma gives both back a little altered, which must not pass for a failed copy."""
    rows = [
        row(f"r{n}", (n / 7, 1 / 3))
        | {"metadata": {"owner": f"user{n}", **{f"f{d}": n / d for d in range(90, 110)}}}
        for n in range(1, 30)
    ]
    daemon = site.serve(notes.hashed(2, space="cosine"))
    assert daemon.write("notes", rows).status == 200
    before = daemon.rows("SELECT id, metadata FROM notes ORDER BY id")
    site.configure(notes.hashed(3, space="cosine"))
    daemon.query("RELOAD WITH repartition = TRUE")
    assert not daemon.needs_repartition("notes")
    for old, new in zip(before, notes.read(daemon), strict=True):
        assert new["metadata"].pop("owner") == old["metadata"].pop("owner")
        assert new["metadata"] == pytest.approx(old["metadata"], rel=1e-15)


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT id, metadata FROM notes ORDER BY id",
        "SELECT COUNT(*) AS n, COUNT(tags) AS tagged FROM notes",
    ],
)
def test_a_row_read_while_it_is_deleted_is_returned_once_and_whole(
    site: Deployment, background: ThreadPoolExecutor, sql: str
) -> None:
    """Chroma then gives the row without its arrays. The proxy makes that race certain."""
    daemon = regrouped(site, notes.some(8), 2, 3)
    expected = daemon.rows(sql)
    with site.proxy.holding(lambda call: call.operation == "delete") as held:
        rebuild = background.submit(daemon.query, notes.REBUILD)
        [delete] = wait_for(lambda: held, "the first delete")

        def tear(call: Call) -> Response | None:
            is_read = call.operation == "get" and "metadatas" in call.body["include"]
            if not is_read or call.collection != delete.collection:
                return None
            reply = json.loads(site.proxy.forward(call).body)
            site.proxy.forward(delete)
            for row_id, metadata in zip(reply["ids"], reply["metadatas"], strict=True):
                if row_id in delete.body["ids"]:
                    del metadata["tags"]
            return Response.of(reply)

        with site.proxy.intercepting(tear):
            assert daemon.rows(sql) == expected
    rebuild.result()
