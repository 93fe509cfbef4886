"""Collections that csqld creates are like those that their rows come from."""

import json
import re
import subprocess

import pytest

from tests.support import homes
from tests.support.deployment import Deployment, row
from tests.support.http_client import JsonObject
from tests.support.process import REPOSITORY
from tests.support.proxy import Call, Response

FUNCTION = {"type": "known", "name": "default", "config": {}}
NEAREST = "SELECT id FROM t USING EMBEDDING (VECTOR [1, 0]) TOPK 1"
ROWS = [row("near", (1, 0.25), k="a", tenant="north"), row("far", (100, 0), k="b", tenant="south")]


def make_source(site: Deployment, name: str) -> None:
    configuration = {"hnsw": {"space": "l2", "ef_search": 321}, "embedding_function": FUNCTION}
    request = {"name": name, "configuration": configuration, "metadata": {"owner": "search"}}
    site.chroma.http.call("POST", site.chroma.collections_path, request)
    site.chroma.collection(name).upsert(ROWS)


def settings_of(site: Deployment, name: str) -> JsonObject:
    described = site.chroma.describe(name)
    return {**described["configuration_json"], "metadata": described["metadata"]}


def test_the_recipe_in_the_manual(site: Deployment) -> None:
    page = (REPOSITORY / "docs" / "layouts.md").read_text().partition("## Splitting")[2]
    config, statement = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)[:2]
    make_source(site, "chunks")
    settings = json.loads(config)
    settings["backends"]["main"] |= site.backend()
    site.configure(**settings)
    daemon = site.start()
    assert daemon.rows(statement) == [{"affected": 2}]
    [table] = settings["tables"]
    keyed = f"SELECT id FROM {table} WHERE tenant = 'north'"
    assert (daemon.ids(keyed), len(daemon.would_ask(keyed))) == (["near"], 1)
    assert site.chroma.collection("chunks").rows() == ROWS
    names = site.chroma.collection_names()
    assert [settings_of(site, name) for name in names] == [settings_of(site, "chunks")] * 5


@pytest.mark.parametrize("metadata", [{"hnsw:space": "l2"}, {"hnsw:search_ef": 20, "hnsw:x": 1}])
def test_indexes_that_are_off_stay_off(site: Deployment, metadata: JsonObject) -> None:
    off = {"string": {"string_inverted_index": {"enabled": False, "config": {}}}}
    request = {"name": "old", "schema": {"defaults": {}, "keys": {"tenant": off}}}
    site.chroma.http.call("POST", site.chroma.collections_path, request)
    site.chroma.collection("old").upsert(ROWS)
    site.chroma.http.call("PUT", site.chroma.collection("old").path, {"new_metadata": metadata})
    daemon = site.serve({"t": homes.table("a", "b", space="ip")}, {"expose_collections": True})
    daemon.query("INSERT INTO t SELECT * FROM old")
    for name in ("home_a", "home_b"):
        assert site.chroma.describe(name)["schema"]["keys"]["tenant"] == off
        assert settings_of(site, name)["hnsw"]["space"] == "ip"
    assert daemon.ids("SELECT id FROM t WHERE tenant = 'north'") == ["near"]


def test_another_replica_finds_the_rows_in_collections_that_were_made_again(
    site: Deployment,
) -> None:
    make_source(site, "old")
    tables = {"t": homes.table("a", "b", sealed=["*"])}
    writer = site.serve(tables, {"expose_collections": True}, state=homes.SHARED | homes.STEADY)
    reader, deleter = site.start(), site.start()
    for replica in (reader, deleter):
        replica.query("ANALYZE t")
    writer.query("INSERT INTO t SELECT * FROM old")
    assert homes.count(reader) == 2
    assert deleter.rows("DELETE FROM t WHERE k = 'a'") == [{"affected": 1}]


def test_a_rename_that_lands_late_takes_no_row(site: Deployment) -> None:
    make_source(site, "old")
    daemon = site.serve({"t": homes.table("a", "b")}, {"expose_collections": True})
    renames = []

    def lose_renames(call: Call) -> Response | None:
        if "new_name" not in (call.body or {}):
            return None
        renames.append(call)
        return Response(504)

    with site.proxy.intercepting(lose_renames):
        daemon.error(502, "INSERT INTO t SELECT * FROM old")
    assert daemon.write("t", ROWS).status == 200
    site.proxy.forward(renames[0])
    daemon.query("RELOAD")
    assert homes.stored(site.chroma) == [("far", "b"), ("near", "a")]


def test_a_rebuild_and_a_new_rule_keep_the_settings(site: Deployment) -> None:
    make_source(site, "flat")
    daemon = site.serve({"t": {"writable": True, "collections": ["flat"]}})
    site.configure({"t": homes.table("a", "b")})
    daemon.query("RELOAD WITH repartition = TRUE")
    site.configure({"t": homes.table("a", "b", "c")})
    daemon.query("RELOAD")
    assert daemon.ids(NEAREST) == ["near"]
    for value in "abc":
        assert settings_of(site, f"home_{value}") == settings_of(site, "flat")


@pytest.mark.parametrize("statement", [homes.REBUILD, "UPDATE t SET k = 'b'", "copy"])
def test_rows_change_space_only_if_the_config_sets_one(site: Deployment, statement: str) -> None:
    site.chroma.fill("home_a", [row("x", (1, 0), k="b")], "l2")
    site.chroma.fill("home_b", [row("y", (0, 1), k="b")], "cosine")
    if statement == "copy":
        statement = "INSERT INTO t SELECT * FROM home_a"
    values = "b" if statement.startswith("INSERT") else "ab"
    daemon = site.serve({"t": homes.table(*values)}, {"expose_collections": True})
    assert "home_a measures distance by l2 and home_b by cosine" in daemon.send(statement).text
    assert site.chroma.collection("home_b").ids() == ["y"]
    site.configure({"t": homes.table(*values, space="cosine")}, {"expose_collections": True})
    daemon.query("RELOAD")
    daemon.query(statement)
    assert site.chroma.collection("home_b").ids() == ["y", "x"]


@pytest.mark.parametrize(
    ("source", "extra", "words"),
    [
        ("old", {}, "These are in no table: old"),
        ("old", {"collections": ["old"]}, "no rule of table docs names old"),
        ("docs", {}, "table docs hides the collection docs"),
    ],
    ids=["outside the table", "under no rule", "hidden"],
)
def test_a_rebuild_that_can_move_nothing_says_why_and_so_does_check(
    site: Deployment, source: str, extra: JsonObject, words: str
) -> None:
    make_source(site, source)
    daemon = site.serve({"docs": homes.table("a", "b", **extra)}, {"expose_collections": True})
    assert words in str(daemon.query("REBUILD TABLE docs WITH repartition = TRUE")["warnings"])
    check = [str(site.binary), "check", "--config", str(site.config_path)]
    assert words in subprocess.run(check, capture_output=True, text=True, check=True).stdout


def test_a_hidden_collection_can_be_copied_as_the_warning_says(site: Deployment) -> None:
    make_source(site, "docs")
    daemon = site.serve({"docs": homes.table("a", "b")}, {"expose_collections": True})
    [warning] = daemon.query("SELECT id FROM docs")["warnings"]
    [source] = re.findall(r"FROM '.*'", warning)
    daemon.query(f"INSERT INTO docs SELECT * {source}")
    answer = daemon.query("SELECT id FROM docs")
    assert (answer["row_count"], answer["warnings"]) == (2, [])
