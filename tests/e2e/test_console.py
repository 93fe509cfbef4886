"""The web console in Chromium, served by the real daemon from its compiled-in files."""

import json
import re
import shutil
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.e2e.conftest import unavailable
from tests.support.chroma import Chroma
from tests.support.daemon import Daemon, running_daemon
from tests.support.http_client import JsonObject
from tests.support.process import wait_for

try:
    from playwright.sync_api import Browser, Locator, Page, Route, expect, sync_playwright
except ModuleNotFoundError:
    unavailable("the Python package playwright is not installed")

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
LARGEST_INTEGER = 2**63 - 1
SHARDS = 1000
MOVING_ROWS = 60
PATIENCE_MS = 20_000


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    executable = shutil.which("chromium")
    if executable is None:
        unavailable("chromium is not installed")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable)
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser: Browser) -> Iterator[Page]:
    """Fails its test if a script throws, or if the content security policy blocks anything."""
    faults: list[str] = []
    messages: list[str] = []
    with browser.new_context(viewport={"width": 1360, "height": 850}) as context:
        tab = context.new_page()
        tab.set_default_timeout(PATIENCE_MS)
        tab.on("pageerror", lambda error: faults.append(str(error)))
        tab.on("console", lambda message: messages.append(message.text))
        yield tab
    assert faults + [text for text in messages if "Content Security Policy" in text] == []


def row(row_id: str, document: str = "the text", **metadata: object) -> JsonObject:
    return {"id": row_id, "document": document, "metadata": metadata, "embedding": [1.0, 0.5]}


def json_lines(rows: Sequence[JsonObject]) -> str:
    return "".join(json.dumps(each) + "\n" for each in rows)


def embedded_backend(folder: Path, collections: dict[str, list[JsonObject]]) -> JsonObject:
    for name, rows in collections.items():
        (folder / f"{name}.jsonl").write_text(json_lines(rows))
    return {"local": {"type": "embedded", "path": str(folder), "space": "cosine"}}


@pytest.fixture(scope="module")
def samples(csqld: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Daemon]:
    """`notes` is skewed and has no rules, `odd` has awkward values, `wide` has many shards."""
    shards = {f"shard_{n:03}": [row(f"r{n}", shard=n)] for n in range(SHARDS)}
    notes = {
        f"notes_{part}": [row(f"{part}{n}", owner=f"user{n % 8}") for n in range(size)]
        for part, size in {"a": 20, "b": 200, "c": 10}.items()
    }
    odd = [
        row("markup", MARKUP, **{MARKUP: MARKUP}),
        row("numbers", large=LARGEST_INTEGER, pair=[-(2**53) - 1, 1]),
    ]
    values = [{"value": n, "collections": [name]} for n, name in enumerate(shards)]
    collections = {**shards, **notes, "odd_rows": odd}
    config = {
        "backends": embedded_backend(tmp_path_factory.mktemp("samples"), collections),
        "tables": {
            "notes": {"collections": ["notes_*"]},
            "odd": {"collections": ["odd_rows"]},
            "wide": {"routing": [{"type": "map", "key": "shard", "values": values}]},
        },
    }
    with running_daemon(csqld, config) as daemon:
        yield daemon


def editor(page: Page) -> Locator:
    return page.get_by_role("textbox", name="Query")


def region(page: Page, name: str) -> Locator:
    return page.get_by_role("region", name=name, exact=True)


def button(page: Page, name: str) -> Locator:
    return page.get_by_role("button", name=name, exact=True)


def cells(page: Page) -> Locator:
    return region(page, "Results").locator("td")


def chosen_collection(page: Page) -> Locator:
    return page.get_by_role("group", name="Chosen collection")


def run(page: Page, sql: str) -> None:
    editor(page).fill(sql)
    editor(page).press("Control+Enter")


def open_console(page: Page, daemon: Daemon) -> None:
    page.goto(daemon.http.url)
    expect(editor(page)).not_to_be_empty()


def tab_to(page: Page, target: Locator) -> None:
    expect(target).to_be_visible()
    for _ in range(20):
        page.keyboard.press("Tab")
        if target.evaluate("node => node === document.activeElement"):
            return
    pytest.fail(f"the Tab key never reached {target}")


@pytest.mark.parametrize("daemon_name", ["demo", "samples"])
def test_every_example_answers_with_rows(
    page: Page, request: pytest.FixtureRequest, daemon_name: str
) -> None:
    open_console(page, request.getfixturevalue(daemon_name))
    examples = page.get_by_role("group", name="Examples").get_by_role("button").all()
    assert len(examples) >= 5
    for example in examples:
        example.click()
        expect(page.locator("#query-status")).to_have_text(re.compile(r"^[1-9]\d* rows?"))


def test_tiles_tell_why_a_collection_was_asked_or_skipped(page: Page, demo: Daemon) -> None:
    sql = "SELECT id FROM sap_data WHERE model = 'Table' AND size_kb > 5"
    planned = demo.query(f"EXPLAIN {sql}")["plan"]["collections"]
    asked = [each["name"] for each in planned if each["queried"]]
    open_console(page, demo)
    run(page, sql)

    expect(page.get_by_role("option")).to_have_count(37)
    expect(page.get_by_role("option", name="asked")).to_have_count(len(asked))
    page.get_by_role("option", name=f"{asked[-1]}, asked").click()
    for fact in (asked[-1], re.compile(r"Rows\d+Time[\d.]+ ms"), re.compile("sent.*size_kb")):
        expect(chosen_collection(page)).to_contain_text(fact)
    page.get_by_role("option", name="skipped").first.click()
    expect(chosen_collection(page)).to_contain_text("is never true")


def test_the_keyboard_alone_runs_a_query_and_explores_it(page: Page, demo: Daemon) -> None:
    open_console(page, demo)
    tab_to(page, editor(page))
    page.keyboard.press("Control+a")
    page.keyboard.type("SELECT id FROM sap_data LIMIT 3")
    page.keyboard.press("Control+Shift+Enter")
    expect(region(page, "Routing")).to_contain_text("would be asked")
    expect(page.locator(".operators code").first).to_have_text("Project")
    page.keyboard.press("Control+Enter")
    expect(cells(page)).to_have_count(3)

    names = [each["name"] for each in demo.query("SHOW COLLECTIONS FROM sap_data")["rows"]]
    tab_to(page, page.get_by_role("listbox"))
    for key, name in [("End", names[-1]), ("ArrowLeft", names[-2]), ("Home", names[0])]:
        page.keyboard.press(key)
        expect(chosen_collection(page).locator("header code")).to_have_text(name)

    tab_to(page, page.get_by_role("link", name="Tables"))
    page.keyboard.press("Enter")
    tab_to(page, page.get_by_role("link", name="sap_data"))
    page.keyboard.press("Enter")
    expect(region(page, "Routing rules")).to_contain_text("metadata.model")


@pytest.mark.parametrize("action", ["Run", "Explain"])
def test_an_error_is_marked_in_place(page: Page, demo: Daemon, action: str) -> None:
    open_console(page, demo)
    # An emoji is one character to the daemon, two to JavaScript, and four bytes.
    editor(page).fill("SELECT id FROM sap_data\nWHERE name = '😀😀' oops LIMIT 1")
    button(page, action).click()

    expect(page.locator("mark")).to_have_text("oops")
    expect(page.get_by_role("alert")).to_contain_text('found "oops"')
    button(page, "Line 2, column 19").click()
    page.keyboard.type("--")
    expect(editor(page)).to_have_value(re.compile("' --oops"))
    expect(page.locator("mark")).to_have_count(0)


def test_markup_in_rows_and_keys_stays_text(page: Page, samples: Daemon) -> None:
    open_console(page, samples)
    run(page, f"SELECT document AS `{MARKUP}`, metadata FROM odd WHERE id = 'markup'")
    expect(cells(page)).to_have_text([MARKUP, json.dumps({MARKUP: MARKUP})])
    expect(page.get_by_role("columnheader").first).to_have_text(MARKUP)

    samples.query("ANALYZE odd")
    page.goto(f"{samples.http.url}/#tables/odd")
    expect(region(page, "Keys")).to_contain_text(MARKUP)
    expect(page.locator("main img, main b")).to_have_count(0)


def test_large_integers_are_exact(page: Page, samples: Daemon) -> None:
    open_console(page, samples)
    run(page, "SELECT large, pair FROM odd WHERE id = 'numbers'")
    expect(cells(page)).to_have_text([str(LARGEST_INTEGER), "[-9007199254740993, 1]"])


def test_long_results_come_in_pages(page: Page, samples: Daemon) -> None:
    open_console(page, samples)
    run(page, "SELECT shard FROM wide WHERE shard < 130 ORDER BY shard")
    expect(cells(page)).to_have_count(100)
    button(page, "Next").click()
    expect(cells(page)).to_have_text([str(n) for n in range(100, 130)])


def test_one_tile_is_found_among_a_thousand(page: Page, samples: Daemon) -> None:
    open_console(page, samples)
    run(page, "SELECT id FROM wide WHERE shard IN (7, 993)")
    tiles = page.locator("[role=option]")
    expect(tiles).to_have_count(SHARDS)
    expect(tiles.last).to_be_in_viewport()

    page.get_by_label("Asked only").check()
    expect(tiles).to_have_text(["shard_007", "shard_993"])
    page.get_by_label("Asked only").uncheck()
    page.get_by_label("Find a collection").fill("_512")
    expect(chosen_collection(page)).to_contain_text("shard_512Skipped")


def test_a_table_without_rules_shows_its_skew_and_a_key_to_choose(
    page: Page, samples: Daemon
) -> None:
    page.goto(f"{samples.http.url}/#tables/notes")
    button(page, "Analyze").click()
    expect(region(page, "Routing rules")).to_contain_text("metadata.owner has at least 8")

    sizes = region(page, "Rows per collection")
    expect(sizes.get_by_role("listitem")).to_have_text(["notes_b200", "notes_a20", "notes_c10"])
    expect(sizes).to_contain_text("Skewed: the largest is 10.0")
    # The page is drawn again when the analysis ends.
    measure = "bars => bars.map(bar => bar.offsetWidth).filter(Boolean)"
    widths = wait_for(lambda: sizes.locator(".bar").evaluate_all(measure), "the bars")
    assert [width / widths[0] for width in widths] == pytest.approx([1, 0.1, 0.05], abs=0.01)


def test_the_theme_follows_the_system_until_overridden(page: Page, demo: Daemon) -> None:
    def brightness() -> int:
        colour = page.locator("body").evaluate("body => getComputedStyle(body).backgroundColor")
        return int(re.findall(r"\d+", colour)[0])

    page.emulate_media(color_scheme="dark")
    open_console(page, demo)
    assert brightness() < 50
    button(page, "Light theme").click()
    page.reload()
    expect(button(page, "Dark theme")).to_be_visible()
    assert brightness() > 200


def test_a_narrow_screen_needs_no_sideways_scrolling(page: Page, demo: Daemon) -> None:
    page.set_viewport_size({"width": 360, "height": 700})
    open_console(page, demo)
    button(page, "Run").click()
    expect(page.get_by_role("listbox")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.goto(f"{demo.http.url}/#tables/sap_data")
    expect(region(page, "Keys")).to_contain_text("metadata.module")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_it_works_behind_a_path_prefix_and_fetches_nothing_else(page: Page, demo: Daemon) -> None:
    prefix = f"{demo.http.url}/tools/csqld/"
    strays: list[str] = []

    def proxy(route: Route) -> None:
        url = route.request.url
        if url.startswith(prefix):
            route.fulfill(response=route.fetch(url=url.replace("/tools/csqld/", "/")))
        else:
            strays.append(url)
            route.abort()

    page.route("**/*", proxy)
    page.goto(prefix)
    button(page, "Routed search").click()
    expect(page.get_by_role("option")).to_have_count(37)
    assert strays == []


def test_a_token_is_asked_for_and_kept_for_the_tab(page: Page, csqld: Path, tmp_path: Path) -> None:
    token = "acme-reader-0123456789"
    rows = [row("ours", tenant="acme"), row("theirs", tenant="other")]
    config = {
        "backends": embedded_backend(tmp_path, {"docs_0": rows}),
        "tables": {"docs": {"collections": ["docs_0"]}},
        "tokens": [{"token": token, "role": "read", "filter": "tenant = 'acme'"}],
    }
    with running_daemon(csqld, config) as daemon:
        page.goto(daemon.http.url)
        field = page.get_by_label("Token", exact=True)
        expect(field).to_be_focused()
        field.fill("mistyped")
        field.press("Enter")
        expect(page.get_by_role("dialog")).to_contain_text("did not accept", use_inner_text=True)
        field.fill(token)
        field.press("Enter")
        expect(editor(page)).not_to_be_empty()

        page.reload()
        run(page, "SELECT id FROM docs")
        expect(cells(page)).to_have_text(["ours"])
        assert page.evaluate("localStorage.length") == 0

        page.get_by_role("link", name="Tables").click()
        button(page, "Analyze").click()
        expect(page.get_by_role("status")).to_contain_text(re.compile("failed.*admin"))

        button(page, "Sign out").click()
        expect(field).to_be_focused()
        assert token not in page.evaluate("Object.values(sessionStorage)")


@contextmanager
def daemon_with_a_new_bucket(
    csqld: Path, chroma: Chroma, folder: Path, prefix: str
) -> Iterator[Daemon]:
    """Fills two buckets of `docs`, then restarts with three."""

    def config(bucket_count: int) -> JsonObject:
        buckets = [f"{prefix}_{n}" for n in range(bucket_count)]
        rule = {"type": "hash", "keys": ["tenant"], "buckets": buckets}
        table = {"writable": True, "space": "cosine", "routing": [rule]}
        return {"backends": {"main": chroma.backend_config()}, "tables": {"docs": table}}

    rows = [row(f"d{n}", tenant=f"t{n}") for n in range(MOVING_ROWS)]
    with running_daemon(csqld, config(2), folder=folder) as daemon:
        daemon.http.call("POST", "/v1/tables/docs/rows", json_lines(rows))
    with running_daemon(csqld, config(3), folder=folder) as daemon:
        yield daemon


def test_the_banner_runs_a_repartition(
    page: Page, csqld: Path, chroma: Chroma, tmp_path: Path
) -> None:
    with daemon_with_a_new_bucket(csqld, chroma, tmp_path, "console_button") as daemon:
        page.goto(daemon.http.url)
        page.get_by_role("link", name="A table needs a repartition").click()
        expect(page.get_by_text("This table needs a repartition")).to_be_visible()

        # Holding the request back keeps the progress bar on screen, however quick the work is.
        held: list[Route] = []
        page.route(
            "**/v1/query",
            lambda route: (
                held.append(route)
                if "REBUILD" in (route.request.post_data or "")
                else route.continue_()
            ),
        )
        with page.expect_request("**/v1/jobs"):
            button(page, "Run repartition").click()
        expect(page.get_by_role("progressbar", name="Repartitioning docs")).to_be_visible()
        held[0].continue_()

        expect(page.get_by_role("status")).to_contain_text("repartition is done")
        expect(button(page, "Run repartition")).to_have_count(0)
        in_new_bucket = chroma.collection("console_button_2").count()
        assert in_new_bucket > 0
        expect(region(page, "Rows per collection")).to_contain_text(f"button_2{in_new_bucket}")
        assert not daemon.query("SHOW TABLES")["rows"][0]["needs_repartition"]


def test_a_failed_collection_is_an_error_or_a_marked_tile(
    page: Page, csqld: Path, chroma: Chroma
) -> None:
    names = ["console_kept", "console_lost"]
    for name in names:
        chroma.create_collection(name).upsert([row(name, size=1)])
    config = {
        "backends": {"main": chroma.backend_config()},
        "tables": {"docs": {"collections": names}},
    }
    with running_daemon(csqld, config) as daemon:
        open_console(page, daemon)
        chroma.drop_collection("console_lost")
        run(page, "SELECT id FROM docs")
        expect(page.get_by_role("alert")).to_contain_text("console_lost")

        page.get_by_label("Allow a partial answer").check()
        button(page, "Run").click()
        expect(cells(page)).to_have_text(["console_kept"])
        expect(region(page, "Results")).to_contain_text("partial: 1 collection failed")
        expect(page.get_by_role("option", selected=True)).to_have_accessible_name(
            "console_lost, failed"
        )

        daemon.server.stop()
        button(page, "Run").click()
        expect(page.get_by_role("alert")).to_contain_text("cannot be reached")


def test_a_repartition_started_elsewhere_shows_its_progress(
    page: Page, csqld: Path, chroma: Chroma, tmp_path: Path
) -> None:
    slow_rebuild = "REBUILD TABLE docs WITH repartition = TRUE, batch_size = 1"
    with (
        daemon_with_a_new_bucket(csqld, chroma, tmp_path, "console_watch") as daemon,
        ThreadPoolExecutor() as pool,
    ):
        open_console(page, daemon)
        rebuild = pool.submit(daemon.query, slow_rebuild)
        while not rebuild.done() and not daemon.http.call("GET", "/v1/jobs")["jobs"]:
            page.wait_for_timeout(10)
        page.goto(f"{daemon.http.url}/#tables")
        expect(page.get_by_role("status")).to_contain_text(re.compile(r"\d+ of \d+ rows.*moved"))
        rebuild.result()
        expect(page.get_by_role("progressbar")).to_have_count(0)
        expect(button(page, "Run repartition")).to_have_count(0)
