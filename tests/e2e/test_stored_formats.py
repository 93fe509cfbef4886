"""Files in every format version that was ever released, kept in formats/, still open whole."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from tests.support import homes
from tests.support.daemon import json_lines, running_daemon
from tests.support.deployment import Deployment, row
from tests.support.http_client import JsonObject
from tests.support.process import wait_for
from tests.support.proxy import Call, Interceptor, Response

FORMATS = Path(__file__).parent / "formats"
SHARED_STATE_OF_T = "csqld_state_76033e85f0acf92d"

ROWS = [
    {"id": f"r{n}", "metadata": {"n": 2 * n, "even": n % 2 == 0, "tags": [f"t{n % 3}"]}}
    for n in range(300)
]


def config_in(folder: Path, table: JsonObject) -> JsonObject:
    (folder / "data").mkdir()
    (folder / "data" / "current.jsonl").write_text(json_lines(ROWS))
    (folder / "data" / "former.jsonl").write_text(json_lines([{"id": "left behind"}]))
    return {"backends": {"files": {"type": "embedded", "path": "data"}}, "tables": {"t": table}}


def test_statistics_of_version_1(csqld: Path, tmp_path: Path) -> None:
    config = config_in(tmp_path, {"collections": ["current"], "sealed": ["current"]})
    with running_daemon(csqld, config, folder=tmp_path) as daemon:
        daemon.query("ANALYZE t")
    [stored] = (tmp_path / "state" / "statistics").iterdir()
    shutil.copy(FORMATS / "statistics-1.stats", stored)
    with running_daemon(csqld, config, folder=tmp_path) as daemon:
        for n, each in enumerate(ROWS):
            sql = f"SELECT id FROM t WHERE n = {2 * n} AND id = 'r{n}' AND tags HAS 't{n % 3}'"
            assert daemon.ids(sql) == [each["id"]]
        for absent in ("n = 301", "n > 598", "even IS NULL", "tags HAS 't3'", "other = 1"):
            assert daemon.would_ask(f"SELECT id FROM t WHERE {absent}") == []
        # A daemon that could not use the file would have analysed again, and said so.
        assert "analysed" not in daemon.server.whole_log()


@pytest.mark.parametrize("version", [1, 2])
def test_table_state(csqld: Path, tmp_path: Path, version: int) -> None:
    rule = {"type": "hash", "keys": ["id"], "buckets": ["current"]}
    config = config_in(tmp_path, {"routing": [rule]})
    (tmp_path / "state" / "tables").mkdir(parents=True)
    shutil.copy(FORMATS / f"state-{version}.json", tmp_path / "state" / "tables" / "t.json")
    reason = json.loads((FORMATS / "state-1.json").read_text())["repartition_reason"]
    with running_daemon(csqld, config, folder=tmp_path) as daemon:
        [table] = daemon.request("GET", "/v1/tables").json()["tables"]
        assert table["repartition_reason"] == reason
        assert daemon.ids("SELECT id FROM t WHERE n IS NULL") == ["left behind"]
    assert json.loads((tmp_path / "state" / "tables" / "t.json").read_text())["format"] == "2"


def test_shared_table_state_of_version_1(site: Deployment) -> None:
    site.chroma.fill("current", [])
    site.chroma.fill("former", [row("left behind")])
    record = json.loads((FORMATS / "state-1.json").read_text())
    holder = {"name": SHARED_STATE_OF_T, "metadata": record}
    site.chroma.http.call("POST", site.chroma.collections_path, holder)
    tables = {"t": {"routing": [{"type": "hash", "keys": ["id"], "buckets": ["current"]}]}}
    for _ in range(2):
        daemon = site.serve(tables, state={"backend": "main"})
        [table] = daemon.request("GET", "/v1/tables").json()["tables"]
        assert table["repartition_reason"] == record["repartition_reason"]
        assert daemon.ids("SELECT id FROM t") == ["left behind"]
    # A replica of the release before takes any other format for one that it may not write by.
    assert site.chroma.describe(SHARED_STATE_OF_T)["metadata"]["format"] != "1"


def under_the_fixtures_id(site: Deployment, name: str) -> Interceptor:
    """A journal knows a collection by its id, which Chroma draws at random."""
    real, shown = site.chroma.collection(name).id, "00000000-0000-4000-8000-000000000001"

    def translate(call: Call) -> Response:
        reply = site.proxy.forward(replace(call, path=call.path.replace(shown, real)))
        return replace(reply, body=reply.body.replace(real.encode(), shown.encode()))

    return translate


def test_journal_of_version_1(site: Deployment) -> None:
    """Its writer was killed after it had deleted the row, which it meant to store again."""
    lost = row("x", (0.5, 2), "text", k="a", tags=["é"], n=1.5)
    home = site.chroma.fill("home_a", [row("other", k="a")])
    shutil.copytree(FORMATS / "journal-1", site.state_folder / "journal")
    with site.proxy.intercepting(under_the_fixtures_id(site, "home_a")):
        daemon = site.serve(homes.tables("a"), state=homes.LOCAL)
        assert daemon.ids("SELECT id FROM t ORDER BY id") == ["other", "x"]
        wait_for(lambda: lost in home.rows(), "the row to be put back")
