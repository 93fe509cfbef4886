"""The hash rule's bucket, computed as any other program that places rows would."""

import struct
from collections.abc import Sequence

from tests.support.http_client import Json

MASK = 0xFFFFFFFF


def _rotated(word: int, bits: int) -> int:
    return (word << bits | word >> (32 - bits)) & MASK


def _scrambled(chunk: bytes) -> int:
    return _rotated(int.from_bytes(chunk, "little") * 0xCC9E2D51 & MASK, 15) * 0x1B873593 & MASK


def murmur3(data: bytes) -> int:
    state = 0
    whole = len(data) - len(data) % 4
    for start in range(0, whole, 4):
        state = (_rotated(state ^ _scrambled(data[start : start + 4]), 13) * 5 + 0xE6546B64) & MASK
    state ^= _scrambled(data[whole:]) ^ len(data)
    state = (state ^ state >> 16) * 0x85EBCA6B & MASK
    state = (state ^ state >> 13) * 0xC2B2AE35 & MASK
    return state ^ state >> 16


def _hash(value: Json) -> int:
    if isinstance(value, str):
        return murmur3(value.encode())
    if value == int(value) and -(2**63) <= value < 2**63:
        return murmur3(struct.pack("<q", int(value)))
    return murmur3(struct.pack("<d", value))


def bucket_of(values: Sequence[Json], bucket_count: int) -> int:
    hashes = [_hash(value) for value in values]
    joint = hashes[0] if len(hashes) == 1 else murmur3(struct.pack(f"<{len(hashes)}I", *hashes))
    return (joint & 0x7FFFFFFF) % bucket_count
