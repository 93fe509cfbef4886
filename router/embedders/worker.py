"""Embeds texts for csqld, which holds this script and runs it with `python -c`.

Standard input is a socket. Each request on it is a line of JSON, and gets one in reply: `vectors`,
or `lacks` if something must be installed first, or `error`.
"""

import sys

# Under -c the working folder comes first, and a file there could stand in for a package.
sys.path[:] = [entry for entry in sys.path if entry]

import importlib
import json
import os
import shlex
import socket
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

Embed = Callable[[list[str], bool], Any]

MINILM_FOLDER = ".cache/chroma/onnx_models/all-MiniLM-L6-v2/onnx"
MINILM_TOKENS = 256
FETCH_MINILM = (
    "from chromadb.utils import embedding_functions as e; e.DefaultEmbeddingFunction()(['a'])"
)
LONGEST_MESSAGE = 600


class LackError(Exception):
    """Says what to run."""


def python_command(*arguments: str) -> str:
    return shlex.join([sys.executable, *arguments])


def need(module: str, *packages: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        install = python_command("-m", "pip", "install", *packages)
        raise LackError(f"{error}; run: {install}") from None


def open_tokenizer(tokenizers: ModuleType, path: Path) -> Callable[[str], list[int]]:
    tokenizer = tokenizers.Tokenizer.from_file(str(path))
    if hasattr(tokenizer, "compile"):  # from version 1
        tokenizer.truncation = tokenizers.Truncation(max_length=MINILM_TOKENS)
        tokenizer.padding = None
        tokenizer = tokenizer.compile()
    else:
        tokenizer.enable_truncation(max_length=MINILM_TOKENS)
        tokenizer.no_padding()
    return lambda text: list(tokenizer.encode(text).ids)


def open_minilm() -> Embed:
    """One text at a time needs no padding, which is most of what Chroma's client spends."""
    packages = ("numpy", "onnxruntime", "tokenizers")
    numpy, onnxruntime, tokenizers = (need(name, *packages) for name in packages)
    folder = Path.home() / MINILM_FOLDER
    for name in ("model.onnx", "tokenizer.json"):
        if not (folder / name).is_file():
            install = python_command("-m", "pip", "install", "chromadb", "tokenizers<1")
            fetch = f'{shlex.quote(sys.executable)} -c "{FETCH_MINILM}"'
            raise LackError(f"there is no {folder / name}; to get it, run: {install} && {fetch}")
    tokenize = open_tokenizer(tokenizers, folder / "tokenizer.json")
    options = onnxruntime.SessionOptions()
    # Threads that spin after a text would take the cores from the search that follows.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    model = onnxruntime.InferenceSession(
        str(folder / "model.onnx"), options, providers=["CPUExecutionProvider"]
    )

    def embed_one(text: str) -> object:
        ids = numpy.array([tokenize(text)], dtype=numpy.int64)
        inputs = {
            "input_ids": ids,
            "attention_mask": numpy.ones_like(ids),
            "token_type_ids": numpy.zeros_like(ids),
        }
        mean = model.run(None, inputs)[0][0].mean(axis=0)
        return mean / max(numpy.linalg.norm(mean), 1e-12)

    return lambda texts, _is_query: [embed_one(text) for text in texts]


def open_recorded(record: dict[str, Any]) -> Embed:
    known = need("chromadb.utils.embedding_functions", "chromadb").known_embedding_functions
    if record["name"] not in known:
        upgrade = python_command("-m", "pip", "install", "--upgrade", "chromadb")
        raise LackError(
            f"chromadb has no function of that name; if a later one has, run: {upgrade}"
        )
    try:
        function = known[record["name"]].build_from_config(record["config"])
    except (ImportError, OSError, ValueError) as error:
        # chromadb's own message names the package, the key's variable or the model.
        raise LackError(f"{error} (csqld runs {sys.executable}, and downloads no model)") from None
    embed_query = getattr(function, "embed_query", function)
    return lambda texts, is_query: embed_query(texts) if is_query else function(texts)


def main() -> None:
    os.environ.update(HF_HUB_OFFLINE="1", ANONYMIZED_TELEMETRY="False")
    daemon = socket.socket(fileno=0)
    embed = None
    for line in daemon.makefile("rb"):
        request = json.loads(line)
        try:
            if embed is None:
                importlib.invalidate_caches()
                embed = open_recorded(request["function"]) if request["function"] else open_minilm()
            vectors = embed(request["texts"], request["is_query"])
            reply = json.dumps({"vectors": [list(map(float, vector)) for vector in vectors]})
        except LackError as error:
            reply = json.dumps({"lacks": str(error)[:LONGEST_MESSAGE]})
        except Exception as error:
            reply = json.dumps({"error": f"{type(error).__name__}: {error}"[:LONGEST_MESSAGE]})
        daemon.sendall(reply.encode() + b"\n")


if __name__ == "__main__":
    main()
