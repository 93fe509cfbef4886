"""RELOAD and SIGHUP swap the config without dropping a request."""

import signal
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from tests.support import notes, shop
from tests.support.deployment import Deployment
from tests.support.load import repeating
from tests.support.process import wait_for

EAST = {"collections": ["shop_east"]}


def test_reloads_under_load_drop_no_request(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES)

    def check() -> None:
        assert daemon.ids(shop.EVERY_ID) == shop.IDS

    def table_names() -> set[str]:
        return {each["name"] for each in daemon.rows("SHOW TABLES")}

    def has_table(name: str) -> bool:
        return name in table_names()

    with repeating(check):
        for n in range(6):
            limits = {"limits": {"max_concurrent_reads": 10 + n}}
            shop_site.configure({**shop.TABLES, f"added{n}": EAST}, limits)
            if n % 2:
                daemon.query("RELOAD")
            else:
                daemon.server.process.send_signal(signal.SIGHUP)
                wait_for(partial(has_table, f"added{n}"), "SIGHUP")
            assert table_names() == {"shop", f"added{n}"}


def test_a_bad_file_is_refused_and_the_old_config_stays(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES)
    shop_site.configure({"other": {"colections": ["shop_east"]}})
    assert "tables.other.colections" in daemon.error(400, "RELOAD")["message"]
    shop_site.config_path.unlink()
    daemon.server.process.send_signal(signal.SIGHUP)
    daemon.server.wait_for_line("cannot read")
    assert daemon.ids(shop.EVERY_ID) == shop.IDS


def test_a_running_query_finishes_on_the_config_that_it_began_with(
    shop_site: Deployment, background: ThreadPoolExecutor
) -> None:
    daemon = shop_site.serve(shop.TABLES, {"limits": {"max_results": 4}})
    with shop_site.proxy.holding(lambda call: call.operation == "get") as held:
        running = background.submit(daemon.ids, shop.EVERY_ID)
        wait_for(lambda: held, "the query")
        shop_site.configure({"east": EAST}, backends={"other": shop_site.backend()})
        daemon.query("RELOAD")
        assert daemon.send(shop.EVERY_ID).status == 404
    assert running.result() == shop.IDS


def test_tokens_and_limits_change_with_a_reload(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES, tokens=[{"token": "old", "role": "admin"}])
    shop_site.configure(shop.TABLES, tokens=[{"token": "new"}], limits={"max_result_rows": 5})
    daemon.with_token("old").query("RELOAD")
    assert daemon.with_token("old").send(shop.EVERY_ID).status == 401
    assert daemon.with_token("new").error(400, shop.EVERY_ID)["code"] == "limit_exceeded"


def test_reload_with_repartition_under_load(site: Deployment) -> None:
    rows = notes.some(30)
    daemon = notes.serve(site, rows, 3, backend={"limits": {"max_results": 5}})

    def check() -> None:
        assert notes.read(daemon) == rows
        assert notes.read(daemon, "owner IN ('user1', 'user2', 'user3')") == rows[1:4]
        assert daemon.rows("SELECT COUNT(*) AS n FROM notes") == [{"n": 30}]
        nearest = daemon.ids("SELECT id FROM notes USING EMBEDDING (VECTOR [0, 0]) TOPK 3")
        assert nearest == ["n000", "n001", "n002"]

    with repeating(check):
        for buckets in (4, 2):
            site.configure(notes.hashed(buckets), {"limits": {"max_results": 5}})
            daemon.query("RELOAD WITH repartition = TRUE")
            assert not daemon.needs_repartition("notes")
            assert notes.stored(site.chroma) == notes.placement(rows, buckets)
