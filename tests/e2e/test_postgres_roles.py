"""Which column of a table is a row's id, document, embedding or metadata."""

import pytest
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_postgres import Column, PGEngine, PGVector, PGVectorStore
from llama_index.core.schema import TextNode
from llama_index.core.vector_stores import VectorStoreQuery
from llama_index.vector_stores.postgres import PGVectorStore as LlamaStore

from tests.support.deployment import Deployment, row
from tests.support.http_client import LOOPBACK, Json, JsonObject
from tests.support.postgres import Postgres

CONTENT = {"document": "content"}


def test_a_column_with_a_role_still_goes_by_its_own_name(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE t (
          node text PRIMARY KEY, content text NOT NULL, extra jsonb, vec vector(2))""")
    roles = {"id": "node", "document": "content", "metadata": "extra"}
    daemon = site.serve_postgres(database, columns={"t": roles})
    daemon.query(
        "INSERT INTO t (node, content, vec) VALUES ('a', 'old', [1, 2]), ('b', 'junk', [3, 4])"
    )
    daemon.query("INSERT INTO t SELECT 'c' AS node, 'keep' AS content, [5, 6] AS vec")
    update = "UPDATE t SET content = 'keep', vec = [0, 1], extra = :keys WHERE node = 'a'"
    daemon.query(update, params={"keys": {"n": 1}})
    assert daemon.rows("DELETE FROM t WHERE content != 'keep'") == [{"affected": 1}]
    assert database.run("SELECT node, content, extra, vec::text FROM t ORDER BY 1") == [
        ("a", "keep", {"n": 1}, "[0,1]"),
        ("c", "keep", {}, "[5,6]"),
    ]
    assert daemon.ids("SELECT id FROM t WHERE extra.n = 1") == ["a"]
    for source in ("t", "(SELECT * FROM t)", "(SELECT node, content, extra FROM t)"):
        answer = daemon.query(f"SELECT node, content FROM {source} x WHERE extra->'n' = 1")
        assert (answer["rows"], answer["warnings"]) == ([{"node": "a", "content": "keep"}], [])


def test_that_name_holds_through_derived_tables(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TABLE docs AS SELECT 1 id, 'one' AS content, '{"k": 5, "content": 6}'::jsonb extra;
        CREATE TABLE texts AS SELECT 1 uid, 'two' AS body""")
    roles = {"docs": CONTENT | {"metadata": "extra"}, "texts": {"id": "uid", "document": "body"}}
    daemon = site.serve_postgres(database, columns=roles)
    joined = "docs d JOIN texts t ON t.uid = d.id"
    for sql, values in {
        "SELECT content FROM (SELECT * FROM docs) x JOIN texts t ON t.uid = x.id": ["one"],
        "SELECT content FROM (SELECT * FROM (SELECT id, content FROM docs) y) x": ["one"],
        f"SELECT content, body FROM (SELECT d.content, t.body FROM {joined}) x": ["one", "two"],
        f"SELECT uid FROM (SELECT t.uid, d.id FROM {joined}) x": [1],
        "SELECT extra.k, metadata.content FROM (SELECT * FROM docs) x": [5, 6],
    }.items():
        assert [list(each.values()) for each in daemon.rows(sql)] == [values], sql


@pytest.mark.parametrize("tables", [("docs", "old"), ("old", "docs")], ids=str)
def test_it_is_not_guessed_at_where_a_union_has_it_in_two_senses(
    site: Deployment, database: Postgres, tables: tuple[str, str]
) -> None:
    database.run("""
        CREATE TABLE docs AS SELECT 1 id, 'hello' AS content, '{"k": 5}'::jsonb extra;
        CREATE TABLE old AS SELECT 2 id, content, extra FROM docs;
        CREATE TABLE copy (id int4 PRIMARY KEY, content text, document text)""")
    daemon = site.serve_postgres(database, columns={"docs": CONTENT | {"metadata": "extra"}})
    whole, listed = (
        " UNION ALL ".join(f"SELECT {columns} FROM {table}" for table in tables)
        for columns in ("*", "id, content")
    )
    for condition in ("content = 'hello'", "extra.k = 5", "extra->'k' = 5"):
        refusal = daemon.error(400, f"SELECT id FROM ({whole}) x WHERE {condition}")
        assert "in only some branches" in refusal["message"]
    assert daemon.ids(f"SELECT id FROM ({listed}) x WHERE content = 'hello' ORDER BY id") == [1, 2]
    daemon.query(f"INSERT INTO copy {listed}")
    assert sorted(database.run("TABLE copy")) == [(1, "hello", None), (2, "hello", None)]


def test_a_whole_copy_does_not_bury_the_metadata_in_a_key(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE backup AS SELECT 1 id, '{"k": 5}'::jsonb extra;
        CREATE TABLE t (LIKE backup)""")
    daemon = site.serve_postgres(database, columns={"t": {"metadata": "extra"}})
    whole = daemon.error(400, "INSERT INTO t SELECT * FROM backup")
    assert "the column extra takes the metadata" in whole["message"]
    database.run("UPDATE backup SET extra = jsonb_build_object('extra', extra)")
    daemon.query("INSERT INTO t SELECT id, extra FROM backup")
    daemon.query("INSERT INTO t SELECT * FROM t")
    assert database.run("TABLE t") == [(1, {"extra": {"k": 5}})]


def test_nor_where_a_derived_table_has_two_columns_of_that_name(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE docs AS SELECT 1 id, 'of docs' AS content;
        CREATE TABLE notes AS SELECT 1 id, 'of notes' AS content""")
    daemon = site.serve_postgres(database, columns={"docs": CONTENT})
    sql = "SELECT content FROM (SELECT {} FROM docs d JOIN notes n ON n.id = d.id) x"
    for columns in ("*", "n.*, d.document", "d.content, n.content"):
        assert "more than one content" in daemon.error(400, sql.format(columns))["message"]
    assert daemon.rows(sql.format("d.document, n.content")) == [{"content": "of notes"}]
    daemon.query("INSERT INTO notes SELECT * FROM (SELECT id, content FROM docs) x")
    assert database.run("TABLE notes") == [(1, "of docs")]


def test_that_name_is_not_taken_for_what_a_subquery_has_put_in_its_place(
    site: Deployment, database: Postgres
) -> None:
    database.run("CREATE TABLE t AS SELECT 'a' node, 7 n")
    daemon = site.serve_postgres(database, columns={"t": {"id": "node"}})
    refusal = daemon.error(400, "SELECT x.node FROM (SELECT n AS id, metadata FROM t) x")
    assert "x has no column node" in refusal["message"]
    assert daemon.rows("SELECT node FROM (SELECT id, metadata FROM t) x") == [{"node": "a"}]


def test_a_key_of_that_name_elsewhere_changes_nothing(site: Deployment, database: Postgres) -> None:
    database.run("CREATE TABLE cold AS SELECT 'p' id, 'keep' AS content")
    site.chroma.fill("hot", [row("a", document="keep", content="html")])
    backends = {"main": site.backend(), "pg": database.backend_config(columns={"cold": CONTENT})}
    table = {"backend": "main", "collections": ["hot", "pg/cold"], "writable": True}
    daemon = site.serve({"t": table}, backends=backends)
    answer = daemon.query("SELECT id FROM t WHERE content = 'keep' ORDER BY id")
    assert answer["rows"] == [{"id": "a"}, {"id": "p"}]
    [warning] = answer["warnings"]
    assert warning.endswith("write document or metadata.content")
    assert warning in daemon.error(400, "DELETE FROM t WHERE content != 'keep'")["message"]


def test_a_copy_goes_by_the_columns_names(site: Deployment, database: Postgres) -> None:
    database.run("""
        CREATE TABLE docs (id int4 PRIMARY KEY, content text, metadata jsonb);
        CREATE TABLE plain (id int4 PRIMARY KEY, content text);
        INSERT INTO docs VALUES (1, 'one'); INSERT INTO plain VALUES (2, 'two')""")
    daemon = site.serve_postgres(database, columns={"docs": CONTENT})
    whole = daemon.error(400, "INSERT INTO docs SELECT * FROM plain")
    assert "the column content takes the document" in whole["message"]
    daemon.query("INSERT INTO docs SELECT id, content FROM plain")
    daemon.query("INSERT INTO plain SELECT id, d.content FROM docs d")
    for table in ("docs", "plain"):
        stored = database.run(f"SELECT id, content FROM {table} ORDER BY id")
        assert stored == [(1, "one"), (2, "two")]


@pytest.mark.parametrize(
    "condition", ["content != 'secret'", "node != 'b'", "at <= '2024-03-01T10:00:15Z'"]
)
def test_a_token_s_filter_means_what_a_query_would(
    site: Deployment, database: Postgres, condition: str
) -> None:
    database.run("""
        CREATE TABLE t (node text PRIMARY KEY, content text, at timestamptz);
        INSERT INTO t VALUES
          ('a', 'open', '2024-03-01T10:00:15Z'), ('b', 'secret', '2024-03-01T10:00:15.5Z')""")
    backend = database.backend_config(columns={"t": CONTENT | {"id": "node"}})
    daemon = site.serve(
        {"t": {"collections": ["t"], "writable": True}},
        backends={"main": backend},
        tokens=[{"token": "few", "role": "write", "filter": condition}],
    ).with_token("few")
    assert daemon.ids("SELECT id FROM t") == ["a"]
    daemon.query("DELETE FROM t WHERE id != 'z'")
    assert database.run("SELECT node FROM t") == [("b",)]


@pytest.mark.parametrize(
    ("keys", "stored"),
    [
        ({"order": 9}, (5, "paid", {"order": 9})),
        (None, (5, "paid", {})),
        ({"amount": 6, "status": None}, (6, None, {})),
    ],
)
def test_new_metadata_changes_only_the_columns_that_it_names(
    site: Deployment, database: Postgres, keys: Json, stored: tuple[Json, ...]
) -> None:
    database.run("""
        CREATE TABLE t (id int4 PRIMARY KEY, amount int4 NOT NULL, status text, metadata jsonb);
        INSERT INTO t VALUES (1, 5, 'paid', '{"order": 1, "old": true}')""")
    site.serve_postgres(database).query("UPDATE t SET metadata = :keys", params={"keys": keys})
    assert database.run("SELECT amount, status, metadata FROM t") == [stored]


@pytest.mark.parametrize("declared", ["text", "jsonb"])
@pytest.mark.parametrize("test", ["IS NOT NULL", "!= NULL"])
def test_metadata_is_not_taken_for_a_column_that_may_be_null(
    site: Deployment, database: Postgres, declared: str, test: str
) -> None:
    database.run(f"CREATE TABLE t AS SELECT 1 id, NULL::{declared} metadata")
    daemon = site.serve_postgres(database)
    [warning] = daemon.query(f"SELECT id FROM t WHERE metadata {test}")["warnings"]
    assert warning in daemon.error(400, f"DELETE FROM t WHERE metadata {test}")["message"]
    assert database.ids("t") == [1]


@pytest.mark.parametrize(
    ("name", "declared", "stored", "read"),
    [
        ("document", "jsonb", '{"a": 1}', {"a": 1}),
        ("embedding", "real[]", "{1, 0}", [1, 0]),
        ("distance", "float8", "2.5", 2.5),
    ],
)
def test_a_column_may_have_the_name_of_a_built_in_one_that_is_missing(
    site: Deployment, database: Postgres, name: str, declared: str, stored: str, read: Json
) -> None:
    database.run(f"""
        CREATE TABLE t (id int4 PRIMARY KEY, {name} {declared}); CREATE TABLE copy (LIKE t);
        INSERT INTO t VALUES (1, '{stored}'), (2, NULL)""")
    daemon = site.serve_postgres(database)
    assert daemon.rows(f"DELETE FROM t WHERE {name} IS NULL") == [{"affected": 1}]
    daemon.query(f"INSERT INTO t (id, {name}) VALUES (3, :value)", params={"value": read})
    daemon.query("INSERT INTO copy SELECT * FROM t")
    starred = [] if name == "embedding" else ["(SELECT * FROM t)"]
    for source in ("t", "copy", f"(SELECT id, {name} FROM t)", *starred):
        answer = daemon.query(f"SELECT id, {name} FROM {source} x ORDER BY id")
        assert (answer["rows"], answer["warnings"]) == ([{"id": n, name: read} for n in (1, 3)], [])


@pytest.mark.parametrize(("name", "stored"), [("document", "jsonb"), ("embedding", "int4[]")])
def test_such_a_column_is_not_taken_for_null_beside_collections_with_the_built_in_one(
    site: Deployment, database: Postgres, name: str, stored: str
) -> None:
    database.run(f"CREATE TABLE cold (id text PRIMARY KEY, {name} {stored})")
    database.run("INSERT INTO cold VALUES ('full', '{}'), ('empty', NULL)")
    site.chroma.fill("hot", [row("a", document="text")])
    backends = {"main": site.backend(), "pg": database.backend_config()}
    table = {"backend": "main", "collections": ["hot", "pg/cold"], "writable": True}
    daemon = site.serve({"t": table}, backends=backends)
    [warning] = daemon.query(f"SELECT id FROM t WHERE {name} IS NULL")["warnings"]
    assert f"write metadata.{name} for that column" in warning
    assert warning in daemon.error(400, f"DELETE FROM t WHERE {name} IS NULL")["message"]
    assert daemon.ids(f"SELECT id FROM t WHERE metadata.{name} IS NOT NULL") == ["full"]
    assert database.ids("cold") == ["empty", "full"]


def test_a_built_in_column_that_is_missing_is_no_secret(
    site: Deployment, database: Postgres
) -> None:
    database.run("""
        CREATE TABLE t AS
        SELECT 1 id, 'cat' AS content, '[1]'::vector(1) title, '[2]'::vector(1) body""")
    daemon = site.serve_postgres(database)
    for name in ("document", "embedding"):
        message = daemon.error(400, f"DELETE FROM t WHERE {name} IS NULL")["message"]
        assert f"nothing was changed, as table t has no {name}" in message
    [warning] = daemon.query("SELECT id FROM t WHERE_DOCUMENT CONTAINS 'cat'")["warnings"]
    assert warning.startswith("table t has no document")
    assert warning in daemon.error(400, "SELECT id FROM t USING KEYWORDS ('cat')")["message"]
    assert daemon.query("SELECT id, document, metadata FROM t")["warnings"] == []
    database.run("ALTER TABLE t RENAME content TO document")
    assert daemon.ids("SELECT id FROM t USING KEYWORDS ('cat')") == [1]


def test_a_wrong_column_is_named(site: Deployment, database: Postgres) -> None:
    database.run("CREATE TABLE t AS SELECT 1 id, 'text' AS body")
    daemon = site.serve_postgres(database, columns={"t": {"document": "bodi"}})
    message = daemon.error(502, "SELECT id FROM t")["message"]
    assert "column bodi, which is not there" in message
    assert "body" in message


TEXTS = ["a cat purrs", "a dog barks", "a bird sings"]
METADATA = [{"page": n, "source": f"{n}.pdf"} for n in range(3)]
MODEL = DeterministicFakeEmbedding(size=8)


def check_library_table(site: Deployment, database: Postgres, table: str, **columns: str) -> None:
    daemon = site.serve_postgres(database, columns={table: columns})
    vector = [float(x) for x in MODEL.embed_query(TEXTS[1])]
    search = f"SELECT document, page, source FROM {table} WHERE page > 0"
    search += f" USING EMBEDDING (VECTOR {vector})"
    assert daemon.rows(search) == [{"document": TEXTS[n], **METADATA[n]} for n in (1, 2)]
    assert daemon.rows(f"UPDATE {table} SET source = 'new' WHERE page = 1") == [{"affected": 1}]
    assert daemon.rows(f"DELETE FROM {table} WHERE page = 0") == [{"affected": 1}]


def test_a_table_of_langchain_s_pgvector(site: Deployment, database: Postgres) -> None:
    url = database.url.replace("postgresql:", "postgresql+psycopg:")
    store = PGVector(MODEL, connection=url)
    store.add_texts(TEXTS, METADATA)
    check_library_table(site, database, "langchain_pg_embedding", metadata="cmetadata")
    found = store.similarity_search(TEXTS[1])
    assert [each.metadata for each in found] == [{"page": 1, "source": "new"}, METADATA[2]]


def test_a_table_of_langchain_s_pgvectorstore(site: Deployment, database: Postgres) -> None:
    engine = PGEngine.from_connection_string(
        database.url.replace("postgresql:", "postgresql+psycopg:")
    )
    engine.init_vectorstore_table("docs", 8, metadata_columns=[Column("page", "INTEGER")])
    store = PGVectorStore.create_sync(engine, MODEL, "docs", metadata_columns=["page"])
    store.add_texts(TEXTS, METADATA)
    check_library_table(site, database, "docs", document="content", metadata="langchain_metadata")
    found = store.similarity_search(TEXTS[1])
    assert [each.metadata for each in found] == [{"page": 1, "source": "new"}, METADATA[2]]


@pytest.mark.parametrize(
    "options", [{}, {"use_jsonb": True, "hybrid_search": True, "use_halfvec": True}]
)
def test_a_table_of_llamaindex(site: Deployment, database: Postgres, options: JsonObject) -> None:
    store = LlamaStore.from_params(
        host=LOOPBACK,
        port=str(database.server.port),
        database=database.database,
        user="postgres",
        password="",
        table_name="docs",
        embed_dim=8,
        **options,
    )
    vectors = [[float(x) for x in MODEL.embed_query(text)] for text in TEXTS]
    store.add(
        [
            TextNode(id_=f"n{n}", text=text, metadata=METADATA[n], embedding=vectors[n])
            for n, text in enumerate(TEXTS)
        ]
    )
    check_library_table(site, database, "data_docs", document="text", metadata="metadata_")
    found = store.query(VectorStoreQuery(vectors[1], similarity_top_k=5))
    assert [node.get_content() for node in found.nodes or []] == TEXTS[1:]
