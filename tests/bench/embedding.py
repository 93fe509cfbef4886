"""all-MiniLM-L6-v2, run in batches of texts of one length, which need no padding."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import onnxruntime
import tokenizers
from numpy.typing import NDArray

from tests.support import minilm

DIMENSIONS = 384
MOST_TOKENS = 256
BATCH_TOKENS = 1024

Vectors: TypeAlias = NDArray[np.float32]


def words_of(text: str) -> list[str]:
    return sorted(set(re.findall(r"[a-z]+|[0-9]+", text.lower())))


@cache
def _model() -> tuple[Any, Any]:
    tokenizer = tokenizers.Tokenizer.from_file(str(minilm.FOLDER / "tokenizer.json"))
    tokenizer.enable_truncation(MOST_TOKENS)
    tokenizer.no_padding()
    options = onnxruntime.SessionOptions()
    options.add_session_config_entry("session.force_spinning_stop", "1")
    return tokenizer, onnxruntime.InferenceSession(str(minilm.FOLDER / "model.onnx"), options)


def embed(texts: Sequence[str]) -> Vectors:
    """Returns unit vectors, so that a cosine is a dot product."""
    tokenizer, model = _model()
    tokens = [tokenizer.encode(text).ids for text in texts]
    by_length = defaultdict(list)
    for row, ids in enumerate(tokens):
        by_length[len(ids)].append(row)
    vectors = np.empty((len(texts), DIMENSIONS), dtype=np.float32)
    for length, rows in by_length.items():
        for start in range(0, len(rows), BATCH_TOKENS // length):
            batch = rows[start : start + BATCH_TOKENS // length]
            ids = np.array([tokens[row] for row in batch], dtype=np.int64)
            inputs = {"input_ids": ids, "attention_mask": 0 * ids + 1, "token_type_ids": 0 * ids}
            vectors[batch] = model.run(None, inputs)[0].mean(axis=1)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors
