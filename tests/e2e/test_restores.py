"""The state and the store disagree, as one of them was restored, dropped or damaged."""

import shutil
import time
from pathlib import Path

import pytest

from tests.support import homes
from tests.support.chroma import running_chroma
from tests.support.daemon import Daemon, running_daemon
from tests.support.deployment import Deployment, row
from tests.support.process import free_port, wait_for

ROWS = [row(f"r{n:02}", (n, 0), k="ab"[n % 2], n=n) for n in range(20)]
FLAT = {"t": {"writable": True, "collections": ["flat"]}}


def loss_warning(daemon: Daemon, sql: str = "SELECT COUNT(*) FROM t") -> str:
    return "".join(each for each in daemon.query(sql)["warnings"] if "may be missing" in each)


def take_back_flat(site: Deployment, daemon: Daemon) -> None:
    """Does what the warning says."""
    for extra in ({"collections": ["flat"]}, {}):
        site.configure(homes.tables("a", "b", **extra))
        daemon.query("RELOAD")
    daemon.query(homes.REBUILD)
    daemon.query("ANALYZE t")
    answer = daemon.query("SELECT COUNT(*) AS n FROM t")
    assert (answer["rows"], answer["warnings"]) == ([{"n": 20}], [])


@pytest.mark.parametrize("new_collections", ["gone", "empty"])
def test_a_store_restored_to_before_a_rebuild(site: Deployment, new_collections: str) -> None:
    flat = site.chroma.fill("flat", ROWS)
    site.serve(FLAT).server.stop()
    daemon = site.serve(homes.tables("a", "b"))
    daemon.query(homes.REBUILD)
    daemon.server.stop()
    flat.upsert(ROWS)
    for name in ("home_a", "home_b"):
        if new_collections == "gone":
            site.chroma.drop_collection(name)
        else:
            site.chroma.collection(name).delete([each["id"] for each in ROWS])
    daemon = site.start()
    for sql in ("SELECT COUNT(*) FROM t", homes.REBUILD, "SELECT id FROM t"):
        assert "Look in flat" in loss_warning(daemon, sql)
    take_back_flat(site, daemon)


def test_a_collection_that_was_dropped_is_noticed_across_a_restart(site: Deployment) -> None:
    daemon = site.serve(homes.tables("a", "b"))
    daemon.write("t", ROWS)
    daemon.server.stop()
    site.chroma.drop_collection("home_a")
    daemon = site.start()
    daemon.write("t", ROWS[:1])
    assert "home_a had held rows" in loss_warning(daemon)
    assert "home_a had held rows" in loss_warning(daemon, "ANALYZE t")
    assert loss_warning(daemon) == ""


def test_state_that_is_damaged_during_a_layout_change(site: Deployment) -> None:
    site.chroma.fill("flat", ROWS)
    site.serve(FLAT).server.stop()
    site.serve(homes.tables("a", "b")).server.stop()
    (site.state_folder / "tables" / "t.json").write_text("{")
    daemon = site.start()
    for sql in ("SELECT COUNT(*) FROM t", homes.REBUILD, "SELECT id FROM t"):
        assert "Look in flat" in loss_warning(daemon, sql)
    take_back_flat(site, daemon)


def test_a_damaged_journal_is_reported_and_writes_go_on(site: Deployment) -> None:
    daemon = site.serve(homes.tables("a", "b"))
    daemon.write("t", ROWS)
    daemon.server.stop()
    max(site.state_folder.rglob("*.state")).write_text("")
    daemon = site.start()
    assert "journal was damaged" in loss_warning(daemon)
    assert daemon.rows("DELETE FROM t WHERE n < 5") == [{"affected": 5}]
    daemon.query("ANALYZE t")
    daemon.server.stop()
    assert site.start().query("SELECT id FROM t")["warnings"] == []


@pytest.mark.parametrize("restarts", [False, True], ids=["while csqld runs", "between runs"])
def test_sealed_statistics_do_not_outlive_a_restore(
    csqld: Path, tmp_path: Path, restarts: bool
) -> None:
    port, live, backup = free_port(), tmp_path / "live", tmp_path / "backup"
    with running_chroma(live, port) as chroma:
        chroma.fill("home_a", [row("x", k="a", n=1)])
        backends = {"main": chroma.backend_config()}
    shutil.copytree(live, backup)
    config = {"backends": backends, "tables": homes.tables("a", sealed=["*"]), "refresh_ms": 200}
    old_row = "SELECT id FROM t WHERE n = 1"
    with running_daemon(csqld, config, folder=tmp_path, ready_path="/healthz") as daemon:
        with running_chroma(live, port):
            daemon.query("UPDATE t SET n = 2")
            daemon.query("ANALYZE t")
            assert daemon.would_ask(old_row) == []
            if restarts:
                daemon.server.stop()
        with running_chroma(backup, port):
            if restarts:
                with running_daemon(csqld, config, folder=tmp_path) as again:
                    assert again.ids(old_row) == ["x"]
            else:
                wait_for(lambda: daemon.ids(old_row) == ["x"], "the statistics to be dropped")
                daemon.server.wait_for_line("as after a restore")


def test_nor_one_that_a_gateway_has_hidden(site: Deployment) -> None:
    home = site.chroma.fill("home_a", [row("x", k="a", n=1)])
    daemon = site.serve(homes.tables("a", sealed=["*"]), refresh_ms=200)
    old_row = "SELECT id FROM t WHERE n = 1"
    daemon.query("UPDATE t SET n = 2")
    daemon.query("ANALYZE t")
    assert daemon.would_ask(old_row) == []
    home.upsert([row("x", k="a", n=1)])
    time.sleep(20)  # of the 30 seconds between two looks
    wait_for(lambda: daemon.ids(old_row) == ["x"], "the statistics to be dropped")
