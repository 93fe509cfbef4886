"""A model of how distributed Chroma filters, laid over a real single node by the proxy.

It follows rust/worker/src/execution/operators/filter.rs of chroma-core/chroma at 93652ec08.
"""

import math
import operator
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass

from tests.support.http_client import Json, JsonObject
from tests.support.proxy import Call, Proxy, Response

KINDS = [bool, int, float, str]
COMPARISONS: dict[str, Callable[[Json, Json], bool]] = {
    "$eq": operator.eq,
    "$contains": operator.eq,
    "$gt": operator.gt,
    "$gte": operator.ge,
    "$lt": operator.lt,
    "$lte": operator.le,
}
NEGATIONS = {"$ne": "$eq", "$nin": "$in", "$not_contains": "$contains", "$not_regex": "$regex"}


def _narrowed(value: Json) -> Json:
    if type(value) is int:
        return value % 2**32
    if type(value) is not float:
        return value
    try:
        return struct.unpack("f", struct.pack("f", value))[0]
    except OverflowError:
        return math.copysign(math.inf, value)


def _compacted(value: Json, sign: str, operand: Json) -> bool:
    """Each kind has an index of its own, of 32 bits."""
    return type(value) is type(operand) and COMPARISONS[sign](_narrowed(value), _narrowed(operand))


def _in_log(value: Json, sign: str, operand: Json) -> bool:
    """All kinds are in one order, in which -0.0 comes before 0.0."""

    def place(each: Json) -> Json:
        return KINDS.index(type(each)), each, math.copysign(1, each) if type(each) is float else 0

    return COMPARISONS[sign](place(value), place(operand))


@dataclass
class Distributed:
    proxy: Proxy
    compacted: bool
    token_index: bool = False

    def __call__(self, call: Call) -> Response | None:
        if call.method == "GET" and call.operation == "collections":
            return self._describe(self.proxy.forward(call))
        if call.operation not in ("get", "query") or not call.body.get("where"):
            return None
        assert self.proxy.upstream
        path = call.path.rpartition("/")[0]
        request = {"ids": call.body.get("ids"), "include": ["metadatas"]}
        stored = self.proxy.upstream.call("POST", f"{path}/get", request)
        rows = {i: m or {} for i, m in zip(stored["ids"], stored["metadatas"], strict=True)}
        ids = sorted(self._passing(path, rows, call.body["where"]))
        reply = self.proxy.upstream.call(
            "POST", call.path, {**call.body, "where": None, "ids": ids}
        )
        call.rows = len(reply["ids"] if call.operation == "get" else reply["ids"][0])
        return Response.of(reply)

    def _describe(self, listing: Response) -> Response:
        collections = listing.json()
        for collection in collections:
            settings = collection["configuration_json"]
            settings["spann"], settings["hnsw"] = {"space": settings["hnsw"]["space"]}, None
            if self.token_index:
                index = collection["schema"]["keys"]["#document"]["string"]["fts_index"]
                index["config"]["algorithm"] = "token_bitmap"
        return Response.of(collections)

    def _passing(self, path: str, rows: dict[str, JsonObject], where: JsonObject) -> set[str]:
        [(key, test)] = where.items()
        if key in ("$and", "$or"):
            sets = [self._passing(path, rows, part) for part in test]
            return set.intersection(*sets) if key == "$and" else set.union(*sets)
        [(sign, operand)] = test.items()
        if sign in NEGATIONS:
            return set(rows) - self._passing(path, rows, {key: {NEGATIONS[sign]: operand}})
        if sign == "$in":
            return self._passing(path, rows, {"$or": [{key: {"$eq": each}} for each in operand]})
        if key == "#document":
            return self._matching(path, rows, where, operand)
        passes = _compacted if self.compacted else _in_log
        values = {i: metadata.get(key, []) for i, metadata in rows.items()}
        elements = {i: value if isinstance(value, list) else [value] for i, value in values.items()}
        return {i for i in rows if any(passes(each, sign, operand) for each in elements[i])}

    def _matching(self, path: str, rows: JsonObject, where: JsonObject, regex: str) -> set[str]:
        assert self.proxy.upstream
        if self.compacted and self.token_index:
            return set()
        if re.search(regex, ""):
            return set(rows)
        found = self.proxy.upstream.call("POST", f"{path}/get", {"where": where, "include": []})
        return set(found["ids"]) & set(rows)
