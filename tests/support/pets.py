"""A few notes, stored by Chroma's own client with its defaults."""

import subprocess
import sys

from tests.support import minilm
from tests.support.chroma import Chroma

NOTES = {
    "cat": "The kitten curled up on my lap, purring.",
    "dog": "Our dog barks at the postman.",
    "tax": "The tax return is due in April.",
    "long": "Invoices and receipts, año 2024. " * 120,
}
SEARCH = "SELECT id, document FROM notes USING EMBEDDING (TEXT 'a pet that purrs')"
ENVIRONMENT = {"HOME": str(minilm.HOME), "CSQLD_PYTHON": sys.executable}

_SCRIPT = """
import sys, chromadb
client = chromadb.HttpClient("127.0.0.1", int(sys.argv[1]), database=sys.argv[2])
notes = {notes!r}
years = [{{"year": 2020 + n}} for n in range(len(notes))]
client.create_collection("notes").add(list(notes), documents=list(notes.values()), metadatas=years)
"""


def load(chroma: Chroma) -> None:
    # Chroma's client would download a model that is not there.
    assert (minilm.FOLDER / "model.onnx").is_file(), "run: python -m tests.support.minilm"
    subprocess.run(
        [sys.executable, "-c", _SCRIPT.format(notes=NOTES), str(chroma.http.port), chroma.database],
        env={**ENVIRONMENT, "ANONYMIZED_TELEMETRY": "False"},
        check=True,
        timeout=120,
    )
