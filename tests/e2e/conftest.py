"""What the end-to-end tests share: the binary, the real stores, and one running demo."""

import os
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NoReturn

import pytest

from tests.support import pets, shop
from tests.support.chroma import Chroma, chroma_executable, running_chroma
from tests.support.commit_relay import relaying
from tests.support.daemon import Daemon, running_subcommand
from tests.support.deployment import Deployment, deployed
from tests.support.postgres import Postgres, postgres_programs, running_postgres
from tests.support.process import REPOSITORY
from tests.support.split_table import Stores


def unavailable(reason: str) -> NoReturn:
    """Skips a test whose tool is missing, except in CI, where every test must run."""
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="session", autouse=True)
def private_state_home(tmp_path_factory: pytest.TempPathFactory) -> Iterator[None]:
    """Keeps a daemon that has no `state` setting out of the user's own state folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state-home")))
        yield


@pytest.fixture(scope="session")
def csqld() -> Path:
    binary = Path(os.environ.get("CSQLD") or REPOSITORY / "build" / "csqld").resolve()
    if not binary.is_file():
        pytest.fail(f"there is no {binary}: run ./dev build, or set CSQLD", pytrace=False)
    return binary


@pytest.fixture(scope="session")
def chroma(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Chroma]:
    """Every test shares it, so each uses a database, or collection names, of its own."""
    if chroma_executable() is None:
        unavailable("the Python package chromadb is not installed, so there is no Chroma to run")
    with running_chroma(tmp_path_factory.mktemp("chroma")) as server:
        yield server


@pytest.fixture(scope="session")
def postgres() -> Iterator[Postgres]:
    """Every test shares it too."""
    if postgres_programs() is None:
        unavailable("there is no PostgreSQL with pgvector; ./dev test says how to get one")
    with running_postgres("fsync=off", "max_connections=400") as server:
        yield server


@pytest.fixture
def database(postgres: Postgres) -> Postgres:
    return postgres.new_database()


@pytest.fixture(scope="session")
def demo(csqld: Path) -> Iterator[Daemon]:
    with running_subcommand(csqld, ["demo"]) as daemon:
        yield daemon


@pytest.fixture
def site(csqld: Path, chroma: Chroma, tmp_path: Path) -> Iterator[Deployment]:
    """A deployment over an empty database of its own."""
    with deployed(csqld, chroma.new_database(), tmp_path) as deployment:
        yield deployment


@pytest.fixture
def lone_site(csqld: Path, tmp_path: Path) -> Iterator[Deployment]:
    """The same on a Chroma of its own, for a test that leaves a mark on the whole server."""
    with running_chroma(tmp_path / "chroma") as server, deployed(csqld, server, tmp_path) as site:
        yield site


@pytest.fixture(scope="session")
def shop_database(chroma: Chroma) -> Chroma:
    database = chroma.new_database()
    shop.load(database)
    return database


@pytest.fixture(scope="session")
def pets_database(chroma: Chroma) -> Chroma:
    database = chroma.new_database()
    pets.load(database)
    return database


@pytest.fixture
def shop_site(csqld: Path, shop_database: Chroma, tmp_path: Path) -> Iterator[Deployment]:
    """A deployment over the shop's collections, which no test may change."""
    with deployed(csqld, shop_database, tmp_path) as deployment:
        yield deployment


@pytest.fixture(scope="session")
def promtool() -> str:
    return shutil.which("promtool") or unavailable("promtool, a part of Prometheus, is missing")


@pytest.fixture
def background() -> Iterator[ThreadPoolExecutor]:
    """For requests that wait while the test goes on."""
    pool = ThreadPoolExecutor(16)
    yield pool
    pool.shutdown(wait=False)


@pytest.fixture
def stores(site: Deployment, database: Postgres) -> Iterator[Stores]:
    far = database.new_database()
    with relaying(database) as near_relay, relaying(far) as far_relay:
        yield Stores(site, database, far, near_relay, far_relay)
