"""No query takes the loop, the workers or the memory from others. Timings are in tests/bench."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import heavy, wire
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, row
from tests.support.process import wait_for

FAT = "x" * 100_000


def running(daemon: Daemon) -> int:
    """The requests under way, besides this one."""
    lines = daemon.request("GET", "/metrics").text.splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("csqld_requests_run")) - 1


@pytest.mark.parametrize("store", ["chroma", "embedded"])
def test_a_slow_pattern_leaves_the_loop_free_and_stops_when_its_client_leaves(
    site: Deployment, store: str
) -> None:
    rows = heavy.texts(1000, 4500)
    if store == "chroma":
        site.chroma.fill("texts", rows)
    backend = site.backend() if store == "chroma" else site.embedded_backend({"texts": rows})
    daemon = site.serve({"texts": {"collections": ["texts"]}}, backends={"m": backend}, threads=1)
    sql = f"{heavy.SLOW_PATTERN} OR " + " OR ".join(
        f"body REGEX 'e.{{{n}}}0'" for n in range(90, 99)
    )
    assert daemon.error(504, sql, timeout_ms=300)["code"] == "deadline_exceeded"

    with wire.connect(daemon) as client:
        client.sendall(wire.post(sql))
        wait_for(lambda: running(daemon) == 1, "the query to begin")
        for _ in range(20):
            assert daemon.ids("SELECT id FROM texts LIMIT 1") == ["t0"]
        assert running(daemon) == 1
    wait_for(lambda: running(daemon) == 0, "the query to stop")


def test_a_step_that_cannot_be_interrupted_does_not_hold_back_the_answer(site: Deployment) -> None:
    files = site.embedded_backend({"texts": heavy.texts(1, 6_000_000)})
    daemon = site.serve({"texts": {"collections": ["texts"]}}, backends={"main": files})
    assert daemon.error(504, heavy.SLOW_PATTERN, timeout_ms=400)["code"] == "deadline_exceeded"
    # The match is still under way, and counts as running until it ends.
    assert running(daemon) == 1
    wait_for(lambda: running(daemon) == 0, "the match to end")


def test_short_work_finds_a_worker_among_many_long_jobs(site: Deployment) -> None:
    files = site.embedded_backend({"texts": heavy.texts(1000, 4500)})
    daemon = site.serve({"texts": {"collections": ["texts"]}}, backends={"main": files})
    clients = [wire.connect(daemon) for _ in range(40)]
    for client in clients:
        client.sendall(wire.post(heavy.SLOW_PATTERN))
    wait_for(lambda: running(daemon) == 40, "the queries to begin")
    assert daemon.request("GET", "/v1/tables").status == 200
    assert daemon.ids("SELECT id FROM texts LIMIT 1") == ["t0"]
    assert running(daemon) == 40
    for client in clients:
        client.close()


def test_a_long_list_over_many_sealed_buckets(site: Deployment) -> None:
    files = site.embedded_backend(heavy.buckets(200))
    daemon = site.serve(heavy.bucket_table(200), backends={"main": files})
    daemon.query("ANALYZE parts")
    refused = {"many": [f"u{n}" for n in range(50_000) if n not in (7, 300, 301)]}
    assert daemon.ids(heavy.LONG_LIST, params=refused) == ["r7", "r300", "r301"]
    assert len(daemon.plan(heavy.LONG_LIST, params=refused)["collections"]) == 200


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("SELECT MAX(n) AS n FROM fat", [119]),
        ("SELECT n FROM fat WHERE id IN :ids AND n > 117", [118, 119]),
        ("SELECT n FROM fat WHERE id IN :ids AND body > 'a' ORDER BY n DESC LIMIT 2", [119, 118]),
        ("SELECT n FROM fat USING EMBEDDING (VECTOR [0, 0]) WHERE body > 'a' TOPK 20", range(20)),
    ],
)
def test_large_rows_come_in_pages_that_fit_the_limit(
    site: Deployment, sql: str, expected: list[int]
) -> None:
    rows = [row(f"r{n}", (n, 0), n=n, body=FAT) for n in range(120)]
    site.chroma.fill("fat", rows)
    daemon = site.serve({"fat": {"collections": ["fat"]}}, limits={"max_query_bytes": 8 << 20})
    answer = daemon.query(sql, params={"ids": [each["id"] for each in rows]}, profile=True)
    assert [each["n"] for each in answer["rows"]] == list(expected)
    [fat] = answer["plan"]["collections"]
    taken = [each["rows"] for each in fat["requests"] if each["operation"] == "get"]
    assert 0 < max(taken) * len(FAT) < 1 << 20


def test_one_row_larger_than_a_page_is_still_read(site: Deployment) -> None:
    site.chroma.fill("fat", [row(f"r{n}", n=n, body=FAT * (1 + 9 * (n == 3))) for n in range(6)])
    daemon = site.serve({"fat": {"collections": ["fat"]}}, limits={"max_query_bytes": 1 << 20})
    assert daemon.rows("SELECT SUM(n) AS n, COUNT(*) AS c FROM fat") == [{"n": 15, "c": 6}]


def test_queries_that_do_not_fit_together_take_turns(
    site: Deployment, background: ThreadPoolExecutor
) -> None:
    files = site.embedded_backend({"groups": heavy.groups(2000)})
    limits = {"max_memory_bytes": 60 << 20}
    daemon = site.serve(
        {"groups": {"collections": ["groups"]}}, backends={"m": files}, limits=limits
    )
    answers = background.map(lambda _: daemon.rows(heavy.WIDE_GROUPS), range(12))
    assert [rows[0]["g"] for rows in answers] == ["g0"] * 12


def test_waiting_queries_do_not_keep_the_memory_from_each_other(
    site: Deployment, background: ThreadPoolExecutor
) -> None:
    files = site.embedded_backend({"groups": heavy.groups(1500)})
    limits = {"max_memory_bytes": 32 << 20}
    daemon = site.serve(
        {"groups": {"collections": ["groups"]}}, backends={"m": files}, limits=limits
    )
    # Each body is counted at 3 MB, and is kept while its query waits.
    params = {"unused": "x" * 1_000_000}
    replies = background.map(lambda _: daemon.send(heavy.WIDE_GROUPS, params=params), range(10))
    statuses = {reply.status for reply in replies}
    assert statuses - {503} == {200}


def test_patterns_share_an_allowance_that_counts_against_the_limit(site: Deployment) -> None:
    files = site.embedded_backend({"texts": [row("a", body="e7"), row("b", body="x")]})
    limits = {"max_memory_bytes": 20 << 20}
    daemon = site.serve({"texts": {"collections": ["texts"]}}, backends={"m": files}, limits=limits)
    many = " OR ".join(f"body REGEX '[aeiou]{n}'" for n in range(300))
    assert daemon.ids(f"SELECT id FROM texts WHERE {many} OR body REGEX '\\pL{{40}}'") == ["a"]
    large = " OR ".join(["id IN (SELECT id FROM texts WHERE body REGEX :large)"] * 60)
    refused = daemon.error(400, f"SELECT id FROM texts WHERE {large}", params={"large": r"\pL{40}"})
    assert refused["code"] == "limit_exceeded"
    assert "(limits.max_memory_bytes) for its regular expressions" in refused["message"]


def test_a_deadline_that_passes_while_patterns_compile_is_a_deadline(site: Deployment) -> None:
    files = site.embedded_backend({"texts": heavy.texts(1, 10)})
    daemon = site.serve({"texts": {"collections": ["texts"]}}, backends={"main": files})
    sql = "SELECT id FROM texts WHERE " + " OR ".join(f"k{n} ILIKE :s" for n in range(100))
    error = daemon.error(504, sql, params={"s": "k" * 700}, timeout_ms=10)
    assert error["code"] == "deadline_exceeded"


def test_a_write_is_held_to_the_memory_of_its_own_rows(site: Deployment) -> None:
    tables = {"t": {"collections": ["t_rows"], "writable": True}}
    daemon = site.serve(tables, limits={"max_memory_bytes": 8 << 20})
    refused = daemon.write("t", [{"id": str(n)} for n in range(60_000)])
    assert (refused.status, "(limits.max_memory_bytes) for its rows" in refused.text) == (400, True)


def test_a_query_that_can_never_fit_is_not_told_to_try_again(site: Deployment) -> None:
    files = site.embedded_backend({"groups": heavy.groups(2000)})
    limits = {"max_memory_bytes": 8 << 20}
    daemon = site.serve(
        {"groups": {"collections": ["groups"]}}, backends={"m": files}, limits=limits
    )
    assert "max_memory_bytes" in daemon.error(400, heavy.WIDE_GROUPS)["message"]
    assert daemon.rows("SELECT COUNT(*) AS n FROM groups") == [{"n": 2000}]


def test_bodies_count_while_they_are_read(site: Deployment) -> None:
    daemon = site.serve({}, limits={"max_memory_bytes": 4 << 20})
    padded = "SHOW TABLES".ljust(1 << 20)
    with wire.connect(daemon) as slow:
        slow.sendall(wire.head(f"Content-Length: {8 << 20}") + b" " * (2 << 20))
        # Or else the other request could take the memory first, and this one be refused.
        wire.wait_until_read(slow)
        wait_for(lambda: daemon.send(padded).status != 200, "the memory to run out")
        refused = daemon.send(padded)
        assert (refused.status, refused.headers["Retry-After"]) == (503, "1")
        assert daemon.send("SHOW TABLES").status == 200
    wait_for(lambda: daemon.send(padded).status == 200, "the memory to come back")


def test_a_write_is_held_to_the_memory_of_the_rows_that_it_replaces(site: Deployment) -> None:
    collection = site.chroma.fill("fat", [row(f"r{n}", body=FAT) for n in range(60)])
    tables = {"fat": {"collections": ["fat"], "writable": True}}
    daemon = site.serve(tables, limits={"max_memory_bytes": 4 << 20})
    refused = daemon.write("fat", [row(f"r{n}") for n in range(60)])
    assert (refused.status, "max_memory_bytes" in refused.text) == (400, True)
    assert all(each["metadata"] == {"body": FAT} for each in collection.rows())


def test_a_refused_page_is_listed_among_the_requests(site: Deployment) -> None:
    site.chroma.fill("fat", [row(f"r{n}", n=n, body=FAT) for n in range(12)])
    daemon = site.serve({"fat": {"collections": ["fat"]}}, limits={"max_query_bytes": 8 << 20})
    with site.proxy.recording() as calls:
        [fat] = daemon.plan("ANALYZE SELECT MAX(n) FROM fat")["collections"]
    assert [each["rows"] for each in fat["requests"]] == [0, *(c.rows for c in calls[1:])]
