"""Tokens, their roles and filters, browsers' origins, and secrets."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest

from tests.support import notes, shop, wire
from tests.support.chroma import Chroma
from tests.support.daemon import QUERY_PATH, Daemon
from tests.support.deployment import Deployment, deployed, row
from tests.support.proxy import Call, Response

TOKENS = [
    {"token": "reader-secret"},
    {"token": "writer-secret", "role": "write"},
    {"token": "admin-secret", "role": "admin"},
    {"token": "eastern-secret", "tables": ["shop"], "filter": "region = 'east' AND price < 20"},
]
EASTERN_IDS = [each for each in shop.ids_in("east") if each < "i20"]


@pytest.fixture(scope="module")
def guarded(
    csqld: Path, shop_database: Chroma, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Daemon]:
    tables = {
        "shop": {**shop.TABLES["shop"], "sealed": ["shop_*"]},
        "payroll": {"collections": ["shop_west"]},
    }
    with deployed(csqld, shop_database, tmp_path_factory.mktemp("guarded")) as site:
        daemon = site.serve(tables, {"expose_collections": True}, tokens=TOKENS)
        daemon.with_token("admin-secret").query("ANALYZE shop")
        yield daemon


@pytest.fixture
def eastern(guarded: Daemon) -> Daemon:
    return guarded.with_token("eastern-secret")


@pytest.mark.parametrize("path", ["/v1/tables", "/v1/jobs", "/metrics", "/api/chromasql/indices"])
def test_every_route_with_data_needs_a_token(guarded: Daemon, path: str) -> None:
    refused = guarded.request("GET", path)
    assert (refused.status, refused.headers["WWW-Authenticate"][:6]) == (401, "Bearer")
    assert guarded.with_token("admin-secret").request("GET", path).status == 200


@pytest.mark.parametrize(
    "header", ["Bearer", "Bearer reader", "Bearer reader-secret2", "Basic reader-secret", ""]
)
def test_only_the_whole_token_will_do(guarded: Daemon, header: str) -> None:
    client = guarded.with_headers({"Authorization": header})
    assert client.error(401, shop.EVERY_ID)["code"] == "unauthorized"
    assert client.request("GET", "/readyz").status == 200


def test_each_role_includes_those_below_it(site: Deployment) -> None:
    daemon = notes.serve(site, [], 1, tokens=TOKENS)
    statuses = {}
    for role in ("reader", "writer", "admin"):
        client = daemon.with_token(f"{role}-secret")
        statuses[role] = [
            client.send("SELECT id FROM notes").status,
            client.write("notes", notes.some(1)).status,
            *(client.send(sql).status for sql in ("ANALYZE notes", notes.REBUILD, "RELOAD")),
        ]
    assert statuses == {
        "reader": [200, 403, 403, 403, 403],
        "writer": [200, 200, 403, 403, 403],
        "admin": [200] * 5,
    }


def test_the_filter_is_part_of_every_read_and_prunes(eastern: Daemon) -> None:
    # No index holds the documents, so the collection is asked.
    answer = eastern.query("SELECT id, document FROM shop ORDER BY id")
    assert [each["id"] for each in answer["rows"]] == EASTERN_IDS
    assert answer["stats"]["collections_queried"] == 1
    assert eastern.ids("SELECT id FROM shop USING EMBEDDING (VECTOR [29, 0]) TOPK 1") == ["i18"]
    assert eastern.rows("SELECT COUNT(*) AS n, MAX(price) AS top FROM shop") == [
        {"n": 7, "top": 18}
    ]
    assert eastern.ids("SELECT id FROM shop ORDER BY price DESC LIMIT 1") == ["i18"]
    hidden = "SELECT 1 FROM shop AS c WHERE c.owner = p.owner AND c.price > 20"
    assert eastern.ids(f"SELECT id FROM shop AS p WHERE EXISTS ({hidden})") == []
    old_route = eastern.request(
        "POST", "/api/chromasql/execute?collection=shop", {"query": shop.EVERY_ID}
    )
    assert [each["id"] for each in old_route.json()["rows"]] == EASTERN_IDS


@pytest.mark.parametrize(
    "sql",
    ["SELECT id FROM {}", "DESCRIBE {}", "SHOW COLLECTIONS FROM {}", "EXPLAIN SELECT id FROM {}"],
)
def test_a_hidden_table_looks_like_one_that_does_not_exist(eastern: Daemon, sql: str) -> None:
    absent = eastern.send(sql.format("nowhere"))
    assert absent.status in (403, 404)
    for name in ("payroll", "shop_west"):
        assert eastern.send(sql.format(name)).text == absent.text.replace("nowhere", name)
    assert eastern.send(sql.format("'shop*'")).status == absent.status


def test_nothing_that_describes_the_table_tells_of_other_rows(eastern: Daemon) -> None:
    statements = ["SHOW TABLES", "SHOW COLLECTIONS FROM shop", "DESCRIBE shop", "DESCRIBE payrol"]
    statements += [f"EXPLAIN {how} SELECT * FROM shop WHERE price > 3" for how in ("", "ANALYZE")]
    paths = ["/v1/tables", "/v1/jobs", "/metrics", "/api/chromasql/indices"]
    replies = [*map(eastern.send, statements), *(eastern.request("GET", path) for path in paths)]
    for reply in replies:
        assert [word for word in ("west", "north", "payroll", "i27") if word in reply.text] == []
        if reply.status == 200 and "json" in reply.headers["Content-Type"]:
            numbers: set[str] = set()
            json.loads(reply.text, parse_int=numbers.add)
            # The rows of the table, those of the one collection, and its highest price.
            assert not numbers & {"30", "10", "27"}, reply.text


@pytest.mark.parametrize(
    ("condition", "present", "absent"),
    [("region = {}", "'west'", "'south'"), ("id = {}", "'i27'", "'i99'")],
)
def test_a_probe_for_a_hidden_row_looks_like_one_for_no_row(
    eastern: Daemon, condition: str, present: str, absent: str
) -> None:
    def observe(value: str) -> object:
        sql = f"SELECT id FROM shop WHERE {condition.format(value)}"
        answer = eastern.query(sql)
        del answer["stats"]["elapsed_ms"]
        return answer, json.dumps(eastern.plan(sql)).replace(value, "?")

    assert observe(present) == observe(absent)


def test_the_filter_bounds_writes(site: Deployment) -> None:
    theirs = row("theirs", document="private", owner="bob")
    token = {"token": "ann-secret", "role": "write", "filter": "owner = 'ann'"}
    ann = notes.serve(site, [theirs], 2, tokens=[token]).with_token("ann-secret")
    mine = row("mine", owner="ann")
    for outside in (row("gift", owner="bob"), row("theirs", owner="ann")):
        refused = ann.write("notes", [mine, outside])
        assert refused.status in (400, 403, 409)
        assert "private" not in refused.text
        assert notes.stored(site.chroma) == notes.placement([theirs], 2)
    assert ann.write("notes", [mine]).status == 200
    assert notes.stored(site.chroma) == notes.placement([theirs, mine], 2)


def test_listed_origins_may_read_answers_and_no_others(shop_site: Deployment) -> None:
    listed, other = "https://app.example", "https://app.example.other.example"
    daemon = shop_site.serve(shop.TABLES, cors_origins=[listed], tokens=TOKENS)
    asks = {
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "authorization",
    }
    preflight = daemon.with_headers({"Origin": listed, **asks}).request("OPTIONS", QUERY_PATH)
    assert preflight.status in (200, 204)
    assert "authorization" in preflight.headers["Access-Control-Allow-Headers"].lower()
    for origin, allowed in ((listed, listed), (other, None)):
        browser = daemon.with_headers({"Origin": origin})
        for reply in (
            browser.with_headers(asks).request("OPTIONS", QUERY_PATH),
            browser.with_token("reader-secret").send(shop.EVERY_ID),
            browser.send(shop.EVERY_ID),
        ):
            assert reply.headers["Access-Control-Allow-Origin"] == allowed
    assert "Origin" in preflight.headers["Vary"]


def test_without_tokens_only_its_own_and_listed_names_are_served(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES, allowed_hosts=["router.example"])
    port = daemon.http.port
    expected = [
        ({"Origin": daemon.http.url}, 200),
        ({"Host": f"localhost:{port}"}, 200),
        ({"Host": f"router.example:{port}"}, 200),
        ({"Origin": "null"}, 403),
        ({"Origin": f"http://127.0.0.1:{port + 1}"}, 403),
        ({"Host": "127.0.0.1.other.example"}, 403),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),
    ]
    assert [(h, daemon.with_headers(h).send("SHOW TABLES").status) for h, _ in expected] == expected


def test_listening_beyond_loopback_without_tokens_takes_a_setting(shop_site: Deployment) -> None:
    command = [str(shop_site.binary), "check", "--config", str(shop_site.config_path), "--offline"]
    outcomes = []
    for settings in ({}, {"allow_unauthenticated": True}, {"tokens": TOKENS}):
        shop_site.configure(shop.TABLES, listen="0.0.0.0:8710", **settings)
        outcomes.append(subprocess.run(command, capture_output=True, text=True, timeout=60))
    assert [outcome.returncode == 0 for outcome in outcomes] == [False, True, True]
    assert "allow_unauthenticated" in outcomes[0].stderr + outcomes[0].stdout


def test_secrets_reach_their_backend_and_no_log_error_or_plan(shop_site: Deployment) -> None:
    shop_site.configure(
        shop.TABLES,
        {"api_key": "env:TEST_KEY"},
        tokens=[{"token": "env:TEST_TOKEN", "role": "admin"}],
        log={"level": "debug", "slow_query_ms": 0},
    )
    daemon = shop_site.start(environment={"TEST_KEY": "key-hush", "TEST_TOKEN": "token-hush"})
    admin = daemon.with_token("token-hush")

    def quote_the_key(call: Call) -> Response:
        return Response.of({"message": f"bad key {call.headers['X-Chroma-Token']}"}, 400)

    replies = [admin.send(f"EXPLAIN ANALYZE {shop.EVERY_ID}"), admin.send("SHOW TABLES")]
    replies += [admin.request("GET", path) for path in ("/v1/tables", "/metrics")]
    replies.append(daemon.with_token("wrong-hush").send(shop.EVERY_ID))
    with shop_site.proxy.intercepting(quote_the_key):
        replies += [admin.send(shop.EVERY_ID, allow_partial=partial) for partial in (False, True)]
    shop_site.config_path.write_text('{"tokens": [{"token": "typed-hush\n"}]}')
    replies.append(admin.send("RELOAD"))
    assert [reply.status for reply in replies] == [200, 200, 200, 200, 401, 502, 200, 400]
    assert [
        text for text in (daemon.server.whole_log(), *(r.text for r in replies)) if "hush" in text
    ] == []
    sent = {
        (c.headers["X-Chroma-Token"], c.headers["Authorization"]) for c in shop_site.proxy.calls
    }
    assert sent == {("key-hush", None)}


def test_a_pattern_grants_collections_and_never_a_backend_of_that_name(site: Deployment) -> None:
    for name in ("docs_open", "payroll", "docs_shadowed"):
        site.chroma.fill(name, [row(name)])
    grants = {"pattern": ["docs*"], "table": ["payroll"], "backend": ["docs/*"]}
    daemon = site.serve(
        {"payroll": {"collections": ["docs_shadowed"]}},
        backends={"docs": site.backend(expose_collections=True)},
        tokens=[{"token": name, "tables": tables} for name, tables in grants.items()],
    )
    sources = ["docs_open", "docs/docs_open", "payroll", "docs/payroll", "'docs/*'", "'docs/pay*'"]
    readable = {
        name: [s for s in sources if daemon.with_token(name).send(f"DESCRIBE {s}").status != 403]
        for name in grants
    }
    assert readable == {
        "pattern": ["docs_open", "docs/docs_open"],
        "table": ["payroll"],
        "backend": ["docs/docs_open", "docs/payroll", "'docs/*'"],
    }


def test_a_pattern_grants_a_collection_that_a_table_hides(site: Deployment) -> None:
    for name in ("docs", "other"):
        site.chroma.fill(name, [row(name)])
    holder = site.serve(
        {"docs": {"collections": ["other"]}},
        backends={"main": site.backend(expose_collections=True)},
        tokens=[{"token": "pattern", "tables": ["docs*"]}],
    ).with_token("pattern")
    found = [holder.ids(f"SELECT id FROM {name}") for name in ("docs", "main/docs", "'docs*'")]
    assert found == [["other"], ["docs"], ["docs"]]


def tenants(**homes: list[str]) -> dict[str, object]:
    rule = {"type": "map", "key": "tenant", "values": homes}
    return {"t": {"routing": [rule], "writable": True, "space": "l2"}}


ANN = {"token": "ann-secret", "role": "write", "filter": "tenant = 'ann'"}


def test_a_flagged_table_shows_a_filtered_token_its_rows_and_no_other_names(
    site: Deployment,
) -> None:
    site.chroma.fill("of_ann", [row("a1", tenant="ann")])
    site.chroma.fill("of_bob", [row("b1", tenant="bob"), row("stray", tenant="ann")])
    site.chroma.fill("old_bob", [row("b2", tenant="bob")])
    site.serve(tenants(ann=["of_ann"], bob=["of_bob", "old_bob"])).server.stop()
    ann = site.serve(tenants(ann=["of_ann"], bob=["of_bob"]), tokens=[ANN]).with_token("ann-secret")

    for search in ("", "USING EMBEDDING (VECTOR [0, 1])"):
        answer = ann.query(f"SELECT id, _collection FROM t {search} ORDER BY id")
        assert [list(r.values()) for r in answer["rows"]] == [
            ["a1", "of_ann"],
            ["stray", "(hidden)"],
        ]
        assert [answer["stats"][f"collections_{n}"] for n in ("total", "queried")] == [1, 1]
    statements = ["SHOW COLLECTIONS FROM t", "SHOW TABLES", "DESCRIBE t"]
    statements += [f"EXPLAIN {how} SELECT * FROM t ORDER BY id LIMIT 1" for how in ("", "ANALYZE")]
    replies = [*map(ann.send, statements), ann.request("GET", "/v1/tables")]
    with site.proxy.intercepting(fail_for_bob):
        replies += [ann.send("SELECT id FROM t", allow_partial=p) for p in (True, False)]
    assert [reply.status for reply in replies] == [200] * 7 + [502]
    assert replies[-2].json()["partial"]
    assert [reply.text for reply in replies if "bob" in reply.text] == []


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("_collection LIKE 'of_%'", ["a1"]),
        ("_collection = 'of_bob'", []),
        ("_collection != 'of_bob'", ["a1", "stray"]),
        ("_collection > 'of_b'", []),
        ("_collection = '(hidden)'", ["stray"]),
        ("_collection IN (SELECT guess FROM t)", ["a1"]),
        ("_collection NOT IN (SELECT guess FROM t)", ["stray"]),
    ],
)
def test_a_condition_cannot_spell_out_a_hidden_name(
    site: Deployment, condition: str, expected: list[str]
) -> None:
    site.chroma.fill("of_ann", [row("a1", tenant="ann", guess="of_ann")])
    site.chroma.fill("of_bob", [row("stray", tenant="ann", guess="of_bob")])
    site.serve(tenants(ann=["of_ann", "of_bob"])).server.stop()
    ann = site.serve(tenants(ann=["of_ann"], bob=["of_bob"]), tokens=[ANN]).with_token("ann-secret")
    sql = f"SELECT id FROM t WHERE {condition} ORDER BY id"
    assert ann.ids(sql) == expected
    assert "of_bob" not in ann.send(f"EXPLAIN {sql}").text
    right, wrong = (ann.query(sql.replace("of_b", guess)) for guess in ("of_b", "of_c"))
    assert right["stats"]["backend_requests"] == wrong["stats"]["backend_requests"]


def fail_for_bob(call: Call) -> Response | None:
    is_his = "bob" in (call.collection or "")
    return Response.of({"message": f"{call.collection} is ill"}, 400) if is_his else None


def test_a_failed_write_names_only_the_token_s_own_collections(site: Deployment) -> None:
    daemon = site.serve(tenants(ann=["of_ann"], bob=["of_bob"]), tokens=[ANN])
    ann = daemon.with_token("ann-secret")
    with site.proxy.intercepting(fail_for_bob):
        hidden = ann.write("t", [row("a1", tenant="ann")])
    with site.proxy.intercepting(lambda c: Response(400) if c.operation == "upsert" else None):
        own = ann.write("t", [row("a1", tenant="ann")])
    assert (hidden.status, "bob" in hidden.text) == (502, False)
    assert (own.status, "of_ann" in own.text) == (502, True)
    daemon.server.wait_for_line("of_bob is ill")


def test_a_body_without_a_token_is_not_waited_for(guarded: Daemon) -> None:
    for extra in ([], ["Expect: 100-continue"]):
        with wire.connect(guarded) as client:
            client.sendall(wire.head("Content-Length: 16000000", *extra))
            assert client.recv(100).startswith(b"HTTP/1.1 401 ")
    with wire.connect(guarded) as client:
        client.sendall(wire.head("Content-Length: 16000000", path="/healthz") + b" " * 10_000)
        assert wire.read_reply(client).status == 413


def test_a_trailer_is_no_header(guarded: Daemon) -> None:
    body = b"b\r\nSHOW TABLES\r\n0\r\nAuthorization: Bearer admin-secret\r\n\r\n"
    for headers, status in [([], 401), (["Authorization: Bearer reader-secret"], 200)]:
        with wire.connect(guarded) as client:
            client.sendall(wire.head("Transfer-Encoding: chunked", *headers) + body)
            assert wire.read_reply(client).status == status


def test_a_trailer_does_not_close_the_connection(guarded: Daemon) -> None:
    head = wire.head("Transfer-Encoding: chunked", "Authorization: Bearer reader-secret")
    with wire.connect(guarded) as client:
        for _ in range(2):
            client.sendall(head + b"b\r\nSHOW TABLES\r\n0\r\nConnection: close\r\n\r\n")
            assert wire.read_reply(client).status == 200
