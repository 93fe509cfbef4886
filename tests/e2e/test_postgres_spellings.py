"""A uuid, a date or a time has one spelling, and a query that gives another is told so."""

import pytest

from tests.support.daemon import Daemon
from tests.support.deployment import Deployment
from tests.support.postgres import Postgres

A = "aaaaaaaa-0000-4000-8000-000000000000"
B = "bbbbbbbb-0000-4000-8000-000000000000"


@pytest.fixture
def daemon(site: Deployment, database: Postgres) -> Daemon:
    database.run(f"""
        CREATE TABLE t (id uuid PRIMARY KEY, at timestamptz, day date, friends uuid[]);
        INSERT INTO t VALUES ('{A}', '2024-03-01Z', '2024-03-01', '{{{B}}}'),
          ('{B}', '2024-06-02 09:00Z', '2024-06-02', NULL);
        CREATE TABLE ticks AS SELECT at AS id FROM t""")
    return site.serve_postgres(database)


def test_another_spelling_earns_a_warning_and_changes_no_row(daemon: Daemon) -> None:
    endings = {
        "t WHERE at < '2024-3-1'": "compared by its bytes",
        "t WHERE at < '20240301'": "compared by its bytes",
        "t WHERE at > '2024-03-01 11:00:00 UTC'": "compared by its bytes",
        "t WHERE at != '2024-03'": "compared by its bytes",
        "t WHERE day >= '03/02/2024'": "compared by its bytes",
        "t WHERE day >= '2024-03-01T00:00:00Z'": "write TIMESTAMP '2024-03-01T00:00:00Z'",
        "t WHERE day >= '2024-03-01T00:00'": "write TIMESTAMP '2024-03-01T00:00'",
        "t WHERE day NOT IN ('2024-03-01', '2024-06-02 00:00')": "TIMESTAMP '2024-06-02 00:00'",
        f"t WHERE id NOT IN ('{A}', '{B.upper()}')": f"write '{B}'",
        f"t WHERE id != '{B.replace('-', '')}'": f"write '{B}'",
        f"t WHERE NOT friends HAS '{B.upper()}'": f"write '{B}'",
        "ticks WHERE id != '2024-03-01'": "write TIMESTAMP '2024-03-01'",
    }
    for rows, ending in endings.items():
        [warning] = daemon.query(f"SELECT id FROM {rows}")["warnings"]
        assert warning.endswith(ending), rows
        assert warning in daemon.error(400, f"DELETE FROM {rows}")["message"]
    assert daemon.ids("SELECT id FROM t ORDER BY id") == [A, B]


def test_a_sound_bound_or_pattern_earns_none(daemon: Daemon) -> None:
    for condition in (
        "at > '2024-04'",
        "at > '2024-04-01' AND at < 'infinity'",
        "day >= '2024-04-01'",
        "at LIKE '2024-06-02T09:00%'",
        "at REGEX '^2024-06-02T09:00'",
        "id > 'b'",
    ):
        answer = daemon.query(f"SELECT id FROM t WHERE {condition}")
        assert (answer["rows"], answer["warnings"]) == ([{"id": B}], []), condition
