"""A writable table `t`, whose key `k` names each row's collection."""

import threading
from collections.abc import Callable

from tests.support.chroma import Chroma
from tests.support.daemon import Daemon
from tests.support.http_client import Json, JsonObject
from tests.support.proxy import WRITES, Call, Interceptor, Proxy, Response

REBUILD = "REBUILD TABLE t WITH repartition = TRUE"
QUICK = {"lease_ms": 200, "settle_ms": 500}
# For a test in which no claim is to run out, even if a busy machine stalls for a few seconds.
STEADY = {"lease_ms": 1000}
LOCAL = {"path": "state", **QUICK}
SHARED = {"backend": "main", **QUICK}


def table(*values: str, **settings: Json) -> JsonObject:
    rule = {"type": "map", "key": "k", "values": {value: [f"home_{value}"] for value in values}}
    return {"backend": "main", "writable": True, "routing": [rule], **settings}


def tables(*values: str, **settings: Json) -> JsonObject:
    return {"t": table(*values, **{"space": "l2", **settings})}


def stored(chroma: Chroma) -> list[tuple[str, str]]:
    """Each id with the last letter of its collection, read without csqld."""
    names = [name for name in chroma.collection_names() if name.startswith("home_")]
    return sorted((each, name[-1]) for name in names for each in chroma.collection(name).ids())


def count(daemon: Daemon, source: str = "t") -> int:
    return int(daemon.rows(f"SELECT COUNT(*) AS n FROM {source}")[0]["n"])


def changes_rows(call: Call) -> bool:
    return call.operation in WRITES and str(call.collection).startswith("home_")


def deletes_rows(call: Call) -> bool:
    return changes_rows(call) and call.operation == "delete"


class LateCall:
    """Answers the first matching call with 504, and lets it reach Chroma when the test says."""

    def __init__(self, proxy: Proxy, matches: Callable[[Call], bool]) -> None:
        self.proxy, self.matches = proxy, matches
        self.calls: list[Call] = []
        self.lock = threading.Lock()

    @property
    def interceptor(self) -> Interceptor:
        def intercept(call: Call) -> Response | None:
            with self.lock:
                if self.calls or not self.matches(call):
                    return None
                self.calls.append(call)
            return Response(504)

        return intercept

    def land(self) -> None:
        [call] = self.calls
        self.proxy.forward(call)
