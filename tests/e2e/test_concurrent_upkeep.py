"""Queries on several threads while the catalog changes. `./dev races` runs this under TSan."""

from contextlib import ExitStack

import pytest

from tests.support import notes
from tests.support.deployment import Deployment
from tests.support.load import repeating

STATES = {"folder": {"path": "state"}, "shared": {"backend": "main", "lease_ms": 400}}


@pytest.mark.parametrize("state", STATES)
def test_answers_stay_right_during_reloads_analyses_writes_and_rebuilds(
    site: Deployment, state: str
) -> None:
    rows = notes.some(30)

    def configure(buckets: int, turn: int) -> None:
        tables = {"notes": {**notes.hashed(buckets)["notes"], "sealed": ["*"]}}
        limits = {"limits": {"max_results": 8, "max_concurrent_reads": 4 + turn}}
        site.configure(tables, limits, state=STATES[state], threads=3, refresh_ms=50)

    configure(3, 0)
    daemon = site.start()
    assert daemon.write("notes", rows).status == 200

    def scan() -> None:
        assert notes.read(daemon) == rows
        assert daemon.rows("SELECT COUNT(*) AS n FROM notes") == [{"n": 30}]

    def search() -> None:
        sql = "SELECT id FROM notes USING EMBEDDING (VECTOR [0, 0]) WHERE owner != 'user1' TOPK 2"
        assert daemon.ids(sql) == ["n000", "n002"]

    def join() -> None:
        sql = "SELECT id FROM notes WHERE owner IN (SELECT owner FROM notes WHERE id = 'n003')"
        assert daemon.ids(sql, profile=True) == ["n003"]
        assert daemon.request("GET", "/metrics").status == 200
        assert daemon.request("GET", "/v1/jobs").status == 200

    with ExitStack() as clients:
        for check in (scan, search, join):
            clients.enter_context(repeating(check))
        for turn, buckets in enumerate((3, 4, 4, 2), start=1):
            configure(buckets, turn)
            daemon.query("RELOAD WITH repartition = TRUE")
            daemon.query("ANALYZE notes")
            assert daemon.write("notes", rows[:5]).status == 200
    assert not daemon.needs_repartition("notes")
