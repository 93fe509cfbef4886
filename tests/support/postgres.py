"""A real PostgreSQL with pgvector, on loopback."""

import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tests.support.http_client import LOOPBACK
from tests.support.process import REPOSITORY, StartError, free_port, wait_for

# It does not run as root.
USER = "nobody" if os.getuid() == 0 else None


def postgres_programs() -> Path | None:
    """The folder in POSTGRES_BIN, or else the one that ./dev has installed."""
    folders = [
        *([Path(os.environ["POSTGRES_BIN"])] if os.environ.get("POSTGRES_BIN") else []),
        REPOSITORY / ".cache" / "postgres" / "bin",
        *Path("/usr/lib/postgresql").glob("*/bin"),
    ]
    return next((folder for folder in folders if (folder / "initdb").is_file()), None)


@contextmanager
def running_postgres() -> Iterator[str]:
    """Yields the URL of a new, empty database."""
    programs = postgres_programs()
    if programs is None:
        raise StartError("there is no PostgreSQL: set POSTGRES_BIN to one that has pgvector")
    port = str(free_port())
    with tempfile.TemporaryDirectory(prefix="csqld-") as folder:
        if USER:
            shutil.chown(folder, USER)
        initdb = [
            str(programs / "initdb"),
            "-U",
            "postgres",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "-N",
            folder,
        ]
        subprocess.run(initdb, user=USER, cwd="/", check=True, stdout=subprocess.DEVNULL)
        serve = [str(programs / "postgres"), "-D", folder, "-h", LOOPBACK, "-p", port, "-k", folder]
        serve += ["-c", "shared_buffers=1GB", "-c", "log_min_messages=panic"]
        probe = [str(programs / "pg_isready"), "-q", "-U", "postgres", "-h", LOOPBACK, "-p", port]
        with subprocess.Popen(serve, user=USER, cwd="/") as server:
            try:
                wait_for(lambda: subprocess.run(probe).returncode == 0, "PostgreSQL to start")
                yield f"postgresql://postgres@{LOOPBACK}:{port}/postgres"
            finally:
                server.send_signal(signal.SIGINT)
