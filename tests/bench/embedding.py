"""Deterministic text vectors that need no model: a random projection of weighted words.

Texts that share rare words lie close together, so the vectors cluster by topic as a model's do.
Uniformly random vectors would not, and are the worst case for a nearest-neighbour index.
"""

import hashlib
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

DIMENSIONS = 384

Vectors: TypeAlias = NDArray[np.float32]


def words_of(text: str) -> list[str]:
    return sorted(set(re.findall(r"[a-z]+|[0-9]+", text.lower())))


class WordProjection:
    """Weights each word by its inverse document frequency in a corpus."""

    def __init__(self, corpus: Sequence[str]) -> None:
        self._text_count = len(corpus)
        self._texts_with_word = Counter(word for text in corpus for word in words_of(text))

    def embed(self, text: str) -> Vectors:
        """Returns a unit vector, so that a cosine is a dot product."""
        words = words_of(text)
        weights = np.array([self._weight(word) for word in words], dtype=np.float32)
        vector = weights @ np.stack([_direction(word) for word in words])
        return np.asarray(vector / np.linalg.norm(vector), dtype=np.float32)

    def _weight(self, word: str) -> float:
        # The offset keeps a word that occurs once from drowning those that make a topic.
        return math.log(1 + self._text_count / (50 + self._texts_with_word[word]))


def _direction(word: str) -> Vectors:
    # A hash, unlike a library's random generator, is the same in every version.
    digest = hashlib.shake_128(word.encode()).digest(DIMENSIONS)
    return np.frombuffer(digest, dtype=np.int8).astype(np.float32) + np.float32(0.5)
