"""/openapi.json describes the answers that the daemon really gives."""

from jsonschema import Draft202012Validator  # type: ignore[import-untyped]

from tests.support import notes
from tests.support.daemon import QUERY_PATH, Daemon, json_lines
from tests.support.deployment import Deployment
from tests.support.http_client import Json, Reply
from tests.support.proxy import Response

EXECUTE = "/api/chromasql/execute"
ROWS = "/v1/tables/notes/rows"
STATEMENTS = [
    "SELECT * FROM notes",
    "SELECT id, embedding FROM notes USING EMBEDDING (VECTOR [1, 1]) WHERE n > 1",
    "EXPLAIN SELECT id FROM notes WHERE owner = 'user1'",
    "EXPLAIN ANALYZE SELECT id FROM notes USING EMBEDDING (VECTOR [1, 1]) WHERE id IN"
    " (SELECT id FROM notes WHERE n = 1)",
    "ANALYZE notes",
    notes.REBUILD,
    "RELOAD",
    "SHOW TABLES",
    "DESCRIBE notes",
    "SELEC",
    "SELECT id FROM nowhere",
]


class Description:
    def __init__(self, document: Json) -> None:
        self.document = document
        self.unvisited = {
            (method.upper(), path)
            for path, item in document["paths"].items()
            for method in item.keys() & {"get", "post"}
        }

    def resolved(self, node: Json) -> Json:
        if "$ref" not in node:
            return node
        _, _, section, name = node["$ref"].split("/")
        return self.document["components"][section][name]

    def validate(self, value: Json, content: Json) -> None:
        schema = {**content["schema"], "components": self.document["components"]}
        Draft202012Validator(schema).validate(value)

    def check(self, method: str, target: str, body: Json, reply: Reply) -> None:
        path = target.partition("?")[0]
        if path == ROWS:
            [path] = [each for each in self.document["paths"] if each.endswith("}/rows")]
        self.unvisited.discard((method, path))
        operation = self.document["paths"][path][method.lower()]
        if isinstance(body, dict) and reply.status == 200:
            request = self.resolved(operation["requestBody"])
            self.validate(body, request["content"]["application/json"])
        responses = operation["responses"]
        response = self.resolved(responses.get(str(reply.status)) or responses["default"])
        content = response["content"][reply.headers.get_content_type()]
        if reply.headers.get_content_type() == "application/json":
            self.validate(reply.json(), content)


def test_real_requests_and_replies_fit_the_description(site: Deployment) -> None:
    tokens = [{"token": "admin", "role": "admin"}, {"token": "reader"}]
    anyone = notes.serve(site, notes.some(4), 2, tokens=tokens)
    admin = anyone.with_token("admin")
    description = Description(admin.request("GET", "/openapi.json").json())
    assert description.document["openapi"].startswith("3.1")
    for schema in description.document["components"]["schemas"].values():
        Draft202012Validator.check_schema(schema)
    statuses = set()

    def visit(method: str, target: str, body: Json = None, client: Daemon = admin) -> None:
        reply = client.request(method, target, body)
        statuses.add(reply.status)
        description.check(method, target, body, reply)

    for sql in STATEMENTS:
        visit("POST", QUERY_PATH, {"query": sql, "params": {"a": [1]}, "timeout_ms": 9000})
    for name in ("ndjson", "csv", "table"):
        visit("POST", f"{QUERY_PATH}?format={name}", STATEMENTS[0])
    with site.proxy.intercepting(lambda _: Response(400)):
        for partial in (False, True):
            visit("POST", QUERY_PATH, {"query": STATEMENTS[0], "allow_partial": partial})
    for client in (admin, anyone, anyone.with_token("reader")):
        visit("POST", ROWS, json_lines(notes.some(1)), client)
    visit("POST", ROWS, "{}")
    for body in ({"query": STATEMENTS[0]}, {"query": "SELEC"}, {"query": "", "limit": 0}):
        visit("POST", f"{EXECUTE}?collection=notes", body)
    for path in ("/", "/healthz", "/readyz", "/metrics", "/openapi.json", "/v1/tables", "/v1/jobs"):
        if path != "/" or path in description.document["paths"]:
            visit("GET", path)
    visit("GET", "/api/chromasql/health")
    visit("GET", "/api/chromasql/indices")
    assert description.unvisited == set()
    assert statuses == {200, 400, 401, 403, 404, 422, 502}
