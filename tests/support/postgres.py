"""A real PostgreSQL with pgvector on loopback, and what is needed to fill and inspect it."""

import json
import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psycopg

from tests.support.certificates import Identity
from tests.support.http_client import LOOPBACK, Json, JsonObject
from tests.support.process import REPOSITORY, StartError, free_port, wait_for

# It does not run as root.
USER = "nobody" if os.getuid() == 0 else None
# Only its password lets this role in; any other is trusted.
GUARDED_ROLE = "guarded"
CSQLD_SESSIONS = (
    "FROM pg_stat_activity WHERE application_name = 'csqld' AND datname = current_database()"
)


def postgres_programs() -> Path | None:
    """The folder in POSTGRES_BIN, the one that ./dev has installed, or Debian's with pgvector."""
    folders = [
        *([Path(os.environ["POSTGRES_BIN"])] if os.environ.get("POSTGRES_BIN") else []),
        REPOSITORY / ".cache" / "postgres" / "bin",
        *(
            Path("/usr/lib/postgresql", control.parent.parent.name, "bin")
            for control in Path("/usr/share/postgresql").glob("*/extension/vector.control")
        ),
    ]
    return next((folder for folder in folders if (folder / "initdb").is_file()), None)


class PostgresServer:
    def __init__(self, programs: Path, folder: Path, settings: Sequence[str]) -> None:
        self.port = free_port()
        self._programs = programs
        self._folder = folder
        self._arguments = ["-D", str(folder), "-h", LOOPBACK, "-p", str(self.port), "-k", ""]
        self._arguments += [f"--{each}" for each in ("log_min_messages=panic", *settings)]
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        command = [str(self._programs / "postgres"), *self._arguments]
        self._process = subprocess.Popen(command, user=USER, cwd="/")
        probe = [str(self._programs / "pg_isready"), "-q", "-U", "postgres", "-h", LOOPBACK]
        probe += ["-p", str(self.port)]
        wait_for(lambda: subprocess.run(probe).returncode == 0, "PostgreSQL to start")

    def stop(self, how: signal.Signals = signal.SIGINT) -> None:
        """SIGQUIT ends it as a crash would. Stopping twice is harmless."""
        if self._process:
            self._process.send_signal(how)
            self._process.wait()

    @contextmanager
    def failing_over(self) -> Iterator[None]:
        """Afterwards a standby takes over that has heard nothing of what was done meanwhile."""
        standby = self._folder.with_name(self._folder.name + "-standby")
        self.stop()
        subprocess.run(["cp", "-a", self._folder, standby], check=True)
        self.start()
        try:
            yield
        finally:
            self.stop(signal.SIGQUIT)
            shutil.rmtree(self._folder)
            standby.rename(self._folder)
        (self._folder / "standby.signal").touch()
        self.start()
        Postgres(self).run("SELECT pg_promote()")


@dataclass(frozen=True)
class Postgres:
    """One database of a server."""

    server: PostgresServer
    database: str = "postgres"

    @property
    def url(self) -> str:
        return self.url_for("postgres")

    def url_for(self, user: str) -> str:
        return f"postgresql://{user}@{LOOPBACK}:{self.server.port}/{self.database}"

    def connect(self) -> psycopg.Connection[Any]:
        return psycopg.connect(self.url, autocommit=True)

    def run(self, sql: str, *values: object) -> list[tuple[Any, ...]]:
        with self.connect() as connection:
            cursor = connection.execute(sql.encode(), values or None)
            return cursor.fetchall() if cursor.description else []

    def value(self, sql: str, *values: object) -> Json:
        [(value,)] = self.run(sql, *values)
        return value

    def new_database(self) -> "Postgres":
        """An empty database with pgvector. Given ICU, its text does not sort by its bytes."""
        database = Postgres(self.server, f"db_{uuid.uuid4().hex}")
        locale = "TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en-US'"
        has_icu = self.value("""
            SELECT current_setting('server_version_num')::int >= 150000
              AND EXISTS (SELECT FROM pg_collation WHERE collname = 'en-US-x-icu')""")
        self.run(f"CREATE DATABASE {database.database} {locale if has_icu else ''}")
        database.run("CREATE EXTENSION vector")
        return database

    def backend_config(self, **settings: Json) -> JsonObject:
        """This database as an entry of csqld's `backends`."""
        return {"type": "postgres", "url": self.url, **settings}

    def fill(self, name: str, rows: Sequence[JsonObject]) -> None:
        """Creates a table of `rows`. It has no vector index, so its searches are exact."""
        dimension = f"({len(rows[0]['embedding'])})" if rows else ""
        columns = f"id text PRIMARY KEY, document text, metadata jsonb, embedding vector{dimension}"
        with self.connect() as connection:
            connection.execute(f'CREATE TABLE "{name}" ({columns})'.encode())
            with connection.cursor().copy(f'COPY "{name}" FROM STDIN'.encode()) as copy:
                for row in rows:
                    keys = _exact_json(row.get("metadata") or {})
                    copy.write_row([row["id"], row.get("document"), keys, str(row["embedding"])])

    def make_columns(self, table: str, types: Mapping[str, str]) -> None:
        """Moves keys out of a filled table's metadata, into indexed columns of their own."""
        for key, type_name in types.items():
            self.run(
                f"ALTER TABLE {table} ADD {key} {type_name}; CREATE INDEX ON {table} ({key}); "
                f"UPDATE {table} SET {key} = (metadata ->> '{key}')::{type_name.split()[0]}, "
                f"metadata = metadata - '{key}'"
            )

    def ids(self, table: str) -> list[Json]:
        return sorted(each for (each,) in self.run(f'SELECT id FROM "{table}"'))

    def scans_of(self, table: str) -> int:
        """How often the whole table has been read, by connections that have ended."""
        others = """
            SELECT pid FROM pg_stat_activity WHERE datname = current_database()
              AND backend_type = 'client backend' AND pid <> pg_backend_pid()"""
        wait_for(lambda: not self.run(others), "the other connections to end")
        return int(self.value("SELECT seq_scan FROM pg_stat_user_tables WHERE relname = %s", table))

    def statements_running(self) -> list[str]:
        return [sql for (sql,) in self.run(f"SELECT query {CSQLD_SESSIONS} AND state = 'active'")]


def _exact_json(value: Json) -> str:
    """jsonb would take 9.2e+18 for the integer with those digits, which is another number."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{json.dumps(k)}:{_exact_json(v)}" for k, v in value.items()) + "}"
    return f"{value:.1f}" if isinstance(value, float) and value.is_integer() else json.dumps(value)


@contextmanager
def running_postgres(*settings: str, tls: Identity | None = None) -> Iterator[Postgres]:
    programs = postgres_programs()
    if programs is None:
        raise StartError("there is no PostgreSQL: set POSTGRES_BIN to one that has pgvector")
    with tempfile.TemporaryDirectory(prefix="csqld-") as name:
        folder = Path(name)

        def give(path: Path) -> None:
            if USER:
                shutil.chown(path, USER)

        give(folder)
        initdb = [str(programs / "initdb"), "-U", "postgres", "-E", "UTF8", "--no-locale", "-N"]
        initdb += ["-A", "trust", name]
        subprocess.run(initdb, user=USER, cwd="/", check=True, stdout=subprocess.DEVNULL)
        kind = "hostssl" if tls else "host"
        (folder / "pg_hba.conf").write_text(
            f"{kind} all {GUARDED_ROLE} all scram-sha-256\n{kind} all all all trust\n"
        )
        if tls:
            for source, copy in ((tls.certificate, "server.crt"), (tls.private_key, "server.key")):
                give(Path(shutil.copy(source, folder / copy)))
        server = PostgresServer(programs, folder, [f"ssl={'on' if tls else 'off'}", *settings])
        try:
            server.start()
            yield Postgres(server)
        finally:
            server.stop()
