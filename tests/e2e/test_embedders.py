"""TEXT sources and documents without a vector, through an OpenAI-compatible embedder."""

from collections.abc import Iterator

import pytest

from tests.support import notes, shop, wire
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, row
from tests.support.embedder import embed, running_embedder
from tests.support.http_client import Json, JsonObject
from tests.support.process import wait_for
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


def unembedded(texts: list[str]) -> list[JsonObject]:
    return [
        {"id": f"n{n}", "document": text, "metadata": {"owner": "a"}}
        for n, text in enumerate(texts)
    ]


@pytest.mark.parametrize("status", [400, 413, 422])
def test_a_batch_that_is_refused_is_halved(site: Deployment, embedder: Proxy, status: int) -> None:
    daemon = site.serve(notes.hashed(1, embedder="main"), embedders=embedders(embedder))
    embedder.interceptor = lambda c: Response(status) if len(c.body["input"]) > 10 else embed(c)
    assert daemon.write("notes", unembedded([f"note {n}" for n in range(33)])).status == 200
    assert [len(batch) for batch in inputs(embedder)] == [32, 16, 8, 8, 8, 8, 1]
    sources = ", ".join(f"TEXT 'about {n}'" for n in range(33))
    found = daemon.ids(f"SELECT id FROM notes USING EMBEDDING BATCH ({sources}) TOPK 1")
    assert found == [f"n{n}" for n in range(33)]


def test_a_batch_past_a_rate_of_tokens_is_halved(site: Deployment, embedder: Proxy) -> None:
    daemon = site.serve(notes.hashed(1, embedder="main"), embedders=embedders(embedder))
    refusal = Response.of({"error": {"message": "Request too large: tokens per min"}}, 429)
    embedder.interceptor = lambda c: refusal if len(c.body["input"]) > 2 else embed(c)
    assert daemon.write("notes", unembedded([f"note {n}" for n in range(4)])).status == 200
    assert [len(batch) for batch in inputs(embedder)][-2:] == [2, 2]


def test_batches_are_bounded_by_count_and_by_size(site: Deployment, embedder: Proxy) -> None:
    daemon = site.serve(
        notes.hashed(1, embedder="main"), embedders=embedders(embedder, batch_size=3)
    )
    texts = [f"{'x' * length} 1" for length in (1, 1, 1, 150_000, 150_000, 400_000, 1)]
    assert daemon.write("notes", unembedded(texts)).status == 200
    assert [len(batch) for batch in inputs(embedder)] == [3, 1, 1, 1, 1]


def test_a_text_that_cannot_be_embedded_is_named_by_its_line(
    site: Deployment, embedder: Proxy
) -> None:
    daemon = site.serve(notes.hashed(1, embedder="main"), embedders=embedders(embedder))
    embedder.interceptor = lambda c: Response(400) if "bad 2" in c.body["input"] else embed(c)
    for text, status in (("", 400), ("bad 2", 502)):
        refused = daemon.write("notes", unembedded(["a 0", "a 1", text, "a 3"]))
        assert (refused.status, refused.json()["error"]["line"]) == (status, 3)
    assert notes.stored(site.chroma) == {}
    assert daemon.write("notes", [row("given", document="", owner="a")]).status == 200


def test_prefixes_are_sent_and_not_stored(site: Deployment, embedder: Proxy) -> None:
    settings = embedders(embedder, query_prefix="query: ", document_prefix="passage: ")
    daemon = site.serve(notes.hashed(1, embedder="main"), embedders=settings)
    assert daemon.write("notes", unembedded(["note 1"])).status == 200
    found = daemon.rows("SELECT document FROM notes USING EMBEDDING (TEXT 'note 1')")
    assert found == [{"document": "note 1"}]
    assert inputs(embedder) == [["passage: note 1"], ["query: note 1"]]


@pytest.mark.parametrize("ending", ["", "/embeddings"])
def test_an_azure_url_keeps_its_query(shop_site: Deployment, embedder: Proxy, ending: str) -> None:
    url = f"{embedder.url}/openai/deployments/small{ending}?api-version=2024-10-21"
    settings = embedders(embedder, url=url, headers={"api-key": "azure-key"})
    embedder.interceptor = lambda _: Response.of({"data": [{"embedding": [7, 0]}]})
    assert nearest(shop_site.serve(TABLES, embedders=settings), "TEXT 'a'") == ["i07"]
    assert [(call.path, call.headers["api-key"]) for call in embedder.calls] == [
        ("/openai/deployments/small/embeddings?api-version=2024-10-21", "azure-key")
    ]


def test_a_write_whose_client_leaves_stops_embedding(site: Deployment, embedder: Proxy) -> None:
    daemon = site.serve(
        notes.hashed(1, embedder="main"),
        embedders=embedders(embedder),
        limits={"timeout_ms": 600_000},
    )
    insert = "INSERT INTO notes (id, document, owner) VALUES ('{}', 'note 1', 'ann')"
    with embedder.holding(lambda _: True) as held:
        with wire.connect(daemon) as client:
            client.sendall(wire.post(insert.format("dropped")))
            wait_for(lambda: held, "the embedder's call")
        wait_for(lambda: held and held[0].is_abandoned(), "the embedder's call to be dropped")
    daemon.query(insert.format("next"))
    assert daemon.ids("SELECT id FROM notes") == ["next"]
