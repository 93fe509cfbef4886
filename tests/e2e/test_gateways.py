"""Reaching a backend: headers for a gateway, proxies, and what `csqld check` catches."""

import base64
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support import shop
from tests.support.certificates import issue, new_authority
from tests.support.deployment import Deployment
from tests.support.http_client import LOOPBACK, JsonObject
from tests.support.process import PATIENCE_SECONDS
from tests.support.proxy import Call, Response, running_proxy

# A name that can never resolve, so only a proxy can reach it.
HOST = "chroma.invalid"
CREDENTIALS = "Basic " + base64.b64encode(b"ann:p@ss").decode()


def proxies(**variables: str) -> dict[str, str]:
    """These, and none that the tests' own environment has."""
    names = ("HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY")
    return {spelt: "" for name in names for spelt in (name, name.lower())} | variables


def test_headers_reach_a_gateway_and_no_error(shop_site: Deployment) -> None:
    def gateway(call: Call) -> Response | None:
        known = call.headers["Authorization"] == "Bearer gate-hush"
        return None if known and call.headers["X-Team"] == "search" else Response(401)

    shop_site.proxy.interceptor = gateway
    shop_site.configure(shop.TABLES, {"headers": {"Authorization": "env:GATE", "X-Team": "search"}})
    daemon = shop_site.start(environment={"GATE": "Bearer gate-hush"})
    assert daemon.ids(shop.EVERY_ID) == shop.IDS
    with shop_site.proxy.intercepting(lambda _: Response.of({"message": "gate-hush is old"}, 400)):
        assert "hush" not in daemon.error(502, shop.EVERY_ID)["message"] + daemon.server.whole_log()


def test_plain_http_goes_through_its_proxy(shop_site: Deployment) -> None:
    def relay(call: Call) -> None:
        assert call.headers["Proxy-Authorization"] == CREDENTIALS
        assert call.headers["Host"] == f"{HOST}:8000"
        assert call.path.startswith(f"http://{HOST}:8000/api/")
        call.path = call.path.removeprefix(f"http://{HOST}:8000")

    shop_site.proxy.interceptor = relay
    shop_site.configure(shop.TABLES, {"url": f"http://{HOST}:8000"})
    address = shop_site.proxy.url.replace("//", "//ann:p%40ss@")
    assert shop_site.start(environment=proxies(HTTP_PROXY=address)).ids(shop.EVERY_ID) == shop.IDS


def test_an_echo_of_the_request_shows_no_secret(shop_site: Deployment) -> None:
    def relay(call: Call) -> None:
        call.path = call.path.removeprefix(f"http://{HOST}:8000")

    def echo(call: Call) -> Response:
        return Response.of({"message": f"{call.headers} of ann:hush@hush-2"}, 400)

    shop_site.proxy.interceptor = relay
    headers = {"Cookie": "sid=hush-1; theme=dark"}
    shop_site.configure(shop.TABLES, {"url": f"http://{HOST}:8000", "headers": headers})
    address = shop_site.proxy.url.replace("//", "//ann:hush@hush-2@")
    daemon = shop_site.start(environment=proxies(HTTP_PROXY=address))
    with shop_site.proxy.intercepting(echo):
        message = daemon.error(502, shop.EVERY_ID)["message"]
    assert "hush" not in message
    assert "Basic (secret)" in message
    assert "sid=(secret);" in message


def test_loopback_is_never_reached_through_a_proxy(shop_site: Deployment) -> None:
    with running_proxy(None) as unused:
        shop_site.configure(shop.TABLES)
        daemon = shop_site.start(environment=proxies(http_proxy=unused.url))
        assert daemon.ids(shop.EVERY_ID) == shop.IDS
        assert unused.calls == []


def pipe(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        while data := source.recv(1 << 16):
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)


@pytest.mark.parametrize("certified", [HOST, "other.invalid"])
def test_https_is_tunnelled_and_still_verified(
    shop_site: Deployment, tmp_path: Path, background: ThreadPoolExecutor, certified: str
) -> None:
    authority = new_authority(tmp_path, "authority")
    identity = issue(authority, "server", f"DNS:{certified}")
    heads: list[str] = []

    def tunnel(listener: socket.socket, port: int) -> None:
        while True:
            client, _ = listener.accept()
            with client, socket.create_connection((LOOPBACK, port)) as upstream:
                heads.append(client.recv(4096).decode())
                client.sendall(b"HTTP/1.1 200 Connection established\r\n\r\n")
                back = background.submit(pipe, upstream, client)
                pipe(client, upstream)
                back.result(PATIENCE_SECONDS)

    with (
        running_proxy(shop_site.chroma.http, tls=identity.server_context()) as secure,
        socket.create_server((LOOPBACK, 0)) as listener,
    ):
        background.submit(tunnel, listener, secure.server_port)
        backend = {
            "url": f"https://{HOST}",
            "ca_file": str(authority.certificate),
            "api_key": "hush",
        }
        address = f"ann:p%40ss@{LOOPBACK}:{listener.getsockname()[1]}"
        done = check(shop_site, shop.TABLES, backend, proxies(HTTPS_PROXY=address))
        listener.shutdown(socket.SHUT_RDWR)
    assert (done.returncode == 0, "certificate" in done.stderr) == (
        certified == HOST,
        certified != HOST,
    )
    assert heads[0].startswith(f"CONNECT {HOST}:443 HTTP/1.1\r\n")
    assert (CREDENTIALS in heads[0], "hush" in heads[0]) == (True, False)
    assert [call for call in secure.calls if call.headers["Proxy-Authorization"]] == []


def check(
    site: Deployment, tables: JsonObject, backend: JsonObject, environment: dict[str, str]
) -> subprocess.CompletedProcess[str]:
    site.configure(tables, backend)
    command = [str(site.binary), "check", "--config", str(site.config_path)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize("misspelt", ["tenant", "database"])
def test_check_fails_on_what_does_not_exist(site: Deployment, misspelt: str) -> None:
    assert check(site, {}, {}, {}).returncode == 0
    done = check(site, {}, {misspelt: "defualt"}, {})
    assert (done.returncode, f"{misspelt} defualt" in done.stderr) == (1, True)


@pytest.mark.parametrize(
    "name",
    ["abc", "a.b-c_9", "x" * 512, "ab", "x" * 513, "_abc", "abc-", "a..b", "1.2.3.4", "a b", "éab"],
)
def test_check_refuses_the_names_that_chroma_does(site: Deployment, name: str) -> None:
    done = check(site, {"t": {"collections": [name], "writable": True}}, {}, {})
    assert site.chroma.collection_names() == []
    created = site.chroma.http.request("POST", site.chroma.collections_path, {"name": name})
    assert ("cannot be created" in done.stderr, done.returncode) == (
        (False, 0) if created.status == 200 else (True, 1)
    )
