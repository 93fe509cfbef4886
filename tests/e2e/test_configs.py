"""`csqld check`, the example configs, and the ways to name a table's collections."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from tests.support import shop
from tests.support.chroma import Chroma
from tests.support.daemon import running_subcommand
from tests.support.deployment import Deployment, row
from tests.support.http_client import JsonObject
from tests.support.process import REPOSITORY, free_port


def check(csqld: Path, config: Path, *flags: str, **environment: str) -> tuple[int, str]:
    done = subprocess.run(
        [csqld, "check", "--config", config, *flags],
        capture_output=True,
        text=True,
        timeout=60,
        env={**os.environ, **environment},
    )
    return done.returncode, done.stdout + done.stderr


def test_check_reaches_the_backends_and_changes_nothing(site: Deployment) -> None:
    site.chroma.fill("here", [row("a")])
    tables = {"notes": {"collections": ["here", "not_yet"], "writable": True}}
    for state in ({"path": "state"}, {"backend": "main"}):
        site.configure(tables, state=state)
        status, output = check(site.binary, site.config_path)
        assert (status, "notes" in output) == (0, True), output
    posted = [(c.operation, c.body["ids"]) for c in site.proxy.calls if c.method != "GET"]
    assert posted == [("get", ["csqld-probe"])] * 2
    assert not site.state_folder.exists()


def test_check_names_a_missing_collection(shop_site: Deployment) -> None:
    shop_site.configure({"shop": {"collections": ["shop_east", "shop_south"]}})
    status, output = check(shop_site.binary, shop_site.config_path)
    assert (status != 0, "shop_south" in output) == (True, True), output


def test_check_fails_on_a_backend_that_is_down_unless_offline(shop_site: Deployment) -> None:
    shop_site.configure(shop.TABLES, {"url": f"http://127.0.0.1:{free_port()}"})
    status, output = check(shop_site.binary, shop_site.config_path)
    assert (status != 0, "main" in output) == (True, True), output
    assert check(shop_site.binary, shop_site.config_path, "--offline")[0] == 0


@pytest.mark.parametrize(
    ("tables", "backend", "words"),
    [
        ({"t": {"collections": ["a"], "writeable": True}}, {}, ["tables.t.writeable", "writable"]),
        ({"t": {"collections": ["a"], "backend": "mian"}}, {}, ["tables.t.backend", "main"]),
        ({"t": {"routing": [{"type": "hash", "keys": ["k"], "buckets": []}]}}, {}, ["routing[0]"]),
        ({}, {"api_key": "env:CSQLD_TEST_UNSET"}, ["backends.main.api_key", "CSQLD_TEST_UNSET"]),
    ],
)
def test_check_says_where_a_config_is_wrong(
    shop_site: Deployment, tables: JsonObject, backend: JsonObject, words: list[str]
) -> None:
    shop_site.configure(tables, backend)
    status, output = check(shop_site.binary, shop_site.config_path, "--offline")
    assert status != 0
    assert [word for word in words if word not in output] == [], output


def test_the_example_configs_are_valid(csqld: Path) -> None:
    examples = [p for p in (REPOSITORY / "deploy").rglob("*.json") if '"backends"' in p.read_text()]
    assert examples
    for example in examples:
        names = re.findall(r'"(\w+)":\s*"env:(\w+)"', example.read_text())
        values = {name: "http://127.0.0.1:1" if key == "url" else name for key, name in names}
        status, output = check(csqld, example, "--offline", **values)
        assert status == 0, output


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_with_comments_as_an_editor_saved_it(shop_site: Deployment, encoding: str) -> None:
    shop_site.configure({"shöp": shop.TABLES["shop"]})
    text = json.dumps(json.loads(shop_site.config_path.read_text()), indent=1, ensure_ascii=False)
    commented = f"// for the shop\n/* all of it */ {text}\n"
    shop_site.config_path.write_text(commented, encoding, newline="\r\n")
    assert shop_site.start().ids("SELECT id FROM `shöp` ORDER BY id") == shop.IDS


def test_the_routing_file_of_chromasql_is_read_as_it_is(shop_site: Deployment) -> None:
    routing = {
        "model_to_collections": {
            region: {"collections": [f"shop_{region}"], "total_documents": 10, "partitions": []}
            for region in shop.REGIONS
        },
        "collection_to_models": {f"shop_{region}": [region] for region in shop.REGIONS},
    }
    (shop_site.folder / "query_config.json").write_text(json.dumps(routing))
    rule = {"type": "map", "key": "region", "query_config": "query_config.json"}
    daemon = shop_site.serve({"shop": {"routing": [rule]}})
    assert daemon.would_ask("SELECT id FROM shop WHERE region = 'west'") == ["shop_west"]
    assert daemon.ids(shop.EVERY_ID) == shop.IDS


def test_a_table_may_span_backends(shop_site: Deployment) -> None:
    files = shop_site.embedded_backend({"extra": [row("local", (0.5, 0))]})
    tables = {"shop": {"backend": "main", "collections": ["shop_*", "files/extra"]}}
    daemon = shop_site.serve(tables, backends={"main": shop_site.backend(), "files": files})
    rows = daemon.rows("SELECT id, _collection FROM shop USING EMBEDDING (VECTOR [0, 0]) TOPK 3")
    found = [(each["id"], each["_collection"]) for each in rows]
    assert found == [("i00", "shop_east"), ("local", "files/extra"), ("i01", "shop_north")]


def test_without_a_config_a_collection_or_a_pattern_is_a_table(csqld: Path, chroma: Chroma) -> None:
    chroma.fill("bare-docs.v1", [row("same")])
    with running_subcommand(csqld, ["serve", "--chroma", chroma.http.url]) as daemon:
        chroma.fill("bare-docs.v2", [row("same")])
        assert daemon.ids("SELECT id FROM bare-docs.v2") == ["same"]
        assert daemon.ids("SELECT id FROM 'bare-docs.*'") == ["same", "same"]
        assert daemon.send("SELECT id FROM bare-docs.v3").status == 404


def test_the_unit_runs_the_binary_that_was_installed(tmp_path: Path) -> None:
    subprocess.run(["cmake", "--install", REPOSITORY / "build", "--prefix", tmp_path], check=True)
    unit = (tmp_path / "lib/systemd/system/csqld.service").read_text()
    assert f"ExecStart={tmp_path}/bin/csqld serve" in unit
    assert (tmp_path / "bin/csqld").is_file()
