"""TLS on the listener, and toward backends and embedders."""

import ssl
from http.client import HTTPException

import pytest

from tests.support import shop
from tests.support.certificates import Identity, issue, new_authority
from tests.support.deployment import Deployment
from tests.support.embedder import running_embedder
from tests.support.http_client import LOOPBACK, HttpClient
from tests.support.proxy import running_proxy


@pytest.fixture(scope="module")
def authority(tmp_path_factory: pytest.TempPathFactory) -> Identity:
    return new_authority(tmp_path_factory.mktemp("certificates"), "authority")


@pytest.fixture(scope="module")
def identities(authority: Identity) -> dict[str, Identity]:
    stranger = new_authority(authority.certificate.parent, "stranger")
    return {
        "good": issue(authority, "good", f"IP:{LOOPBACK}"),
        "named": issue(authority, "named", "DNS:localhost"),
        "foreign": issue(stranger, "foreign", f"IP:{LOOPBACK}"),
    }


@pytest.mark.parametrize(
    ("identity", "host", "has_ca_file", "trusted"),
    [
        ("good", LOOPBACK, True, True),
        ("named", "localhost", True, True),
        ("named", LOOPBACK, True, False),
        ("good", "localhost", True, False),
        ("foreign", LOOPBACK, True, False),
        ("good", LOOPBACK, False, False),
    ],
)
def test_a_backend_must_prove_its_name(
    shop_site: Deployment,
    authority: Identity,
    identities: dict[str, Identity],
    identity: str,
    host: str,
    has_ca_file: bool,
    trusted: bool,
) -> None:
    with running_proxy(shop_site.chroma.http, tls=identities[identity].server_context()) as secure:
        backend = {"url": f"https://{host}:{secure.server_port}"}
        backend |= {"ca_file": str(authority.certificate)} if has_ca_file else {}
        shop_site.configure(shop.TABLES, backend)
        daemon = shop_site.start(ready_path="/readyz" if trusted else "/healthz")
        if trusted:
            assert daemon.ids(shop.EVERY_ID) == shop.IDS
            secure.close_connections()
            assert daemon.ids(shop.EVERY_ID) == shop.IDS
        else:
            assert "certificate" in daemon.error(502, shop.EVERY_ID)["message"]
            assert secure.calls == []


@pytest.mark.parametrize(("identity", "status"), [("good", 200), ("foreign", 502)])
def test_so_must_an_embedder(
    shop_site: Deployment,
    authority: Identity,
    identities: dict[str, Identity],
    identity: str,
    status: int,
) -> None:
    with running_embedder(identities[identity].server_context()) as server:
        embedder = {"type": "openai", "url": f"{server.url}/v1", "model": "line"}
        embedder["ca_file"] = str(authority.certificate)
        daemon = shop_site.serve(shop.TABLES, embedders={"line": embedder})
        reply = daemon.send("SELECT id FROM shop USING EMBEDDING (TEXT '4' MODEL 'line')")
    assert (reply.status, bool(server.calls)) == (status, status == 200)


def test_the_listener_speaks_tls_and_nothing_else(
    shop_site: Deployment, authority: Identity, identities: dict[str, Identity]
) -> None:
    files = {name: str(path) for name, path in vars(identities["good"]).items()}
    shop_site.configure(shop.TABLES, tls=files)
    daemon = shop_site.start(tls=ssl.create_default_context(cafile=authority.certificate))
    with pytest.raises((OSError, HTTPException)):
        HttpClient(daemon.http.port).request("GET", "/healthz")
    assert daemon.ids(shop.EVERY_ID) == shop.IDS
    streamed = daemon.request("POST", "/v1/query?format=csv", shop.EVERY_ID)
    assert streamed.text.split() == ["id", *shop.IDS]
