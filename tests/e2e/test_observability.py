"""Metrics, logs, request ids and traces."""

import json
import subprocess

import pytest

from tests.support import shop
from tests.support.daemon import Daemon
from tests.support.deployment import Deployment
from tests.support.proxy import Response

EAST = "SELECT id FROM shop WHERE region = 'east'"
TRACE_ID = "0af7651916cd43dd8448eb211c80319c"


def samples(daemon: Daemon) -> dict[str, float]:
    lines = daemon.request("GET", "/metrics").text.splitlines()
    pairs = [line.rpartition(" ") for line in lines if not line.startswith("#")]
    return {name: float(value) for name, _, value in pairs}


def test_metrics_count_what_happened(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES)
    before = samples(daemon)
    daemon.query(EAST)
    daemon.query(EAST)
    daemon.error(400, "SELEC")
    after = samples(daemon)
    with shop_site.proxy.intercepting(lambda _: Response(400)):
        daemon.error(502, EAST)
    at_last = samples(daemon)

    def growth(now: dict[str, float], *words: str) -> float:
        named = [name for name in now if all(word in name for word in words)]
        return sum(now[name] - before.get(name, 0) for name in named)

    assert growth(after, "csqld_queries_total", '"ok"') == 2
    assert growth(at_last, "csqld_queries_total") == 4
    assert growth(at_last, "query_duration_seconds_count") == 4
    assert growth(after, "collections_asked_total") == 2
    assert growth(after, "collections_skipped_total") == 4
    assert growth(at_last, "backend_calls_total", '"main"') == 3
    assert growth(at_last, "backend_errors_total", '"main"') == 1


def test_promtool_accepts_the_metrics(shop_site: Deployment, promtool: str) -> None:
    daemon = shop_site.serve({**shop.TABLES, 'odd "name\\': {"collections": ["shop_east"]}})
    daemon.query(EAST)
    daemon.error(404, "SELECT id FROM nowhere")
    metrics = daemon.request("GET", "/metrics")
    assert metrics.headers["Content-Type"].startswith("text/plain")
    assert "nowhere" not in metrics.text
    check = subprocess.run(
        [promtool, "check", "metrics"],
        input=metrics.text,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (check.returncode, check.stdout + check.stderr) == (0, "")


def test_json_logs_are_an_object_a_line_and_tell_of_slow_queries(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES, log={"format": "json", "slow_query_ms": 0})
    reply = daemon.send(f'{EAST} -- "é\\\x1b\n')
    entries = [json.loads(line) for line in daemon.server.whole_log().splitlines()]
    assert all({"time", "level", "message"} <= set(entry) for entry in entries)
    [slow] = [entry for entry in entries if reply.headers["X-Request-Id"] in str(entry)]
    assert "SELECT id FROM shop" in str(slow)


def test_a_query_cannot_forge_a_line_of_the_text_log(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES, log={"slow_query_ms": 0})
    daemon.query(f"{EAST} /*\nforged \x1b[2J */")
    log = daemon.server.whole_log()
    assert "SELECT id FROM shop" in log
    assert "\nforged" not in log
    assert "\x1b" not in log


def test_a_query_below_the_threshold_is_not_logged(shop_site: Deployment) -> None:
    daemon = shop_site.serve(shop.TABLES, log={"slow_query_ms": 600_000})
    daemon.query(EAST)
    assert "SELECT" not in daemon.server.whole_log()


def test_every_reply_has_a_request_id_and_the_clients_own_is_kept(demo: Daemon) -> None:
    replies = [demo.send("SHOW TABLES"), demo.send("SELEC"), demo.request("GET", "/nothing")]
    assert len({reply.headers["X-Request-Id"] for reply in replies} - {None}) == 3
    own = demo.with_headers({"X-Request-Id": "order-17"}).send("SHOW TABLES")
    assert own.headers["X-Request-Id"] == "order-17"


@pytest.mark.parametrize(
    ("sent", "passed_on"), [(f"00-{TRACE_ID}-b7ad6b7169203331-01", True), (f"00-{TRACE_ID}", False)]
)
def test_a_valid_traceparent_goes_with_every_call_of_its_query(
    shop_site: Deployment, sent: str, passed_on: bool
) -> None:
    daemon = shop_site.serve(shop.TABLES)
    with shop_site.proxy.recording() as calls:
        daemon.with_headers({"traceparent": sent}).query(shop.EVERY_ID)
        daemon.query(shop.EVERY_ID)
    traced = [TRACE_ID in call.headers.get("traceparent", "") for call in calls]
    assert traced == [passed_on] * 3 + [False] * 3
