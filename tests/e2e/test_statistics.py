"""Statistics prune while they are sound, and are dropped rather than give a wrong answer."""

from collections.abc import Callable
from pathlib import Path

import pytest

from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, row
from tests.support.http_client import Json, JsonObject
from tests.support.process import wait_for
from tests.support.proxy import Call, Response

SEALED = {"log": {"collections": ["log_old", "log_new"], "sealed": ["log_*"]}}
BOTH = ["log_new", "log_old"]
DAY_1 = "SELECT id FROM log WHERE day = 1 ORDER BY id"


@pytest.fixture(autouse=True)
def collections(site: Deployment) -> None:
    site.chroma.fill("log_old", [row("a", day=1, level="info"), row("b", day=2, level="info")])
    site.chroma.fill("log_new", [row("c", day=8, level="warn"), row("d", day=9)])


def analysed(site: Deployment, tables: JsonObject = SEALED, **settings: Json) -> Daemon:
    daemon = site.serve(tables, **settings)
    daemon.query("ANALYZE log")
    assert daemon.would_ask(DAY_1) == ["log_old"]
    return daemon


def is_full_read(call: Call) -> bool:
    return call.operation == "get" and "where" not in call.body and "ids" not in call.body


def statistics_files(site: Deployment) -> list[Path]:
    files = list(site.state_folder.glob("statistics/*.stats"))
    assert len(files) == 2
    return files


def test_sealed_collections_are_analysed_unasked_and_no_others(site: Deployment) -> None:
    daemon = site.serve({"log": {**SEALED["log"], "sealed": ["log_new"]}}, refresh_ms=100)
    wait_for(lambda: daemon.would_ask(DAY_1) == ["log_old"], "the analysis")
    reads = [
        c for c in site.proxy.calls if c.operation == "get" and "csqld-probe" not in str(c.body)
    ]
    assert {call.collection for call in reads} == {"log_new"}


def test_statistics_outlast_a_restart(site: Deployment) -> None:
    analysed(site).server.stop()
    with site.proxy.holding(is_full_read) as held:
        daemon = site.start()
        wait_for(lambda: daemon.would_ask(DAY_1) == ["log_old"], "the stored statistics")
    assert not held


def flip_a_bit(data: bytes) -> bytes:
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


DAMAGE = {
    "missing": None,
    "empty": lambda _: b"",
    "cut": lambda data: data[:-9],
    "one bit": flip_a_bit,
    "other json": lambda _: b'{"version": 999}',
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_file_means_no_statistics_until_they_are_made_again(
    site: Deployment, damage: Callable[[bytes], bytes] | None
) -> None:
    analysed(site, refresh_ms=100).server.stop()
    for path in statistics_files(site):
        if damage:
            path.write_bytes(damage(path.read_bytes()))
        else:
            path.unlink()
    with site.proxy.holding(is_full_read):
        daemon = site.start()
        assert daemon.would_ask(DAY_1) == BOTH
        assert daemon.ids(DAY_1) == ["a"]
    wait_for(lambda: daemon.would_ask(DAY_1) == ["log_old"], "a new analysis")


def test_the_file_of_another_collection_is_not_believed(site: Deployment) -> None:
    analysed(site).server.stop()
    files = statistics_files(site)
    for path, data in zip(files, [path.read_bytes() for path in reversed(files)], strict=True):
        path.write_bytes(data)
    with site.proxy.holding(is_full_read):
        assert site.start().ids(DAY_1) == ["a"]


def test_a_changed_count_is_noticed_and_analysed_again(site: Deployment) -> None:
    daemon = analysed(site, refresh_ms=100)
    site.chroma.collection("log_new").upsert([row("late", day=1)])
    wait_for(lambda: daemon.ids(DAY_1) == ["a", "late"], "the stale statistics to go")
    day_2 = "SELECT id FROM log WHERE day = 2"
    wait_for(lambda: daemon.would_ask(day_2) == ["log_old"], "a new analysis")
    daemon.server.wait_for_line("warn", "log_new")


def test_a_collection_made_again_with_as_many_rows_is_noticed(site: Deployment) -> None:
    daemon = analysed(site, refresh_ms=100)
    # Under another name, so that it is never analysed while it is empty.
    again = site.chroma.fill("spare", [row("c", day=1), row("d", day=9)])
    site.chroma.drop_collection("log_new")
    again.http.call("PUT", again.path, {"new_name": "log_new"})
    wait_for(lambda: len(daemon.send(DAY_1).json().get("rows", [])) == 2, "the new id to be seen")
    assert daemon.ids(DAY_1) == ["a", "c"]


def test_a_change_while_csqld_was_down_is_noticed_before_it_is_ready(site: Deployment) -> None:
    analysed(site).server.stop()
    site.chroma.collection("log_new").upsert([row("late", day=1)])
    assert site.start().ids(DAY_1) == ["a", "late"]


def test_an_update_in_place_to_an_unsealed_collection_shows_at_once(site: Deployment) -> None:
    daemon = site.serve({"log": {"collections": ["log_*"]}})
    daemon.query("ANALYZE log")
    site.chroma.collection("log_new").upsert([row("d", day=1), row("c", day=70)])
    assert daemon.ids(DAY_1) == ["a", "d"]
    assert daemon.rows("SELECT MAX(day) AS last FROM log") == [{"last": 70}]
    assert daemon.ids("SELECT id FROM log ORDER BY day DESC LIMIT 1") == ["c"]


def test_statistics_from_before_a_collection_was_sealed_prove_nothing(site: Deployment) -> None:
    daemon = site.serve({"log": {"collections": ["log_old", "log_new"]}})
    daemon.query("ANALYZE log")
    site.chroma.collection("log_new").upsert([row("d", day=1)])
    site.configure(SEALED)
    daemon.query("RELOAD")
    assert daemon.ids(DAY_1) == ["a", "d"]


def test_nor_do_those_from_before_it_was_unsealed_for_a_while(site: Deployment) -> None:
    daemon = analysed(site)
    site.configure({"log": {"collections": ["log_old", "log_new"]}})
    daemon.query("RELOAD")
    site.chroma.collection("log_new").upsert([row("d", day=1)])
    site.configure(SEALED)
    daemon.query("RELOAD")
    assert daemon.ids(DAY_1) == ["a", "d"]


def test_a_write_through_csqld_drops_them_for_good(site: Deployment) -> None:
    rule = {"type": "map", "key": "level", "values": {"info": ["log_old"], "warn": ["log_new"]}}
    daemon = analysed(site, {"log": {"routing": [rule], "sealed": ["log_*"], "writable": True}})
    with site.proxy.holding(is_full_read):
        assert daemon.write("log", [row("c", day=1, level="warn")]).status == 200
        assert daemon.ids(DAY_1) == ["a", "c"]
        daemon.server.process.kill()
        daemon.server.process.wait()
        assert site.start().ids(DAY_1) == ["a", "c"]


def test_an_analysis_that_fails_midway_leaves_nothing_half_made(site: Deployment) -> None:
    site.chroma.collection("log_new").upsert([row("late", day=1)])

    def fail_later_pages(call: Call) -> Response | None:
        return Response(400) if call.operation == "get" and call.body["offset"] else None

    with site.proxy.intercepting(fail_later_pages):
        daemon = site.serve(SEALED, {"limits": {"max_results": 2}})
        assert "log_" in daemon.error(502, "ANALYZE log")["message"]
    assert daemon.ids(DAY_1) == ["a", "late"]


def test_describe_and_show_collections_tell_what_was_found(site: Deployment) -> None:
    daemon = analysed(site)
    keys = {each["key"]: each for each in daemon.rows("DESCRIBE log")}
    assert (keys["metadata.day"]["min"], keys["metadata.day"]["max"]) == (1, 9)
    assert "info" in str(keys["metadata.level"])
    shown = [(c["name"], c["rows"], c["sealed"]) for c in daemon.rows("SHOW COLLECTIONS FROM log")]
    assert shown == [("log_new", 2, True), ("log_old", 2, True)]
