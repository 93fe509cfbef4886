"""One table over Chroma and two databases of PostgreSQL."""

import signal
from dataclasses import dataclass
from http.client import HTTPException

import pytest

from tests.support.application import wait_for_rest
from tests.support.commit_relay import CommitRelay, Lose
from tests.support.daemon import Daemon
from tests.support.deployment import NO_REFRESH_MS, Deployment, row
from tests.support.http_client import Json, JsonObject
from tests.support.postgres import CSQLD_SESSIONS, Postgres
from tests.support.process import wait_for

# Each collection holds the rows whose `home` is its name.
HOMES = {"hot": ["hot"], "cold": ["pg/cold"], "warm": ["pg/warm"], "far": ["pg2/far"]}
BRIEF = {"lease_ms": 200, "settle_ms": 300}


@dataclass(frozen=True)
class Stores:
    """The table `t`, over one collection of Chroma and three tables in two databases."""

    site: Deployment
    near: Postgres
    far: Postgres
    near_relay: CommitRelay
    far_relay: CommitRelay

    def database_of(self, home: str) -> Postgres:
        return self.far if home == "far" else self.near

    def fill(self, where: str, home: str | None = None) -> None:
        """With the rows `a` and `b`, which belong where they are unless `home` says otherwise."""
        rows = [row(name, document="old", home=home or where) for name in "ab"]
        for name in HOMES:
            own = rows if name == where else []
            if name == "hot":
                self.site.chroma.fill(name, own, "l2")
            else:
                self.database_of(name).fill(name, own)

    def backends(self) -> JsonObject:
        return {
            "main": self.site.backend(),
            "pg": self.near_relay.backend_config(),
            "pg2": self.far_relay.backend_config(),
        }

    def serve(
        self,
        refresh_ms: int = NO_REFRESH_MS,
        tokens: Json = None,
        others: JsonObject | None = None,
        **state: Json,
    ) -> Daemon:
        rule = {"type": "map", "key": "home", "values": HOMES}
        return self.site.serve(
            {"t": {"backend": "main", "writable": True, "routing": [rule]}, **(others or {})},
            backends=self.backends(),
            state=BRIEF | (state or {"path": "state"}),
            refresh_ms=refresh_ms,
            tokens=tokens,
        )

    def die_at_commit(self, relay: CommitRelay, lost: Lose, sql: str, **state: Json) -> None:
        daemon = self.serve(**state)
        relay.lose(lost, lambda: kill(daemon))
        with pytest.raises((OSError, HTTPException)):
            daemon.send(sql)
        sessions = f"SELECT pid {CSQLD_SESSIONS}"
        wait_for(lambda: not self.near.run(sessions) + self.far.run(sessions), "sessions to end")

    def held(self) -> list[tuple[str, str, str]]:
        rows = [(r["id"], r["document"], "hot") for r in self.site.chroma.collection("hot").rows()]
        for name in ("cold", "warm", "far"):
            rows += self.database_of(name).run(f"SELECT id, document, '{name}' FROM {name}")
        return sorted(rows)

    def expect_at_rest(self, daemon: Daemon, *rows: tuple[str, str, str]) -> None:
        wait_for_rest(daemon, self.near)
        assert (self.held(), seen_by(daemon)) == (list(rows), list(rows))


def seen_by(daemon: Daemon) -> list[tuple[str, str, str]]:
    rows = daemon.rows("SELECT id, document, _collection AS at FROM t ORDER BY id")
    return [(each["id"], each["document"], each["at"].rpartition("/")[2]) for each in rows]


def kill(daemon: Daemon) -> None:
    daemon.server.process.send_signal(signal.SIGKILL)
    daemon.server.process.wait()
