"""An application that keeps tables in PostgreSQL, and csqld beside it."""

from tests.support.daemon import Daemon
from tests.support.deployment import Deployment
from tests.support.http_client import Json, JsonObject
from tests.support.postgres import CSQLD_SESSIONS, Postgres
from tests.support.process import wait_for

# It has a child, and values that csqld cannot read exactly.
TABLE = """
CREATE TABLE t (id int4 PRIMARY KEY, who text, n int4 UNIQUE, exact numeric);
CREATE TABLE child (id int4 PRIMARY KEY REFERENCES t ON DELETE CASCADE);
INSERT INTO t VALUES (1, 'old', 1, 0.12345678901234567890123), (2, 'old', 2, 'NaN');
INSERT INTO child VALUES (1), (2)"""
CONTENTS = "SELECT t::text, (SELECT count(*) FROM child c WHERE c.id = t.id) FROM t ORDER BY id"
SHARED = {"backend": "pg", "lease_ms": 200, "settle_ms": 300}
SPLIT = {"type": "map", "key": "home", "values": {"chroma": ["hot"], "postgres": ["pg/cold"]}}
BY_N = {
    "type": "range",
    "key": "n",
    "ranges": [{"collection": "t", "to": 100}, {"collection": "high", "from": 100}],
}


def serve_both(
    site: Deployment, database: Postgres, tables: JsonObject, **settings: Json
) -> Daemon:
    exposed = {"expose_collections": True, "writable": True}
    backends = {"main": site.backend(**exposed), "pg": database.backend_config(**exposed)}
    return site.serve(
        {name: {"backend": "main", **table} for name, table in tables.items()},
        backends=backends,
        **settings,
    )


def wait_for_a_lock(database: Postgres) -> None:
    waiting = f"SELECT pid {CSQLD_SESSIONS} AND wait_event_type = 'Lock'"
    wait_for(lambda: database.run(waiting), "csqld to wait for the application")


def wait_for_rest(daemon: Daemon, database: Postgres) -> None:
    wait_for(lambda: not database.statements_running(), "csqld's statements to end")
    wait_for(lambda: "journal" not in str(daemon.plan("SELECT * FROM t")), "the entry to be closed")


def serve_by_n(site: Deployment, database: Postgres, **backend: Json) -> Daemon:
    tables = {"both": {"writable": True, "routing": [BY_N]}}
    return site.serve(tables, backends={"main": database.backend_config(**backend)})
