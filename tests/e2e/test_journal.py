"""However a write ends, each row is there once, as it was or as it was written."""

import itertools
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPException

import pytest

from tests.support import homes, quota
from tests.support.daemon import Daemon, json_lines
from tests.support.deployment import Deployment, row
from tests.support.homes import LOCAL, SHARED, STEADY, LateCall, changes_rows, deletes_rows
from tests.support.http_client import JsonObject
from tests.support.load import repeating
from tests.support.process import wait_for
from tests.support.proxy import NO_REPLY, Call, Interceptor, Response

EVERY_ROW = "SELECT id, document, metadata, embedding FROM t ORDER BY id"
STATES = pytest.mark.parametrize("state", [LOCAL, SHARED], ids=["local", "shared"])


def test_two_tables_over_the_same_collections_move_one_row(
    site: Deployment, background: ThreadPoolExecutor
) -> None:
    daemon = site.serve({name: homes.table("a", "b") for name in ("t", "u")})
    daemon.write("t", [row("x", k="a")])
    with site.proxy.holding(deletes_rows) as held:
        first = background.submit(daemon.write, "t", [row("x", k="b")])
        wait_for(lambda: held, "the delete")
        second = background.submit(daemon.write, "u", [row("x", k="a")])
        time.sleep(0.3)
        assert not second.done()
    assert (first.result().status, second.result().status) == (200, 200)
    assert homes.stored(site.chroma) == [("x", "a")]


def test_a_slow_write_does_not_hold_up_other_collections(
    site: Deployment, background: ThreadPoolExecutor
) -> None:
    daemon = site.serve({"t": homes.table("a"), "u": homes.table("b")})
    with site.proxy.holding(
        lambda call: changes_rows(call) and call.collection == "home_a"
    ) as held:
        background.submit(daemon.write, "t", [row("x", k="a")])
        wait_for(lambda: held, "the upsert")
        assert daemon.write("u", [row("y", k="b")]).status == 200


def test_replicas_that_race_for_ids_leave_one_whole_version_of_each(
    site: Deployment, background: ThreadPoolExecutor
) -> None:
    replicas = [site.serve(homes.tables(*"abc"), state=SHARED | STEADY), site.start()]
    versions = [
        [
            row(name, (n, 0), None, k="abc"[(n + shift) % 3], **{f"key{n}": n})
            for shift, name in enumerate("xy")
        ]
        for n in range(10)
    ]
    replies = background.map(lambda n: replicas[n % 2].write("t", versions[n]), range(10))
    assert {reply.status for reply in replies} == {200}
    assert [each for each, _ in homes.stored(site.chroma)] == ["x", "y"]
    assert replicas[0].rows(EVERY_ROW) == replicas[1].rows(EVERY_ROW)
    assert replicas[0].rows(EVERY_ROW) in versions


def kill_at(last: int, site: Deployment, daemon: Daemon) -> Interceptor:
    """The change with this number still reaches Chroma."""
    numbers = itertools.count()
    # So that no change is still on its way once the daemon is dead.
    one_at_a_time = threading.Lock()

    def kill(call: Call) -> Response | None:
        if not changes_rows(call):
            return None
        with one_at_a_time:
            number = next(numbers)
            reply = site.proxy.forward(call) if number <= last else NO_REPLY
            if number < last:
                return reply
            daemon.server.process.kill()
            return NO_REPLY

    return kill


@STATES
def test_a_write_killed_at_any_call_is_undone_unasked(site: Deployment, state: JsonObject) -> None:
    before = [row(f"r{n:03}", (n, 1), "old", k="a", gone=["x"]) for n in range(150)]
    after = [row(f"r{n:03}", (n, 2), None, k="ab"[n % 2]) for n in range(150)]
    daemon = site.serve(homes.tables("a", "b"), state=state)
    assert daemon.write("t", before).status == 200
    for last in itertools.count():
        with site.proxy.intercepting(kill_at(last, site, daemon)), suppress(OSError, HTTPException):
            assert daemon.write("t", after).status == 200
            break
        daemon.server.process.wait()
        daemon = site.start()
        assert daemon.rows(EVERY_ROW) == before
        wait_for(
            lambda: (
                sorted(site.chroma.collection("home_a").rows(), key=lambda r: r["id"]) == before
                and site.chroma.collection("home_b").count() == 0
            ),
            "the old rows to be put back",
        )
    assert last == 5
    assert daemon.rows(EVERY_ROW) == after


def test_a_delete_that_lands_late_takes_no_row(site: Deployment) -> None:
    daemon = site.serve(homes.tables("a"), state={**LOCAL, "settle_ms": 30_000})
    daemon.write("t", [row("x", document="text", k="a")])
    late = LateCall(site.proxy, deletes_rows)
    with site.proxy.intercepting(late.interceptor):
        assert daemon.write("t", [row("x", k="a")]).json() == {"written": 1}
    with site.proxy.holding(changes_rows):
        late.land()
        assert homes.stored(site.chroma) == []
        assert daemon.rows(EVERY_ROW) == [row("x", k="a")]
    wait_for(lambda: homes.stored(site.chroma) == [("x", "a")], "the row to be put back")


def test_an_upsert_that_lands_late_undoes_no_later_write_even_after_a_restart(
    site: Deployment,
) -> None:
    daemon = site.serve(homes.tables("a", "b"), state={**LOCAL, "settle_ms": 30_000})
    late = LateCall(site.proxy, changes_rows)
    with site.proxy.intercepting(late.interceptor):
        assert daemon.write("t", [row("x", k="a"), row("y", k="a")]).status == 200
    assert daemon.write("t", [row("x", k="b", n=2)]).status == 200
    assert daemon.rows("DELETE FROM t WHERE id = 'y'") == [{"affected": 1}]
    daemon.server.stop()
    late.land()
    daemon = site.start()
    assert daemon.rows(EVERY_ROW) == [row("x", k="b", n=2)]
    wait_for(lambda: homes.stored(site.chroma) == [("x", "b")], "the strays to be deleted")


def test_every_kind_of_query_sees_a_failed_move_as_not_made(site: Deployment) -> None:
    tokens = [{"token": "all", "role": "admin"}, {"token": "b", "filter": "k = 'b'"}]
    tables = {**homes.tables("a", "b"), "view": {"collections": ["home_*"]}}
    daemon = site.serve(tables, tokens=tokens, state=LOCAL).with_token("all")
    rows = [row(f"r{n}", (n, 0), f"d{n}", k="a", n=n) for n in range(5)]
    daemon.write("t", rows)
    queries = [
        "SELECT id, _collection FROM t",
        "SELECT id, n FROM view ORDER BY n DESC LIMIT 2",
        "SELECT k, COUNT(*), SUM(n) FROM t GROUP BY k",
        "SELECT COUNT(*) FROM t WHERE k = 'b'",
        "SELECT * FROM t USING EMBEDDING (VECTOR [1, 0]) TOPK 3",
        "SELECT id FROM t USING EMBEDDING (VECTOR [9, 0]) WHERE distance < 30",
        "SELECT id FROM t USING EMBEDDING BATCH (VECTOR [0, 0], VECTOR [2, 0]) RERANK BY RRF",
        "SELECT id FROM t USING EMBEDDING (VECTOR [1, 1]) RERANK BY MMR TOPK 2",
        "SELECT id FROM t WHERE n IN (SELECT n FROM view WHERE document = 'd1')",
    ]
    answers = [daemon.rows(sql) for sql in queries]
    with site.proxy.intercepting(lambda call: Response(503) if deletes_rows(call) else None):
        assert daemon.write("t", [row("r1", (9, 0), "new", k="b", n=9)]).status == 502
        assert ("r1", "b") in homes.stored(site.chroma)
        assert [daemon.rows(sql) for sql in queries] == answers
        assert daemon.with_token("b").ids("SELECT id FROM t") == []
        assert "from the journal" in str(daemon.plan(queries[0])["tree"])
    wait_for(
        lambda: "journal" not in str(daemon.plan(queries[0])["tree"]), "the entry to be closed"
    )
    assert homes.stored(site.chroma) == [(each["id"], "a") for each in rows]
    wait_for(lambda: not list(site.state_folder.rglob("*.entry")), "the entry's removal")


@STATES
def test_a_row_that_keeps_moving_is_counted_once(site: Deployment, state: JsonObject) -> None:
    site.chroma.fill("home_a", [row("x", k="a"), row("last", k="a")])
    site.chroma.fill("home_b", [row(f"f{n}", (n, 0), k="b") for n in range(41)])
    writer = site.serve(
        homes.tables("a", "b"), {"limits": {"max_results": 20}}, state=state | STEADY
    )
    reader = site.start() if state is SHARED else writer

    def check() -> None:
        assert homes.count(reader) == 43
        assert reader.ids("SELECT id FROM t").count("x") == 1

    with repeating(check, clients=2):
        for n in range(30):
            assert writer.write("t", [row("x", k="ba"[n % 2])]).status == 200


def test_a_stream_that_rows_move_under_gives_each_once(site: Deployment) -> None:
    rows = [row(f"r{n:04}", (n, 0), "x" * 200, k="ab"[n % 2]) for n in range(3000)]
    daemon = site.serve(homes.tables("a", "b"), {"limits": {"max_results": 1000}})
    daemon.write("t", rows)

    def is_last_page(call: Call) -> bool:
        body = call.body or {}
        return call.collection == "home_b" and "ids" not in body and body.get("offset", 0) > 0

    with closing(daemon.http.connect()) as connection:
        with site.proxy.holding(is_last_page) as held:
            connection.request("POST", "/v1/query?format=csv", b"SELECT id, document FROM t")
            response = connection.getresponse()
            wait_for(lambda: held, "the last page")
            swapped = [row("r0000", k="b"), row("r2999", k="a")]
            assert daemon.write("t", swapped).status == 200
        assert response.getheader("Transfer-Encoding") == "chunked"
        lines = response.read().decode().splitlines()[1:]
    assert sorted(line.partition(",")[0] for line in lines) == [each["id"] for each in rows]


@pytest.mark.parametrize(
    ("stripped", "deleted"),
    [(range(8), []), ([19], range(4)), (range(17, 20), range(2)), (range(20), [])],
    ids=["early rows", "the last seen, to its old offset", "a run", "all that were seen"],
)
def test_rows_that_are_stored_again_between_pages_hide_no_other(
    site: Deployment, stripped: range, deleted: range
) -> None:
    """They go to the end of their collection, behind the rows that are still unread."""
    site.chroma.fill("home_a", [row(f"r{n:02}", (n, 0), "text", k="a") for n in range(24)])
    daemon = site.serve(homes.tables("a", "b"), {"limits": {"max_results": 20}})
    rewritten = [row(f"r{n:02}", (n, 0), k="a") for n in stripped]
    rewritten += [row(f"r{n:02}", (n, 0), k="b") for n in deleted]

    def write_before_second_page(call: Call) -> None:
        if rewritten and call.operation == "get" and call.body["offset"]:
            rows = [rewritten.pop(0) for _ in list(rewritten)]
            assert daemon.write("t", rows).status == 200

    with site.proxy.intercepting(write_before_second_page):
        assert sorted(daemon.ids("SELECT id FROM t")) == [f"r{n:02}" for n in range(24)]
    assert not rewritten


def test_a_read_gets_past_more_pinned_rows_than_a_page_holds(
    site: Deployment, background: ThreadPoolExecutor
) -> None:
    rows = [row(f"r{n:03}", (n, 0), k="a") for n in range(100)]
    site.chroma.fill("home_a", rows)
    daemon = site.serve(homes.tables("a", "b"), {"limits": {"max_results": 10}})
    with site.proxy.holding(deletes_rows) as held:
        background.submit(daemon.send, "UPDATE t SET k = 'b'")
        wait_for(lambda: held, "the delete")
        assert daemon.rows(EVERY_ROW) == rows
        for sql in ("DESCRIBE t", "SHOW COLLECTIONS FROM t", "ANALYZE t"):
            assert "is unfinished" in str(daemon.query(sql)["warnings"])


def test_a_late_write_to_an_emptied_collection_is_not_taken_for_a_restore(site: Deployment) -> None:
    daemon = site.serve(homes.tables("a"), state={**LOCAL, "settle_ms": 30_000})
    late = LateCall(site.proxy, changes_rows)
    with site.proxy.intercepting(late.interceptor):
        daemon.write("t", [row("x", k="a")])
    tables = homes.tables("b")
    tables["t"]["routing"][0]["values"] = {"a": ["home_b"]}
    site.configure(tables, state={**LOCAL, "settle_ms": 30_000})
    daemon.query("RELOAD WITH repartition = TRUE")
    with site.proxy.holding(changes_rows):
        late.land()
        daemon.query("RELOAD")
    wait_for(lambda: homes.stored(site.chroma) == [("x", "b")], "the stray to be deleted")
    assert daemon.query("SELECT id FROM t")["warnings"] == []


def test_waiting_writes_hold_no_place_and_end_with_their_deadline_or_their_client(
    site: Deployment, background: ThreadPoolExecutor
) -> None:
    site.chroma.fill("calm", [row("c")])
    tables = {**homes.tables("a"), "calm": {"collections": ["calm"]}}
    daemon = site.serve(tables, limits={"max_concurrent_queries": 2})
    insert = "INSERT INTO t (id, k, embedding) VALUES ('{}', 'a', [0, 1])".format
    with site.proxy.holding(changes_rows) as held:
        waiting = [background.submit(daemon.write, "t", [row(f"w{n}", k="a")]) for n in range(3)]
        waiting += [background.submit(daemon.send, insert(f"w{n}")) for n in range(3, 6)]
        wait_for(lambda: held, "the first upsert")
        with closing(daemon.http.connect()) as leaver:
            leaver.request("POST", "/v1/tables/t/rows", json_lines([row("left", k="a")]))
            assert (
                "nothing was changed"
                in daemon.error(504, insert("late"), timeout_ms=300)["message"]
            )
        assert daemon.ids("SELECT id FROM calm", timeout_ms=5000) == ["c"]
        time.sleep(0.3)
    assert {reply.result().status for reply in waiting} == {200}
    assert homes.stored(site.chroma) == [(f"w{n}", "a") for n in range(6)]


def test_a_row_keeps_its_uri_unless_it_is_given_another(site: Deployment) -> None:
    daemon = site.serve(homes.tables("a", "b"))
    for written, uri in [
        (row("x", k="a") | {"uri": "file:///1"}, "file:///1"),
        (row("x", k="a", n=1), "file:///1"),
        (row("x", k="b"), "file:///1"),
        (row("x", k="b") | {"uri": None}, None),
    ]:
        assert daemon.write("t", [written]).status == 200
        assert daemon.rows("SELECT _uri FROM t") == [{"_uri": uri}]


@pytest.mark.parametrize("how", ["written", "rebuilt"])
def test_a_row_inherits_no_list_from_a_dropped_collection(site: Deployment, how: str) -> None:
    site.chroma.fill("home_a", [row("x", k="b", own=["kept"])] if how == "rebuilt" else [])
    site.chroma.fill("home_b", [])
    daemon = site.serve(homes.tables("a", "b"))
    site.chroma.fill("dropped", [row("d", theirs=["secret"], own=["other"])])
    site.chroma.drop_collection("dropped")
    with site.proxy.recording(("upsert",)) as upserts:
        if how == "rebuilt":
            assert daemon.rows(homes.REBUILD)[0]["rows_moved"] == 1
        else:
            assert daemon.write("t", [row("x", k="b", own=["kept"])]).status == 200
    assert len(upserts) == 2, "Chroma no longer has this fault"
    assert site.chroma.collection("home_b").rows() == [row("x", k="b", own=["kept"])]


def test_shared_state_keeps_within_the_quotas_of_chroma_cloud(site: Deployment) -> None:
    site.proxy.interceptor = quota.enforce
    values = {f"a value with a long name, number {n}": ["home_a"] for n in range(600)}
    tables = homes.tables("a", "b")
    tables["t"]["routing"][0]["values"] |= values
    writer = site.serve(tables, {"limits": quota.LIMITS}, state=SHARED | STEADY)
    reader = site.start()
    rows = [row(f"r{n:02}", (n, 0), "long " * 2000, k="a") for n in range(20)]
    assert writer.write("t", rows).status == 200
    assert reader.rows("UPDATE t SET k = 'b'") == [{"affected": 20}]
    assert writer.would_ask("SELECT id FROM t WHERE k = 'b'") == ["home_b"]
    assert homes.stored(site.chroma) == [(each["id"], "b") for each in rows]


def test_a_journal_that_cannot_be_written_refuses_the_write(site: Deployment) -> None:
    daemon = site.serve(homes.tables("a"))
    (site.state_folder / "journal").write_text("in the way")
    reply = daemon.write("t", [row("x", k="a")])
    assert (reply.status, homes.stored(site.chroma)) == (503, [])
    assert "journal" in reply.text


@pytest.mark.parametrize(
    "increment",
    [
        "UPDATE t SET n = n + 1",
        "INSERT INTO t SELECT *, n + 1 AS n FROM t",
        "INSERT INTO t (id, k, embedding, n) VALUES ('x', 'a', [0, 1], (SELECT n + 1 FROM t))",
    ],
)
def test_increments_at_once_all_count(
    site: Deployment, background: ThreadPoolExecutor, increment: str
) -> None:
    daemon = site.serve(homes.tables("a"))
    daemon.write("t", [row("x", k="a", n=0)])
    list(background.map(lambda _: daemon.query(increment), range(8)))
    assert daemon.rows("SELECT n FROM t") == [{"n": 8}]


def after_its_scan(site: Deployment, action: Callable[[], object]) -> Interceptor:
    """Acts once, when Chroma has answered the first read of rows and the daemon has not heard."""
    numbers = itertools.count()

    def intercept(call: Call) -> Response | None:
        if call.operation != "get" or call.collection != "home_a" or next(numbers) > 0:
            return None
        reply = site.proxy.forward(call)
        action()
        return reply

    return intercept


def test_an_update_does_not_let_others_go_first_once_it_has_read(site: Deployment) -> None:
    daemon = site.serve({"t": homes.table("a", collections=["home_*"])})
    daemon.write("t", [row("x", k="a", n=0)])

    def add_a_collection() -> None:
        site.chroma.fill("home_z", [], "cosine")
        daemon.query("SHOW COLLECTIONS FROM t")

    with site.proxy.intercepting(after_its_scan(site, add_a_collection)):
        assert "gained a collection" in daemon.error(409, "UPDATE t SET n = n + 1")["message"]
    assert daemon.rows("SELECT n FROM t") == [{"n": 0}]


def test_a_replica_that_was_overtaken_does_not_claim_the_same_change(site: Deployment) -> None:
    slow, quick = site.serve(homes.tables("a"), state=SHARED), site.start()
    slow.write("t", [row("x", k="a", n=0)])

    def overtake() -> None:
        slow.server.process.send_signal(signal.SIGSTOP)
        try:
            quick.query("UPDATE t SET n = n + 1")
        finally:
            slow.server.process.send_signal(signal.SIGCONT)

    with site.proxy.intercepting(after_its_scan(site, overtake)):
        assert "right to write was lost" in slow.error(503, "UPDATE t SET n = n + 1")["message"]
    assert quick.rows("SELECT n FROM t") == [{"n": 1}]


def test_a_stream_does_not_go_back_for_rows_that_were_changed_in_place(site: Deployment) -> None:
    daemon = site.serve(homes.tables("a"), {"limits": {"max_results": 20}})
    daemon.write("t", [row(f"r{n}", k="a", n=0) for n in range(100)])
    offsets: list[int] = []

    def update_before_the_fourth_page(call: Call) -> None:
        if call.operation == "get" and not call.body["include"]:
            offsets.append(call.body.get("offset", 0))
            if len(offsets) == 4:
                daemon.query("UPDATE t SET n = n + 1")

    with site.proxy.intercepting(update_before_the_fourth_page):
        assert len(daemon.ids("SELECT id FROM t")) == 100
    assert offsets == sorted(offsets)


@STATES
def test_no_query_sees_a_list_that_a_new_row_has_inherited(
    lone_site: Deployment, background: ThreadPoolExecutor, state: JsonObject
) -> None:
    site = lone_site
    site.chroma.fill("home_a", [row("old", k="a")])
    writer = site.serve(homes.tables("a"), state=state | STEADY)
    reader = site.start() if state is SHARED else writer
    site.chroma.fill("dropped", [row(f"d{n}", theirs=["secret"]) for n in range(50)])
    site.chroma.drop_collection("dropped")

    def is_read_back(call: Call) -> bool:
        return call.operation == "get" and call.body.get("ids") == ["x"] and any_upsert()

    def any_upsert() -> bool:
        return any(map(changes_rows, site.proxy.calls))

    with site.proxy.holding(is_read_back) as held:
        written = background.submit(writer.write, "t", [row("x", k="a")])
        wait_for(lambda: held, "the read-back")
        assert site.chroma.collection("home_a").ids(where={"theirs": {"$contains": "secret"}})
        assert reader.ids("SELECT id FROM t WHERE theirs HAS 'secret'") == []
        assert reader.ids("SELECT id, metadata FROM t ORDER BY id") == ["old"]
        assert reader.ids("SELECT * FROM t USING EMBEDDING (VECTOR [0, 1])") == ["old"]
        with site.proxy.recording() as calls:
            homes.count(reader)
        assert [call.operation for call in calls if call.collection == "home_a"] == ["count"]
    assert written.result().status == 200
    assert reader.rows(EVERY_ROW) == [row("old", k="a"), row("x", k="a")]
