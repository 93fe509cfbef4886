"""INSERT, UPDATE and DELETE, and deleting by id."""

from random import Random

import pytest

from tests.support import homes
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment, row
from tests.support.embedder import running_embedder
from tests.support.http_client import Json, JsonObject
from tests.support.proxy import WRITES, Call, Response

EVERY_ROW = "SELECT id, document, metadata, embedding FROM t ORDER BY id"
ROWS = [row(f"r{n}", (n, 0), f"text {n}", k="ab"[n % 2], year=2020 + n) for n in range(6)]


def filled(site: Deployment, rows: list[JsonObject] = ROWS, **settings: Json) -> Daemon:
    for value in "ab":
        site.chroma.fill(f"home_{value}", [each for each in rows if each["metadata"]["k"] == value])
    return site.serve(homes.tables(*"abc"), **settings)


def affected(daemon: Daemon, sql: str, **options: Json) -> int:
    [answer] = daemon.rows(sql, **options)
    return int(answer["affected"])


@pytest.mark.parametrize("seed", range(2))
def test_random_statements_change_what_a_model_changes(site: Deployment, seed: int) -> None:
    random = Random(seed)
    tables = homes.tables(*"abc", sealed=["home_a"])
    daemon = site.serve(tables, {"limits": {"max_results": 7}})
    model: dict[str, JsonObject] = {}
    for step in range(40):
        bound, home = random.randrange(10), random.choice("abc")
        hit = [each for each in model.values() if each["metadata"].get("n", 99) < bound]
        kind = random.choice(["insert", "insert", "update", "delete"]) if step else "insert"
        if kind == "insert":
            hit = [
                row(
                    f"r{n:02}",
                    (step, n),
                    random.choice([None, "d"]),
                    k=home,
                    n=random.randrange(10),
                )
                for n in random.sample(range(40), 9)
            ]
            values = ", ".join(f"(:i{n}, :d{n}, :m{n}, :e{n})" for n in range(9))
            sql = f"INSERT INTO t (id, document, metadata, embedding) VALUES {values}"
            params = {f"{key[0]}{n}": each[key] for n, each in enumerate(hit) for key in each}
            model |= {each["id"]: each for each in hit}
        elif kind == "update":
            sql, params = (
                f"UPDATE t SET k = :k, n = NULL, tags = ['x'] WHERE n < {bound}",
                {"k": home},
            )
            for each in hit:
                each["metadata"] = {"k": home, "tags": ["x"]}
        else:
            sql, params = f"DELETE FROM t AS old WHERE old.n < {bound}", {}
            model = {name: each for name, each in model.items() if each not in hit}
        assert affected(daemon, sql, params=params) == len(hit), sql
        assert daemon.rows(EVERY_ROW) == [model[name] for name in sorted(model)], sql
    assert homes.stored(site.chroma) == sorted((n, r["metadata"]["k"]) for n, r in model.items())


def test_an_update_of_many_rows_does_not_meet_its_own_moves(site: Deployment) -> None:
    rows = [row(f"r{n:04}" + "-" * 500, (n, 0), k="a") for n in range(2500)]
    daemon = site.serve(homes.tables("a", "b"))
    daemon.write("t", rows)
    assert affected(daemon, "UPDATE t SET k = 'b' WHERE k IN ('a', 'b')") == 2500
    assert affected(daemon, "INSERT INTO t SELECT *, 'a' AS k FROM t") == 2500
    assert homes.stored(site.chroma) == [(each["id"], "a") for each in rows]
    assert affected(daemon, "DELETE FROM t") == 2500
    assert homes.stored(site.chroma) == []


REFUSED = {
    "DELETE FROM t WHERE yaer != 2020": "no key yaer, so nothing was changed; the nearest is year",
    "DELETE FROM t WHERE id NOT IN (SELECT parent FROM t)": "no key parent",
    "INSERT INTO t SELECT * FROM t WHERE yaer IS NULL": "no key yaer",
    "DELETE FROM t WHERE year NOT IN (SELECT MAX(yaer) FROM t GROUP BY k)": "no key yaer",
    "DELETE FROM t WHERE k NOT IN (SELECT k FROM t GROUP BY k HAVING MAX(y) > 0)": "no key y",
    "DELETE FROM t WHERE id NOT IN (SELECT id FROM t ORDER BY yaer DESC LIMIT 2)": "no key yaer",
    "DELETE FROM t WHERE id NOT IN (SELECT id FROM t LIMIT 1 BY kk)": "no key kk",
    "UPDATE t SET k = 'c', embedding = [1, 2, 3]": "dimension 3",
    "INSERT INTO t (SELECT k FROM t)": "needs the column id",
    "DELETE FROM t LIMIT 1": "expected WHERE or the end",
    "UPDATE t SET year = WHERE": "expected a value",
    "UPDATE t SET id = 'x'": "id cannot be set",
    "UPDATE t SET _collection = 'home_a'": "cannot be written",
    "UPDATE t SET year = 1, metadata.year = 2": "twice",
    "UPDATE t SET k = 'z'": "no collection may hold",
    "UPDATE t SET document = 'new'": "embedder",
    "UPDATE t SET document = 5, embedding = [0, 0]": "document takes a string",
    "UPDATE t SET embedding = NULL": "must have an embedding",
    "UPDATE t SET embedding = [1, 2, 3]": "dimension 3",
    "UPDATE t SET tags = [1, 'a']": "not all strings",
    "INSERT INTO t VALUES ('x')": "needs the column id",
    "INSERT INTO t (id, k) VALUES ('x')": "1 values, for 2 columns",
    "INSERT INTO t (id, k, embedding) VALUES (7, 'a', [0, 0])": "id takes a string",
    "INSERT INTO t (id, k, embedding) VALUES ('x', 'a', [1e39, 0])": "32-bit",
    "INSERT INTO t (id, k, embedding) VALUES ('x', 'a', [0, 0]), ('y', NULL, [0, 0])": "row 'y'",
    "INSERT INTO t (id, k) SELECT id FROM t": "1 values, for 2 columns",
    "INSERT INTO t SELECT id, 5 FROM t": "needs a column",
}


def test_a_bad_statement_says_why_and_where_and_changes_nothing(site: Deployment) -> None:
    daemon = filled(site)
    for sql, words in REFUSED.items():
        with site.proxy.recording(WRITES) as writes:
            error = daemon.error(400, sql)
        assert words in error["message"], sql
        assert (writes, error["line"]) == ([], 1), sql


def test_explain_shows_the_pruned_read_and_changes_nothing(site: Deployment) -> None:
    daemon = filled(site)
    for sql, operator in [
        ("DELETE FROM t WHERE k = 'a'", "Delete"),
        ("UPDATE t SET k = 'b' WHERE k = 'a'", "Update"),
        ("INSERT INTO t SELECT *, 'c' AS k FROM t WHERE k = 'a'", "Insert"),
    ]:
        assert daemon.would_ask(sql) == ["home_a"]
        tree = daemon.plan(f"ANALYZE {sql}")["tree"]
        assert (tree["operator"], tree["rows"]) == (operator, 3)
    assert daemon.plan("INSERT INTO t (id, k) VALUES ('x', 'a')")["tree"]["operator"] == "Insert"
    assert daemon.rows(EVERY_ROW) == ROWS


def test_a_keyed_statement_reads_only_where_its_rows_are_and_go(site: Deployment) -> None:
    daemon = filled(site)
    for sql, read in [
        ("UPDATE t SET year = 1 WHERE k = 'a'", {"home_a"}),
        ("UPDATE t SET k = 'c' WHERE k = 'a'", {"home_a", "home_c"}),
        ("DELETE FROM t WHERE k = 'b'", {"home_b"}),
    ]:
        with site.proxy.recording() as calls:
            assert affected(daemon, sql) == 3
        assert {call.collection for call in calls} == read


def test_a_new_document_is_embedded_again(site: Deployment) -> None:
    with running_embedder() as embedder:
        embedders = {"e": {"type": "openai", "url": f"{embedder.url}/v1", "model": "m"}}
        daemon = site.serve(homes.tables("a", embedder="e"), embedders=embedders)
        for sql, document, vector in [
            ("INSERT INTO t (id, k, document) VALUES ('x', 'a', 'at 1')", "at 1", [1, 0]),
            ("UPDATE t SET document = 'at 2'", "at 2", [2, 0]),
            ("UPDATE t SET document = 'at 3', embedding = VECTOR [7, 7]", "at 3", [7, 7]),
            ("INSERT INTO t SELECT id, k, document FROM t", "at 3", [3, 0]),
            ("UPDATE t SET document = NULL", None, [3, 0]),
        ]:
            assert affected(daemon, sql) == 1
            assert daemon.rows(EVERY_ROW) == [row("x", vector, document, k="a")]


def test_a_token_changes_only_what_its_role_and_filter_allow(site: Deployment) -> None:
    tokens = [
        {"token": "reader"},
        {"token": "own", "role": "write", "filter": "k = 'a'"},
        {"token": "elsewhere", "role": "write", "tables": ["other"]},
    ]
    daemon = filled(site, [*ROWS, row("theirs", k="b", secret_key=1)], tokens=tokens)
    own = daemon.with_token("own")
    for token in ("reader", "elsewhere"):
        daemon.with_token(token).error(403, "DELETE FROM t")
    own.error(403, "UPDATE t SET k = 'b'")
    own.error(403, "INSERT INTO t (id, k, embedding) VALUES ('r1', 'a', [0, 0])")
    for key in ("secret_key", "secret_kez"):
        message = own.error(400, f"DELETE FROM t WHERE {key} = 1")["message"]
        assert message == f"table t has no key {key}, so nothing was changed"
    assert affected(own, "UPDATE t SET year = 0 WHERE year < 2023") == 2
    assert affected(own, "DELETE FROM t") == 3
    assert homes.stored(site.chroma) == [(name, "b") for name in ("r1", "r3", "r5", "theirs")]


def test_a_statement_is_a_job_and_says_how_far_it_got(site: Deployment) -> None:
    daemon = filled(site, [row(f"r{n}", (n, 0), k="a") for n in range(150)])
    jobs = []

    def refuse_second_batch(call: Call) -> Response | None:
        if call.operation != "delete" or len(call.body["ids"]) != 50:
            return None
        jobs.extend(daemon.http.call("GET", "/v1/jobs")["jobs"])
        return Response(422)

    with site.proxy.intercepting(refuse_second_batch):
        message = daemon.error(502, "DELETE FROM t")["message"]
    assert [(j["kind"], j["rows_done"], j["rows_total"]) for j in jobs] == [("delete", 100, 150)]
    assert "100 rows were changed" in message
    assert homes.count(daemon) == 50
    [job] = daemon.http.call("GET", "/v1/jobs")["jobs"]
    assert job["error"] == "backend_failed; the statement's answer says more"


def test_a_batch_is_counted_though_the_listing_after_it_fails(site: Deployment) -> None:
    site.chroma.create_collection("old", "l2").upsert(
        [row(f"r{n}", (n, 0), k="a") for n in range(1001)]
    )
    daemon = site.serve(homes.tables("a"), {"expose_collections": True})

    def refuse(call: Call) -> Response | None:
        has_written = any(each.operation == "upsert" for each in site.proxy.calls)
        return Response(403) if has_written and call.operation == "collections" else None

    with site.proxy.intercepting(refuse):
        message = daemon.error(502, "INSERT INTO t SELECT * FROM old")["message"]
    assert ("1000 rows were changed" in message, homes.count(daemon)) == (True, 1000)


def test_more_rows_than_fit_the_memory_limit_are_changed(site: Deployment) -> None:
    rows = [row(f"r{n}", (n, 0), k="a", body=f"{n} " * 40_000) for n in range(120)]
    daemon = filled(site, rows, limits={"max_memory_bytes": 32 << 20, "max_query_bytes": 8 << 20})
    assert affected(daemon, "UPDATE t SET k = 'b'") == 120
    assert affected(daemon, "DELETE FROM t") == 120


def test_an_update_of_keys_leaves_vectors_as_they_are(site: Deployment) -> None:
    daemon = site.serve(homes.tables("a", space="cosine"))
    daemon.write("t", [row(f"r{n}", (n / 7, 1 / 3, n / 11), k="a", old=["x"]) for n in range(30)])
    before = daemon.rows("SELECT embedding FROM t")
    assert affected(daemon, "UPDATE t SET n = 1, old = NULL") == 30
    assert daemon.rows("SELECT embedding FROM t") == before
    assert daemon.rows("SELECT DISTINCT n, old FROM t") == [{"n": 1, "old": None}]


def test_of_two_rows_with_one_id_only_the_matching_one_changes(site: Deployment) -> None:
    daemon = filled(site, [row("x", k="a", n=1), row("x", k="b", n=2)])
    for statement in ("ANALYZE t", homes.REBUILD):
        assert "holds 1 id ('x') twice" in daemon.query(statement)["warnings"][0]
    daemon.error(409, "UPDATE t SET k = 'b' WHERE n = 1")
    assert affected(daemon, "DELETE FROM t WHERE n = 1") == 1
    assert homes.stored(site.chroma) == [("x", "b")]
    assert daemon.query("ANALYZE t")["warnings"] == []


def test_a_select_that_gives_an_id_twice_earns_a_warning(site: Deployment) -> None:
    for name in ("old_1", "old_2"):
        site.chroma.fill(name, [row("x", k="a", source=name)])
    daemon = site.serve(homes.tables("a"), {"expose_collections": True})
    [warning] = daemon.query("INSERT INTO t SELECT * FROM 'old_*'")["warnings"]
    assert warning.startswith("1 id ('x') came more than once")


def test_rows_are_deleted_by_id_over_http(site: Deployment) -> None:
    daemon = filled(site)
    path = "/v1/tables/t/rows"
    assert daemon.request("DELETE", path, {"ids": ["r0", "r1", "r0", "') OR TRUE"]}).json() == {
        "deleted": 2
    }
    assert daemon.request("DELETE", path, {"ids": []}).json() == {"deleted": 0}
    for body in (None, {}, {"ids": "r2"}, {"ids": [None]}, {"ids": ["r2"], "where": {}}):
        assert daemon.request("DELETE", path, body).status == 400
    assert daemon.request("DELETE", "/v1/tables/t%60%20--/rows", {"ids": ["r2"]}).status == 404
    execute = "/api/chromasql/execute?collection=t"
    assert daemon.request("POST", execute, {"query": "DELETE FROM t"}).status == 400
    assert daemon.rows(EVERY_ROW) == ROWS[2:]


def test_set_and_values_take_expressions(site: Deployment) -> None:
    daemon = site.serve(homes.tables("a", "b"))
    daemon.query(
        "INSERT INTO t (ID, embedding, k, n) VALUES ('r' || 1, [1, 1 + 1], lower('A'), 2 * 3), "
        "('r2', [0, 1], 'a', (SELECT COUNT(*) FROM t))"
    )
    swap = "UPDATE t SET k = CASE WHEN n > 1 THEN 'b' ELSE k END, n = n + 1, "
    swap += "was = n, seen = coalesce(seen, 0) + 1"
    assert daemon.query(swap)["warnings"] == []
    daemon.query(
        "UPDATE t SET n = (SELECT MAX(n) FROM t) - n, was = nullif(was, 0) WHERE n % 2 = 1"
    )
    assert daemon.rows("SELECT id, metadata, embedding FROM t ORDER BY id") == [
        {"id": "r1", "metadata": {"k": "b", "n": 0, "seen": 1, "was": 6}, "embedding": [1, 2]},
        {"id": "r2", "metadata": {"k": "a", "n": 6, "seen": 1}, "embedding": [0, 1]},
    ]
    assert homes.stored(site.chroma) == [("r1", "b"), ("r2", "a")]


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        ("UPDATE t SET n = nn + 1", "has no key nn, so nothing was changed"),
        (
            "UPDATE t SET n = k + 1 WHERE n NOT IN ('') OR "
            + " OR ".join(f"n = {x!r}" for x in "abcdefghijk"),
            "holds only strings, but + takes numbers, so nothing was changed",
        ),
        ("UPDATE t SET n = north", "a string is written 'north'"),
        ("UPDATE t SET n = MAX(n)", "an aggregate cannot stand in SET"),
        ("UPDATE t SET n = 9223372036854775807 + n", "overflows"),
        ("UPDATE t SET document = upper(document)", "needs a new embedding"),
        ("UPDATE t SET n = k + 1", "k of table t holds only strings, but + takes numbers"),
        ("UPDATE t SET n = lower(k) + '_old'", "texts are joined by ||"),
        ("UPDATE t SET metadata = metadata || metadata", "name a key"),
        (
            "DELETE FROM t WHERE k NOT IN (SELECT kk FROM (SELECT * FROM t UNION SELECT * FROM t))",
            "no key kk",
        ),
        ("DELETE FROM t WHERE lower(kk) != 'a'", "has no key kk"),
        ("DELETE FROM t--x WHERE n = 0", "begins a comment"),
    ],
)
def test_a_slip_in_an_expression_changes_nothing(site: Deployment, sql: str, cause: str) -> None:
    daemon = site.serve(homes.tables("a"))
    rows = [row(f"r{n}", document="text", k="a", n=n) for n in range(2)]
    daemon.write("t", rows)
    assert cause in daemon.error(400, sql)["message"]
    assert site.chroma.collection("home_a").rows() == rows


def test_computed_documents_are_embedded_again(site: Deployment) -> None:
    embedders = {"e": {"type": "hashing", "dimensions": 8}}
    daemon = site.serve(homes.tables("a", embedder="e"), embedders=embedders)
    daemon.query("INSERT INTO t (id, k, document) VALUES ('1', 'a', 'one'), ('2', 'a', 'two')")
    daemon.query(
        "INSERT INTO t (id, k, document) VALUES ('like 1', 'a', 'one more'), ('like 2', 'a', 'two')"
    )
    daemon.query("UPDATE t SET document = nullif(document, 'two') || ' more' WHERE length(id) = 1")
    found = {each["id"]: each for each in daemon.rows("SELECT id, document, embedding FROM t")}
    assert (found["1"]["document"], found["2"]["document"]) == ("one more", None)
    assert [found[n]["embedding"] for n in "12"] == [found[f"like {n}"]["embedding"] for n in "12"]


def test_rows_are_inserted_from_a_join_and_a_union(site: Deployment) -> None:
    site.chroma.fill("old", [row("x", (1, 2), "text", owner="o"), row("y", (3, 4), owner="none")])
    site.chroma.fill("owners", [row("o", home="b")])
    daemon = site.serve(homes.tables("a", "b"), {"expose_collections": True})
    daemon.query(
        "INSERT INTO t SELECT old.*, o.home AS k FROM old JOIN owners o ON o.id = old.owner "
        "UNION ALL SELECT *, 'a' FROM old WHERE id = 'y'"
    )
    assert site.chroma.collection("home_b").rows() == [row("x", (1, 2), "text", owner="o", k="b")]
    assert site.chroma.collection("home_a").rows() == [row("y", (3, 4), owner="none", k="a")]


def test_the_near_rows_of_a_search_are_inserted(site: Deployment) -> None:
    site.chroma.fill("old", ROWS)
    daemon = site.serve(homes.tables("a", "b"), {"expose_collections": True})
    search = "SELECT * FROM old USING EMBEDDING (VECTOR [0, 0])"
    daemon.query(f"INSERT INTO t SELECT * FROM ({search}) s WHERE distance < 2")
    assert daemon.rows(EVERY_ROW) == ROWS[:2]


def test_large_rows_are_replaced_a_few_at_a_time(site: Deployment) -> None:
    rows = [row(f"r{n:03}", document="long " * 12_000, k="a") for n in range(90)]
    site.chroma.fill("home_a", rows)
    limits = {"max_memory_bytes": 16 << 20, "max_query_bytes": 4 << 20}
    daemon = site.serve(homes.tables("a"), limits=limits)
    replace = "INSERT INTO t SELECT id, embedding, k, 'short' AS document FROM t"
    assert daemon.rows(replace) == [{"affected": 90}]
    assert daemon.rows("SELECT DISTINCT document FROM t") == [{"document": "short"}]
