"""A warm search for a text: csqld beside Chroma's own client, with Chroma's default model."""

import statistics
import tempfile
import time
from pathlib import Path

import chromadb
import numpy as np
from chromadb.config import Settings
from chromadb.utils.embedding_functions.onnx_mini_lm_l6_v2 import ONNXMiniLM_L6_V2

from tests.bench.packages import read_package_index
from tests.bench.report import (
    BenchmarkError,
    figure,
    print_section,
    print_table,
    verdict,
    with_progress,
)
from tests.bench.workloads import SEARCH_WORDS
from tests.support import minilm, pets
from tests.support.chroma import running_chroma
from tests.support.daemon import running_subcommand
from tests.support.http_client import LOOPBACK

ROWS = 500
QUERIES = 40
TARGET = 15
SEARCH = "SELECT id, document, metadata, distance FROM notes USING EMBEDDING (TEXT :text)"


def measure_text_search(binary: Path) -> None:
    # Chroma's client would download a model that is not there.
    if not (minilm.FOLDER / "model.onnx").is_file():
        raise BenchmarkError("there is no model: run `python -m tests.support.minilm`")
    ONNXMiniLM_L6_V2.DOWNLOAD_PATH = minilm.FOLDER.parent
    quiet = Settings(anonymized_telemetry=False)

    texts = [package.text for package in read_package_index()[::100]]
    seconds: dict[str, list[float]] = {"Chroma's client": [], "csqld": []}
    with tempfile.TemporaryDirectory() as folder, running_chroma(Path(folder)) as chroma:
        notes = chromadb.HttpClient(LOOPBACK, chroma.http.port, settings=quiet).create_collection(
            "notes"
        )
        notes.add([str(n) for n in range(ROWS)], documents=texts[:ROWS])
        with running_subcommand(
            binary, ["serve", *chroma.flags()], environment=pets.ENVIRONMENT
        ) as daemon:
            for description in with_progress("Searching", texts[ROWS : ROWS + QUERIES + 1]):
                text = " ".join(description.split()[1 : 1 + SEARCH_WORDS])
                started = time.perf_counter()
                notes.query(query_texts=[text])
                halfway = time.perf_counter()
                daemon.query(SEARCH, params={"text": text})
                seconds["csqld"].append(time.perf_counter() - halfway)
                seconds["Chroma's client"].append(halfway - started)
            nearest = [daemon.rows(SEARCH, params={"text": text})[0] for text in texts[:ROWS]]

    # Between unit vectors, the squared distance is 2 - 2 cos.
    least_cosine = 1 - np.max([row["distance"] for row in nearest]) / 2
    theirs, ours = (1000 * statistics.median(each[1:]) for each in seconds.values())
    print_section(
        "A search for a text",
        f"{QUERIES} new texts of {SEARCH_WORDS} words, in turns, on {ROWS} rows. Over those rows, "
        f"the least cosine between csqld's vector and the client's is {least_cosine:.6f}.",
    )
    print_table(
        ["Asked through", "Median, ms", "Speed-up"],
        [
            ["`query_texts`", figure(theirs), "1"],
            ["csqld", figure(ours), f"{figure(theirs / ours)}: {verdict(theirs / ours >= TARGET)}"],
        ],
    )
