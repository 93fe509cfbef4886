"""What Chroma really does, wherever csqld relies on it or works around it.

No daemon takes part. When one of these fails on a new Chroma, look at router/backends/chroma.
"""

from dataclasses import replace

import pytest

from tests.support.chroma import Chroma, Collection
from tests.support.deployment import row
from tests.support.http_client import Json, JsonObject

ROWS = [
    row("zero", (0, 0), "plain words", v=0),
    row("one", (1, 0), "before\0after", v=1),
    row("minus_one", (2, 0), "digit ٣", v=-1),
    row("half", (3, 0), "digit 3", v=1.5),
    row("text", (4, 0), None, v="1"),
    row("flag", (5, 0), None, v=True),
    row("ints", (6, 0), None, v=[1, 2]),
    row("floats", (7, 0), None, v=[2.0, 2.5]),
    row("bare", (8, 0)),
    row("big_float", (9, 0), None, big=2.0**53),
    row("big_int", (10, 0), None, big=2**53 + 1),
]
IDS = [each["id"] for each in ROWS]


@pytest.fixture(scope="module")
def database(chroma: Chroma) -> Chroma:
    return chroma.new_database()


@pytest.fixture(scope="module")
def mixed(database: Chroma) -> Collection:
    return database.fill("mixed", ROWS)


@pytest.fixture
def scratch(database: Chroma, request: pytest.FixtureRequest) -> Collection:
    rows = [row(name, document=f"about {name}", kept=1, other=2) for name in ("c", "a", "b")]
    return database.fill(request.node.name, rows)


def passing(collection: Collection, where: JsonObject) -> set[str]:
    return set(collection.ids(where=where))


def status_of_get(collection: Collection, **request: Json) -> int:
    return collection.http.request("POST", f"{collection.path}/get", request).status


@pytest.mark.parametrize(
    ("test", "expected"),
    [
        ({"$eq": 1.5}, {"one", "half"}),
        ({"$gte": 1.5}, {"one", "half"}),
        ({"$lt": 0.5}, {"minus_one"}),
        ({"$gt": -0.5}, {"one", "half"}),
        ({"$lte": -1.5}, {"minus_one"}),
        ({"$in": [1.5, -0.5]}, {"zero", "one", "half"}),
    ],
)
def test_a_fraction_is_cut_toward_zero_against_integers(
    mixed: Collection, test: JsonObject, expected: set[str]
) -> None:
    assert passing(mixed, {"v": test}) == expected


def test_an_integer_is_rounded_against_floats_but_exact_against_integers(mixed: Collection) -> None:
    assert passing(mixed, {"big": {"$eq": 2**53 + 1}}) == {"big_float", "big_int"}
    assert passing(mixed, {"big": {"$eq": 2**53}}) == {"big_float"}


def test_the_last_digit_of_a_long_fraction_may_be_misread(scratch: Collection) -> None:
    long: JsonObject = {f"long{n}": n / 97 for n in range(1, 97)}
    short: JsonObject = {f"short{n}": float(f"{n / 97:.15g}") for n in range(1, 97)}
    scratch.upsert([row("floats", **long, **short)])
    [stored] = scratch.get(ids=["floats"])["metadatas"]
    assert {key: stored[key] for key in short} == short
    assert {key: stored[key] for key in long} != long
    assert {key: stored[key] for key in long} == pytest.approx(long, rel=1e-15)


@pytest.mark.parametrize(
    ("where", "refused"),
    [
        ({"v": {"$ne": 1}}, {"one"}),
        ({"v": {"$nin": [0, 1]}}, {"zero", "one"}),
        ({"v": {"$not_contains": 1}}, {"ints"}),
        ({"#document": {"$not_contains": "digit"}}, {"minus_one", "half"}),
        ({"#document": {"$not_regex": "^plain"}}, {"zero"}),
    ],
)
def test_negations_pass_absent_values_and_other_kinds(
    mixed: Collection, where: JsonObject, refused: set[str]
) -> None:
    assert passing(mixed, where) == set(IDS) - refused


@pytest.mark.parametrize(
    "where",
    [
        {"v": {"$gt": "a"}},
        {"v": None},
        {"v": {"$eq": None}},
        {"$not": {"v": 1}},
        {},
        {"v": {"$in": []}},
        {"v": {"$gt": 0, "$lt": 2}},
        {"v": {"nested": 1}},
        {"v": {"$in": [1, "1"]}},
        {"v": {"$in": [1, 1.5]}},
    ],
    ids=str,
)
def test_filters_that_cannot_be_sent(mixed: Collection, where: JsonObject) -> None:
    assert status_of_get(mixed, where=where) == 400


@pytest.mark.parametrize("operator", ["$contains", "$regex"])
def test_the_document_can_be_tested_under_or(mixed: Collection, operator: str) -> None:
    where = {"$or": [{"#document": {operator: "words"}}, {"v": True}]}
    assert passing(mixed, where) == {"zero", "flag"}


def test_the_id_cannot_be_tested_in_a_filter(mixed: Collection) -> None:
    assert passing(mixed, {"#id": "one"}) == set()


def test_only_a_regex_sees_past_a_nul(mixed: Collection) -> None:
    assert passing(mixed, {"#document": {"$contains": "after"}}) == set()
    assert passing(mixed, {"#document": {"$regex": "after"}}) == {"one"}


def test_a_regex_class_is_unicode(mixed: Collection) -> None:
    assert passing(mixed, {"#document": {"$regex": r"\d"}}) == {"minus_one", "half"}
    assert passing(mixed, {"#document": {"$regex": "[0-9]"}}) == {"half"}


def test_contains_on_a_key_is_membership_and_equality_passes_no_array(mixed: Collection) -> None:
    assert passing(mixed, {"v": {"$contains": 1}}) == {"ints"}
    assert passing(mixed, {"v": {"$contains": "1"}}) == set()
    assert passing(mixed, {"v": {"$eq": 2}}) == set()


def test_membership_tells_an_integer_from_its_float(mixed: Collection) -> None:
    assert passing(mixed, {"v": {"$contains": 2}}) == {"ints"}
    assert passing(mixed, {"v": {"$contains": 2.0}}) == {"floats"}


def test_a_search_among_ids_fails_on_one_that_is_missing(mixed: Collection) -> None:
    request = {"query_embeddings": [[0, 0]], "ids": ["one", "nowhere"]}
    reply = mixed.http.request("POST", f"{mixed.path}/query", request)
    assert reply.status == 500
    assert "Error finding id" in reply.text
    assert mixed.ids(ids=request["ids"]) == ["one"]


def test_an_empty_id_list_is_not_the_same_as_none(mixed: Collection) -> None:
    assert mixed.ids(ids=[]) == []
    assert mixed.ids() == IDS


def test_rows_come_in_the_order_of_insertion(mixed: Collection) -> None:
    assert mixed.ids(limit=3, offset=2) == IDS[2:5]
    assert mixed.ids(ids=["half", "zero", "one"]) == ["zero", "one", "half"]


def test_a_row_may_have_null_metadata_and_document(mixed: Collection) -> None:
    got = mixed.get(ids=["bare"])
    assert (got["metadatas"], got["documents"]) == ([None], [None])


def test_a_delete_shifts_later_pages(scratch: Collection) -> None:
    assert scratch.ids(limit=1, offset=1) == ["a"]
    scratch.delete(["c"])
    assert scratch.ids(limit=1, offset=1) == ["b"]


def test_an_update_keeps_the_place_of_a_row(scratch: Collection) -> None:
    scratch.upsert([row("c", (5, 5), "changed", kept=7)])
    assert scratch.ids() == ["c", "a", "b"]


def nested(depth: int) -> JsonObject:
    where: JsonObject = {"v": 1}
    for level in range(depth):
        where = {("$and", "$or")[level % 2]: [where, {"v": level}]}
    return where


@pytest.mark.parametrize(
    ("passes", "fails", "status"),
    [
        (
            {"where": {"v": {"$in": list(range(10_000))}}},
            {"where": {"v": {"$in": list(range(17_000))}}},
            500,
        ),
        ({"ids": list(map(str, range(17_000)))}, {"ids": list(map(str, range(33_000)))}, 500),
        (
            {"where": {"$or": [{"v": n} for n in range(400)]}},
            {"where": {"$or": [{"v": n} for n in range(990)]}},
            500,
        ),
        ({"where": nested(60)}, {"where": nested(70)}, 400),
    ],
    ids=["list", "ids", "branches", "nesting"],
)
def test_sizes_at_which_a_read_fails(
    mixed: Collection, passes: JsonObject, fails: JsonObject, status: int
) -> None:
    assert status_of_get(mixed, **passes) == 200
    assert status_of_get(mixed, **fails) == status


def test_one_read_cannot_return_more_than_32766_rows_with_metadata(database: Chroma) -> None:
    large = database.create_collection("large", "l2", max_neighbors=2, ef_construction=2)
    large.upsert([row(str(n), (n, 0)) for n in range(32_767)])
    assert len(large.get(limit=30_000, include=["metadatas"])["ids"]) == 30_000
    assert status_of_get(large, include=["metadatas"]) == 500


def test_a_vector_beyond_float32_gives_null_distances(mixed: Collection) -> None:
    assert mixed.query(query_embeddings=[[1e39, 0]], n_results=1)["distances"] == [[None]]


@pytest.mark.parametrize(("space", "distance"), [("l2", 20), ("cosine", 0.4), ("ip", -2)])
def test_distances(database: Chroma, space: str, distance: float) -> None:
    collection = database.fill(f"space_{space}", [row("only", (3, 4))], space)
    assert collection.query(query_embeddings=[[1, 0]])["distances"] == [[pytest.approx(distance)]]
    described = database.describe(f"space_{space}")
    assert (described["dimension"], described["configuration_json"]["hnsw"]["space"]) == (2, space)


def test_a_wrong_dimension_is_a_400_that_says_so(mixed: Collection) -> None:
    reply = mixed.http.request("POST", f"{mixed.path}/query", {"query_embeddings": [[1, 2, 3]]})
    assert reply.status == 400
    assert "dimension" in reply.text


def test_a_collection_made_again_has_a_new_id(database: Chroma) -> None:
    first = database.fill("again", [row("a")])
    database.drop_collection("again")
    missing = database.http.request("GET", f"{database.collections_path}/again")
    assert missing.status == 404
    assert "does not exist" in missing.text
    assert database.fill("again", [row("a")]).id != first.id
    assert status_of_get(first) == 404


def test_an_update_leaves_no_sign_on_the_collection(database: Chroma) -> None:
    collection = database.fill("unmarked", [row("a", n=1)])
    before = database.describe("unmarked")
    collection.upsert([row("a", n=2)])
    assert database.describe("unmarked") == before
    assert (before["version"], before["log_position"]) == (0, 0)


def test_an_upsert_merges_metadata_and_null_removes_a_key(scratch: Collection) -> None:
    scratch.upsert([row("a", other=None, added=3)])
    assert scratch.get(ids=["a"])["metadatas"] == [{"kept": 1, "added": 3}]


def test_an_upsert_without_a_document_keeps_the_old_one(scratch: Collection) -> None:
    scratch.upsert([row("a", document=None, kept=5)])
    assert scratch.get(ids=["a"])["documents"] == ["about a"]


def test_put_replaces_the_metadata_of_a_collection(database: Chroma) -> None:
    holder = database.create_collection("holder")
    for metadata in ({"first": "1", "both": "old"}, {"both": "new"}):
        holder.http.call("PUT", holder.path, {"new_metadata": metadata})
    assert database.describe("holder")["metadata"] == {"both": "new"}


def test_a_database_that_does_not_exist_can_be_listed(chroma: Chroma) -> None:
    absent = replace(chroma, database="never_made")
    assert absent.collection_names() == []
    assert chroma.http.request("GET", absent.collections_path.rpartition("/")[0]).status == 404


def test_a_renamed_collection_keeps_its_id(database: Chroma) -> None:
    collection = database.fill("before", [row("a")])
    database.http.call("PUT", collection.path, {"new_name": "after"})
    assert database.collection("after").path == collection.path


def test_an_emptied_collection_keeps_its_dimension(database: Chroma) -> None:
    database.fill("emptied", [row("a", (1, 2, 3))]).delete(["a"])
    assert database.describe("emptied")["dimension"] == 3
