"""TEXT on a table with no embedder: the one that its collections record, or Chroma's default."""

import math
import os
import random
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path

import pytest

from tests.support import pets
from tests.support.chroma import Chroma
from tests.support.daemon import Daemon, running_subcommand
from tests.support.deployment import Deployment, row
from tests.support.embedder import running_embedder
from tests.support.http_client import Json, JsonObject
from tests.support.process import PATIENCE_SECONDS, wait_for
from tests.support.proxy import Proxy, Response

NEAR_TWO = "SELECT id FROM notes USING EMBEDDING (TEXT 'number 2') TOPK 1"
TRUST = "--trust-recorded-embedders"


@pytest.fixture
def provider() -> Iterator[Proxy]:
    with running_embedder() as server:
        yield server


def serving(
    csqld: Path, chroma: Chroma, *flags: str, **environment: str
) -> AbstractContextManager[Daemon]:
    arguments = ["serve", *chroma.flags(), *flags]
    return running_subcommand(csqld, arguments, environment=pets.ENVIRONMENT | environment)


def record(chroma: Chroma, function: str, config: JsonObject, name: str = "notes") -> None:
    recorded = {"type": "known", "name": function, "config": config}
    request = {"name": name, "configuration": {"embedding_function": recorded}}
    chroma.http.call("POST", chroma.collections_path, request)
    chroma.collection(name).upsert([row(f"n{n}", [n, 0], f"number {n}") for n in range(4)])


def foreign_rows() -> list[JsonObject]:
    """Their vectors have MiniLM's dimension, but are not its."""
    generator = random.Random(1)
    return [row(k, [generator.gauss(0, 1) for _ in range(384)], v) for k, v in pets.NOTES.items()]


def test_the_default_model_gives_the_vectors_of_chromas_client(
    csqld: Path, pets_database: Chroma
) -> None:
    with serving(csqld, pets_database) as daemon:
        assert daemon.ids(pets.SEARCH)[0] == "cat"
        for name, text in pets.NOTES.items():
            sql = "SELECT id, distance FROM notes USING EMBEDDING (TEXT :text) TOPK 1"
            [nearest] = daemon.rows(sql, params={"text": text})
            # Between unit vectors, the squared distance is 2 - 2 cos.
            assert (nearest["id"], 1 - nearest["distance"] / 2 > 0.99999) == (name, True)


def test_the_worker_starts_at_first_use_and_is_replaced(csqld: Path, pets_database: Chroma) -> None:
    with serving(csqld, pets_database) as daemon:
        daemon.query("SELECT COUNT(*) FROM notes")
        assert daemon.server.children() == []
        daemon.query(pets.SEARCH)
        [first] = daemon.server.children()
        daemon.query(pets.SEARCH.replace("purrs", "sleeps"))
        assert daemon.server.children() == [first]
        os.kill(first, signal.SIGKILL)
        assert daemon.ids(pets.SEARCH.replace("purrs", "barks"))[0] == "dog"
        [second] = daemon.server.children()
        assert second != first
    wait_for(lambda: not Path(f"/proc/{second}").exists(), "the worker to end")


def test_what_is_missing_comes_with_what_to_run(
    csqld: Path, pets_database: Chroma, tmp_path: Path
) -> None:
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    for environment, advice in [
        ({"HOME": str(tmp_path)}, "DefaultEmbeddingFunction()"),
        ({"CSQLD_PYTHON": f"{tmp_path}/bare/bin/python"}, "pip install numpy onnxruntime"),
        ({"CSQLD_PYTHON": f"{tmp_path}/none"}, "name it in CSQLD_PYTHON"),
    ]:
        with serving(csqld, pets_database, **environment) as daemon:
            assert advice in daemon.error(400, pets.SEARCH)["message"]
            assert daemon.rows("SELECT COUNT(*) AS n FROM notes") == [{"n": 4}]
    assert not (tmp_path / ".cache" / "chroma").exists()


def test_a_wrong_guess_is_refused_for_searches_and_writes(csqld: Path, chroma: Chroma) -> None:
    database = chroma.new_database()
    notes = database.fill("notes", foreign_rows())
    with serving(csqld, database, "--writable") as daemon:
        for sql in (pets.SEARCH, "INSERT INTO notes (id, document) VALUES ('new', 'words')"):
            assert "--embedder-url and --embedder-model" in daemon.error(400, sql)["message"]
    assert notes.count() == 4
    with serving(csqld, database, "--embedder-model", "all-MiniLM-L6-v2") as daemon:
        assert len(daemon.ids(pets.SEARCH)) == 4


def test_each_collection_of_a_table_is_tried(
    csqld: Path, chroma: Chroma, pets_database: Chroma
) -> None:
    database = chroma.new_database()
    database.fill("notes_a", pets_database.collection("notes").rows())
    database.fill("notes_b", foreign_rows())
    with serving(csqld, database) as daemon:
        assert daemon.ids(pets.SEARCH.replace("notes", "notes_a"))[0] == "cat"
        refusal = daemon.error(400, pets.SEARCH.replace("notes", "'notes_*'"))
        assert "collection notes_b" in refusal["message"]


def test_a_collection_that_cannot_be_tried_is_left_out_of_a_partial_answer(
    site: Deployment, pets_database: Chroma
) -> None:
    for name in ("notes_a", "notes_b"):
        site.chroma.fill(name, pets_database.collection("notes").rows())
    site.configure({"notes": {"collections": ["notes_a", "notes_b"]}})
    daemon = site.start(environment=pets.ENVIRONMENT)
    with site.proxy.intercepting(
        lambda call: (
            Response(422) if (call.collection, call.operation) == ("notes_b", "get") else None
        )
    ):
        assert "notes_b" in daemon.error(502, pets.SEARCH)["message"]
        answer = daemon.query(pets.SEARCH, allow_partial=True)
    assert [each["collection"] for each in answer["failed"]] == ["notes_b"]
    assert [each["id"] for each in answer["rows"]][:2] == ["cat", "dog"]


@pytest.mark.parametrize(("slope", "status"), [(0, 0), (1, 1)])
def test_check_tries_a_configured_embedder(
    site: Deployment, provider: Proxy, slope: int, status: int
) -> None:
    site.chroma.fill("notes", [row(f"n{n}", [n, slope * n], f"number {n}") for n in (1, 2, 3)])
    embedders = {"e": {"type": "openai", "url": f"{provider.url}/v1", "model": "m"}}
    site.configure({"notes": {"collections": ["notes"], "embedder": "e"}}, embedders=embedders)
    command = [str(site.binary), "check", "--config", str(site.config_path)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
    assert done.returncode == status
    assert (f"cosine of {math.sqrt(0.5):.2f}" in done.stderr) == bool(status)


def test_a_recorded_openai_function_needs_no_python(
    csqld: Path, chroma: Chroma, provider: Proxy
) -> None:
    database = chroma.new_database()
    config: Json = {
        "model_name": "text-embedding-3-small",
        "api_key_env_var": "OPENAI_API_KEY",
        "api_base": None,
        "dimensions": 2,
    }
    record(database, "openai", config)
    # The operator's own environment may move the provider; the record has only defaults.
    environment = {"OPENAI_API_KEY": "secret", "OPENAI_BASE_URL": f"{provider.url}/v1"}
    with serving(csqld, database, CSQLD_PYTHON="/none", **environment) as daemon:
        assert daemon.ids(NEAR_TWO) == ["n2"]
    [call] = provider.calls
    assert call.headers["Authorization"] == "Bearer secret"
    assert (call.body["model"], call.body["dimensions"]) == ("text-embedding-3-small", 2)


@pytest.mark.parametrize(
    ("function", "config"),
    [
        ("openai", {"model_name": "m", "api_base": "URL/v1", "api_key_env_var": "OPENAI_API_KEY"}),
        ("openai", {"model_name": "m", "api_key_env_var": "OTHER_SECRET"}),
        ("ollama", {"model_name": "m", "url": "URL"}),
        ("ollama", {"model_name": "m", "url": "URL/api/embeddings"}),
        ("huggingface_server", {"url": "URL/embed"}),
    ],
)
def test_a_record_is_followed_only_if_it_is_trusted(
    csqld: Path, chroma: Chroma, provider: Proxy, function: str, config: dict[str, str]
) -> None:
    embed = provider.interceptor
    assert embed
    provider.interceptor = lambda call: (
        Response.of([[2.0, 0.0]]) if call.path == "/embed" else embed(call)
    )
    database = chroma.new_database()
    record(database, function, {k: v.replace("URL", provider.url) for k, v in config.items()})
    environment = {
        "OPENAI_API_KEY": "secret",
        "OTHER_SECRET": "other",
        "OPENAI_BASE_URL": f"{provider.url}/v1",
    }
    with serving(csqld, database, "--writable", **environment) as daemon:
        for sql in (
            NEAR_TWO,
            "INSERT INTO notes (id, document) VALUES ('new', 'number 9')",
            "UPDATE notes SET document = 'number 9'",
        ):
            assert TRUST in daemon.error(400, sql)["message"]
        assert daemon.server.children() == []
    check = [str(csqld), "check", *database.flags()]
    assert TRUST in subprocess.check_output(check, env=environment, text=True)
    assert provider.calls == []
    with serving(csqld, database, TRUST, **environment) as daemon:
        assert daemon.ids(NEAR_TWO) == ["n2"]


def test_collections_that_record_different_functions_are_not_searched_together(
    csqld: Path, chroma: Chroma, provider: Proxy
) -> None:
    database = chroma.new_database()
    for model in ("a", "b"):
        record(database, "ollama", {"model_name": model, "url": provider.url}, f"notes_{model}")
    with serving(csqld, database, TRUST) as daemon:
        refusal = daemon.error(400, NEAR_TWO.replace("notes", "'notes_*'"))
    assert "notes_a and notes_b record different" in refusal["message"]
    assert provider.calls == []
