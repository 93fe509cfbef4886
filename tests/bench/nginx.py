"""nginx in two parts: a backend that gives fixed replies, and a keep-alive proxy."""

import json
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from string import Template

from tests.bench.report import BenchmarkError
from tests.support.http_client import LOOPBACK, Json
from tests.support.process import Server, free_port, pinned, running_server

CONFIG_TEMPLATE = Path(__file__).with_name("nginx.conf.in")
READY_PATH = "/ready"


def running_canned_backend(
    reply_at_path: Mapping[str, Json], core: int
) -> AbstractContextManager[Server]:
    """Answers each path with its JSON, whatever the method, body or query string."""
    locations = [
        f"location = {path} {{ {_return_json(reply)} }}" for path, reply in reply_at_path.items()
    ]
    return _running_nginx(core, "", "\n".join([*locations, "location / { return 404; }"]))


def running_proxy(backend: Server, core: int) -> AbstractContextManager[Server]:
    upstream = f"""upstream backend {{
        server {LOOPBACK}:{backend.http.port};
        keepalive 256;
        keepalive_requests 1000000000;
    }}"""
    location = """location / {
        proxy_pass http://backend;
        proxy_http_version 1.1;
        proxy_set_header Connection "";
    }"""
    return _running_nginx(core, upstream, location)


def _return_json(reply: Json) -> str:
    text = json.dumps(reply, separators=(",", ":"))
    # nginx refuses a word over 4 KiB, so a long reply is joined from variables.
    pieces = [text[start : start + 4000] for start in range(0, len(text), 4000)]
    if len(pieces) == 1:
        return f"return 200 '{text}';"
    settings = "".join(f"set $piece{number} '{piece}'; " for number, piece in enumerate(pieces))
    return f"{settings}return 200 {''.join(f'$piece{number}' for number in range(len(pieces)))};"


@contextmanager
def _running_nginx(core: int, upstream: str, locations: str) -> Iterator[Server]:
    # Debian keeps nginx off the path of users other than root.
    executable = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
    if executable is None:
        raise BenchmarkError("no `nginx` command: install the Debian package nginx")
    port = free_port()
    config = Template(CONFIG_TEMPLATE.read_text()).substitute(
        address=f"{LOOPBACK}:{port}", ready_path=READY_PATH, upstream=upstream, locations=locations
    )
    with tempfile.TemporaryDirectory(prefix="csqld-nginx-") as folder:
        Path(folder, "nginx.conf").write_text(config)
        command = [executable, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
        with running_server(pinned(command, core), port, READY_PATH) as server:
            yield server
