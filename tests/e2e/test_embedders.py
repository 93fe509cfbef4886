"""TEXT sources and documents without a vector, through an OpenAI-compatible embedder."""

from collections.abc import Iterator

import pytest

from tests.support import notes, shop
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment
from tests.support.embedder import running_embedder
from tests.support.http_client import Json, JsonObject
from tests.support.proxy import Proxy, Response

TABLES = {"shop": {**shop.TABLES["shop"], "embedder": "main"}}


@pytest.fixture
def embedder() -> Iterator[Proxy]:
    with running_embedder() as server:
        yield server


def embedders(server: Proxy, **settings: Json) -> JsonObject:
    common = {"type": "openai", "url": f"{server.url}/v1"}
    return {"main": {**common, "model": "small", **settings}, "other": {**common, "model": "large"}}


def nearest(daemon: Daemon, source: str) -> list[str]:
    return daemon.ids(f"SELECT id FROM shop USING EMBEDDING ({source}) TOPK 1")


def inputs(server: Proxy) -> list[list[str]]:
    return [call.body["input"] for call in server.calls]


def test_one_call_embeds_every_text_of_a_query(shop_site: Deployment, embedder: Proxy) -> None:
    daemon = shop_site.serve(TABLES, embedders=embedders(embedder, api_key="key", cache_size=0))
    sources = "TEXT 'é \"7\" 7', VECTOR [1, 0], TEXT :text, TEXT 'é \"7\" 7'"
    sql = f"SELECT id FROM shop USING EMBEDDING BATCH ({sources}) TOPK 1"
    assert daemon.ids(sql, params={"text": "20"}) == ["i07", "i01", "i20", "i07"]
    [call] = embedder.calls
    assert (call.body["model"], sorted(call.body["input"])) == ("small", ["20", 'é "7" 7'])
    assert call.headers["Authorization"] == "Bearer key"


def test_explain_embeds_nothing(shop_site: Deployment, embedder: Proxy) -> None:
    daemon = shop_site.serve(TABLES, embedders=embedders(embedder))
    assert len(daemon.would_ask("SELECT id FROM shop USING EMBEDDING (TEXT '1')")) == 3
    assert embedder.calls == []


def test_the_cache_keeps_the_texts_last_used(shop_site: Deployment, embedder: Proxy) -> None:
    daemon = shop_site.serve(TABLES, embedders=embedders(embedder, cache_size=2))
    for n in (1, 2, 1, 3, 1, 2):
        assert nearest(daemon, f"TEXT '{n}'") == [f"i0{n}"]
    assert inputs(embedder) == [["1"], ["2"], ["3"], ["2"]]


def test_model_picks_by_either_name_and_each_has_its_own_cache(
    shop_site: Deployment, embedder: Proxy
) -> None:
    daemon = shop_site.serve(TABLES, embedders=embedders(embedder))
    for source in ("TEXT '1'", "TEXT '1' MODEL 'other'", "TEXT '2' MODEL 'large'"):
        nearest(daemon, source)
    assert [call.body["model"] for call in embedder.calls] == ["small", "large", "large"]
    error = daemon.error(400, "SELECT id FROM shop USING EMBEDDING (TEXT '1' MODEL 'huge')")
    assert "huge" in error["message"]


@pytest.mark.parametrize(
    ("response", "status", "word"),
    [
        (Response.of({"error": {"message": "no such model"}}, 404), 502, "no such model"),
        (Response.of({"data": []}), 502, "embedder"),
        (Response.of({"data": [{"index": 0, "embedding": [1e39, 0]}]}), 502, "embedder"),
        (Response.of({"data": [{"index": 0, "embedding": [1, 2, 3]}]}), 400, "dimension"),
    ],
    ids=["refusal", "no vector", "beyond float32", "another dimension"],
)
def test_a_bad_answer_fails_even_a_partial_query(
    shop_site: Deployment, embedder: Proxy, response: Response, status: int, word: str
) -> None:
    daemon = shop_site.serve(TABLES, embedders=embedders(embedder))
    embedder.interceptor = lambda _: response
    sql = "SELECT id FROM shop USING EMBEDDING (TEXT '1')"
    assert word in daemon.error(status, sql, allow_partial=True)["message"]


def test_a_write_embeds_only_the_documents_that_have_no_vector(
    site: Deployment, embedder: Proxy
) -> None:
    daemon = site.serve(notes.hashed(2, embedder="main"), embedders=embedders(embedder))
    given, *rest = notes.some(100)
    assert daemon.write("notes", [given, *({**r, "embedding": None} for r in rest)]).status == 200
    expected = [given, *({**r, "embedding": [r["metadata"]["n"], 0]} for r in rest)]
    assert notes.read(daemon) == expected
    assert sum(map(len, inputs(embedder))) == 99


def test_the_hashing_embedder_finds_shared_words(site: Deployment) -> None:
    tables = notes.hashed(2, embedder="words", space="cosine")
    daemon = site.serve(tables, embedders={"words": {"type": "hashing"}})
    texts = {"a": "Purchase order header", "b": "Customer address", "c": "Material stock"}
    rows = [
        {"id": key, "document": text, "metadata": {"owner": key}} for key, text in texts.items()
    ]
    assert daemon.write("notes", rows).status == 200
    assert daemon.ids("SELECT id FROM notes USING EMBEDDING (TEXT 'the ADDRESS') TOPK 1") == ["b"]
