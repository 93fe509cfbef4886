"""A uuid, a date or a time has one spelling, and a query that gives another is told so."""

import pytest

from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, row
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
        "t WHERE day != 'today'": "compared by its bytes",
        "t WHERE day >= '03/02/2024'": "compared by its bytes",
        "t WHERE day >= '2024-03-01T00:00:00Z'": "write TIMESTAMP '2024-03-01T00:00:00Z'",
        "t WHERE day >= '2024-03-01T00:00'": "write TIMESTAMP '2024-03-01T00:00'",
        "t WHERE day NOT IN ('2024-03-01', '2024-06-02 00:00')": "TIMESTAMP '2024-06-02 00:00'",
        f"t WHERE id NOT IN ('{A}', '{B.upper()}')": f"write '{B}'",
        f"t WHERE id != '{B.replace('-', '')}'": f"write '{B}'",
        f"t WHERE id != 'urn:uuid:{B} '": f"write '{B}'",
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
        "day = '' OR id = 'Doc-1' OR day = '2024-06-02'",
    ):
        answer = daemon.query(f"SELECT id FROM t WHERE {condition}")
        assert (answer["rows"], answer["warnings"]) == ([{"id": B}], []), condition


def test_a_union_warns_in_either_order(daemon: Daemon) -> None:
    for first, second in (("t", "ticks"), ("ticks", "t")):
        both = f"SELECT friends FROM {first} UNION ALL SELECT friends FROM {second}"
        answer = daemon.query(f"SELECT 1 FROM ({both}) x WHERE friends HAS '{B.upper()}'")
        assert answer["warnings"][-1].endswith(f"write '{B}'")


def test_the_other_collections_of_a_table_may_hold_any_string(
    site: Deployment, database: Postgres
) -> None:
    database.run("CREATE TABLE cold (id uuid PRIMARY KEY, day date)")
    digits = A.replace("-", "")
    site.chroma.fill("hot", [row("Doc-1", day="n/a"), row(digits)])
    backends = {"main": site.backend(), "pg": database.backend_config()}
    table = {"backend": "main", "collections": ["hot", "pg/cold"], "writable": True}
    daemon = site.serve({"t": table}, backends=backends)
    assert daemon.rows("UPDATE t SET day = NULL WHERE day = 'n/a'") == [{"affected": 1}]
    answer = daemon.query(f"DELETE FROM t WHERE id IN ('Doc-1', '{digits}')")
    assert answer["rows"] == [{"affected": 2}]
    [warning] = answer["warnings"]
    assert warning.startswith("in some collections, id of table t holds uuids")


@pytest.mark.parametrize("condition", [f"tenant != '{B.upper()}'", "day < '2024-06-02T00:00:00Z'"])
def test_a_token_whose_filter_is_misspelt_gets_no_row(
    site: Deployment, database: Postgres, condition: str
) -> None:
    database.run(f"CREATE TABLE t AS SELECT 1 id, '{B}'::uuid tenant, '2024-06-02'::date AS day")
    daemon = site.serve(
        {"t": {"collections": ["t"], "writable": True}},
        backends={"main": database.backend_config()},
        tokens=[{"token": "few", "role": "write", "filter": condition}],
    ).with_token("few")
    for sql in ("SELECT id FROM t", "DELETE FROM t WHERE id = 1"):
        message = daemon.error(403, sql)["message"]
        assert message.startswith("this token's filter does not spell")
        assert "bbbb" not in message.lower()
    assert [each["name"] for each in daemon.rows("SHOW TABLES")] == ["t"]
