"""An interrupted write is met by a csqld that lacks some of its backends, or that ends at once."""

import json
import subprocess
from http.client import HTTPException

import pytest

from tests.support.commit_relay import Lose
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, row
from tests.support.http_client import JsonObject
from tests.support.process import wait_for
from tests.support.proxy import NO_REPLY, Call, Response, running_proxy
from tests.support.split_table import BRIEF, Stores, kill, seen_by

STATE = {"path": "state", **BRIEF}


def serve_part(site: Deployment, backend: JsonObject, name: str, *, writable: bool) -> Daemon:
    table = {"collections": [name], "writable": writable}
    return site.serve({"part": table}, backends={"pg": backend}, state=STATE)


def wait_until_replayed(daemon: Daemon) -> None:
    wait_for(lambda: "journal" not in str(daemon.plan("SELECT * FROM part")), "the replay")


def query_once(site: Deployment, sql: str) -> subprocess.CompletedProcess[str]:
    command = [str(site.binary), "query", "--config", str(site.config_path), "--format", "csv", sql]
    return subprocess.run(command, capture_output=True, text=True, check=True)


def stored_entries(site: Deployment) -> list[str]:
    newest = max((site.state_folder / "journal").glob("*.state"))
    return [each["name"] for each in json.loads(newest.read_text().partition("\n")[2])["entries"]]


def die_after_deleting(site: Deployment, daemon: Daemon, sql: str) -> None:
    def cut_off(call: Call) -> Response | None:
        if call.operation != "delete":
            return None
        site.proxy.forward(call)
        kill(daemon)
        return NO_REPLY

    with site.proxy.intercepting(cut_off), pytest.raises((OSError, HTTPException)):
        daemon.send(sql)


@pytest.mark.parametrize("writable", [False, True])
def test_one_without_chroma_keeps_the_rows_that_chroma_must_get_back(
    stores: Stores, writable: bool
) -> None:
    stores.fill("hot")
    stores.near.run("""INSERT INTO cold VALUES ('c', 'old', '{"home": "cold"}', '[0, 1]')""")
    die_after_deleting(stores.site, stores.serve(), "UPDATE t SET document = NULL")
    part = serve_part(stores.site, stores.backends()["pg"], "cold", writable=writable)
    wait_until_replayed(part)
    part.server.stop()
    rows = ("a", "old", "hot"), ("b", "old", "hot"), ("c", "old", "cold")
    stores.expect_at_rest(stores.serve(), *rows)


def test_so_does_one_with_only_the_other_chroma(site: Deployment) -> None:
    second = site.chroma.new_database()
    site.chroma.fill("near", [row("a", document="old")], "l2")
    second.fill("far", [row("b", document="old")], "l2")
    backends = {"main": site.backend(), "second": second.backend_config()}
    tables = {"t": {"backend": "main", "collections": ["near", "second/far"], "writable": True}}
    daemon = site.serve(tables, backends=backends, state=STATE)
    die_after_deleting(site, daemon, "UPDATE t SET document = NULL")
    assert site.chroma.collection("near").rows() == []
    part = serve_part(site, backends["second"], "far", writable=True)
    part.query("UPDATE part SET n = 1")
    wait_until_replayed(part)
    part.server.stop()
    site.serve(tables, backends=backends, state=STATE)
    wait_for(site.chroma.collection("near").rows, "the row to be put back")
    held = site.chroma.collection("near").rows() + second.collection("far").rows()
    assert [(each["id"], each["document"]) for each in held] == [("a", "old"), ("b", "old")]


@pytest.mark.parametrize("writable", [False, True])
def test_one_without_postgresql_leaves_a_move_alone_and_says_so(
    stores: Stores, writable: bool
) -> None:
    stores.fill("hot")
    stores.die_at_commit(stores.near_relay, Lose.REPLY, "UPDATE t SET home = 'cold'")
    part = serve_part(stores.site, stores.backends()["main"], "hot", writable=writable)
    wait_for(lambda: part.query("SELECT id FROM part")["warnings"], "the write to be overdue")
    answer = part.query("SELECT id FROM part ORDER BY id")
    assert answer["rows"] == [{"id": "a"}, {"id": "b"}]
    assert answer["warnings"][0].startswith("a write to part is long unfinished")
    part.server.stop()
    daemon = stores.serve()
    stores.expect_at_rest(daemon, ("a", "old", "cold"), ("b", "old", "cold"))
    assert daemon.query("SELECT id FROM t")["warnings"] == []


def test_if_it_must_write_it_keeps_every_copy_and_queries_warn(stores: Stores) -> None:
    stores.fill("hot")
    stores.die_at_commit(stores.near_relay, Lose.REPLY, "UPDATE t SET home = 'cold' WHERE id = 'a'")
    part = serve_part(stores.site, stores.backends()["main"], "hot", writable=True)
    assert part.rows("DELETE FROM part WHERE id = 'b'") == [{"affected": 1}]
    wait_until_replayed(part)
    part.server.stop()
    daemon = stores.serve()
    assert seen_by(daemon) == [("a", "old", "hot"), ("a", "old", "cold")]
    [warning] = daemon.query("SELECT id FROM t")["warnings"]
    assert "the row 'a' in more than one of hot, pg/cold" in warning


def test_a_single_query_concludes_a_move_before_it_reads(stores: Stores) -> None:
    stores.fill("cold")
    stores.die_at_commit(stores.near_relay, Lose.COMMIT, "UPDATE t SET home = 'hot'")
    stores.near.run("DELETE FROM cold WHERE id = 'b'; UPDATE cold SET document = 'theirs'")
    done = query_once(stores.site, "SELECT id, document FROM t")
    assert (done.stdout.split(), done.stderr) == (["id,document", "a,theirs"], "")
    assert stores.held() == [("a", "theirs", "cold")]


def test_it_also_follows_a_table_that_was_swapped_in(stores: Stores) -> None:
    stores.fill("cold")
    stores.die_at_commit(stores.far_relay, Lose.COMMIT, "UPDATE t SET home = 'far'")
    stores.far.run("ALTER TABLE far RENAME TO old; CREATE TABLE far (LIKE old INCLUDING ALL)")
    stores.near.run("""INSERT INTO warm VALUES ('a', 'theirs', '{"home": "warm"}', '[0, 1]')""")
    done = query_once(stores.site, "SELECT id, document FROM t ORDER BY 1, 2")
    assert done.stdout.split() == ["id,document", "a,old", "a,theirs", "b,old"]
    assert "the row 'a' in more than one of pg/cold, pg/warm" in done.stderr


def test_single_queries_close_an_entry_once_it_is_old(stores: Stores) -> None:
    stores.fill("hot")
    die_after_deleting(stores.site, stores.serve(), "UPDATE t SET document = NULL")
    wait_for(
        lambda: query_once(stores.site, "SELECT 1") and not stored_entries(stores.site),
        "the entry to be closed",
    )
    stores.site.chroma.collection("hot").upsert([row("a", document="theirs", home="hot")])
    done = query_once(stores.site, "SELECT document FROM t ORDER BY id")
    assert done.stdout.split() == ["document", "theirs", "old"]


def test_another_database_under_the_same_name_is_not_taken_for_ours(stores: Stores) -> None:
    stores.fill("hot")
    stores.die_at_commit(stores.near_relay, Lose.REPLY, "UPDATE t SET home = 'cold'")
    backends = {"main": stores.site.backend(), "pg": stores.far.backend_config()}
    tables = {"part": {"backend": "main", "collections": ["hot"], "writable": True}}
    stores.site.configure(tables, backends=backends, state=STATE)
    query_once(stores.site, "SELECT 1")
    stores.expect_at_rest(stores.serve(), ("a", "old", "cold"), ("b", "old", "cold"))


def test_what_was_kept_for_a_dropped_collection_is_forgotten_in_time(stores: Stores) -> None:
    stores.fill("hot")
    die_after_deleting(stores.site, stores.serve(), "UPDATE t SET document = NULL")
    stores.site.chroma.drop_collection("hot")
    daemon = stores.serve(path="state", settle_ms=0)
    wait_for(lambda: not stored_entries(stores.site), "the entry to be closed")
    daemon.server.wait_for_line("have not come back")


def drop_the_source_of_a_move(site: Deployment) -> JsonObject:
    site.chroma.fill("hot", [row("a", home="hot")])
    site.chroma.fill("two", [row("z", home="two")])
    rule = {"type": "map", "key": "home", "values": {"hot": ["hot"], "two": ["two"]}}
    tables = {"part": {"backend": "main", "writable": True, "routing": [rule]}}
    die_after_deleting(site, site.serve(tables, state=STATE), "UPDATE part SET home = 'two'")
    site.chroma.drop_collection("hot")
    return tables


def test_so_it_is_if_its_ids_were_written_again_meanwhile(site: Deployment) -> None:
    tables = drop_the_source_of_a_move(site)
    daemon = site.serve(tables, state=STATE | {"settle_ms": 60_000})
    assert daemon.write("part", [row("a", home="hot")]).status == 200
    daemon.server.stop()
    daemon = site.serve(tables, state=STATE | {"settle_ms": 0})
    wait_for(lambda: not stored_entries(site), "the entries to be closed")
    assert (site.chroma.collection("hot").ids(), site.chroma.collection("two").ids()) == (
        ["a"],
        ["z"],
    )


def test_a_replay_does_not_wait_for_a_backend_that_it_does_not_need(site: Deployment) -> None:
    tables = drop_the_source_of_a_move(site)
    other = site.chroma.new_database()
    with running_proxy(other.http) as proxy:
        backends = {"main": site.backend(), "other": other.backend_config() | {"url": proxy.url}}
        daemon = site.serve(tables, backends=backends, state=STATE | {"settle_ms": 2_000})
        with proxy.intercepting(lambda _: Response(503, b"{}")):
            wait_until_replayed(daemon)
    # With its old collection gone, the new copy is all that is left of the row.
    assert daemon.ids("SELECT id FROM part ORDER BY id") == ["a", "z"]


def test_rows_outlast_a_time_in_which_another_server_answers(stores: Stores) -> None:
    stores.fill("hot")
    site = stores.site
    die_after_deleting(site, stores.serve(), "UPDATE t SET document = NULL")
    entries = stored_entries(site)
    site.configure({}, state=STATE)

    def list_nothing(call: Call) -> Response | None:
        return (
            Response(200, b"[]") if call.path.partition("?")[0].endswith("/collections") else None
        )

    with site.proxy.intercepting(list_nothing):
        wait_for(
            lambda: query_once(site, "SELECT 1") and stored_entries(site) != entries,
            "the entry to be put away",
        )
        query_once(site, "SELECT 1")
    stores.expect_at_rest(stores.serve(), ("a", "old", "hot"), ("b", "old", "hot"))
