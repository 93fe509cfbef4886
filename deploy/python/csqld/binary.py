"""Runs the wheel's own binary: as the command `csqld`, or as the daemon of one connection."""

import json
import os
import signal
import socket
import ssl
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from csqld.errors import OperationalError, error_from

BINARY = Path(__file__).parent / "bin" / "csqld"
SECONDS_TO_STOP = 30


def _environment() -> dict[str, str]:
    # This interpreter has the packages that embed text.
    defaults = {"CSQLD_PYTHON": sys.executable}
    # The wheel's OpenSSL knows only where Debian keeps its certificates.
    if certificates := ssl.get_default_verify_paths().cafile:
        defaults["SSL_CERT_FILE"] = certificates
    # The loader finds the wheel's libraries through /proc, which a bare root may lack.
    if not Path("/proc/self/exe").exists():
        defaults["LD_ORIGIN_PATH"] = str(BINARY.parent)
    return defaults | dict(os.environ)


def main() -> None:
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.execve(BINARY, ["csqld", *sys.argv[1:]], _environment())


def _flags(options: Mapping[str, object]) -> list[str]:
    flags = []
    for name, given in options.items():
        flag = "--" + name.replace("_", "-")
        for value in given if isinstance(given, list | tuple) else [given]:
            if value:
                flags.append(flag if value is True else f"{flag}={value}")
    return flags


class PrivateDaemon:
    """It stops when its input closes, so it cannot outlive this process however that ends."""

    def __init__(self, options: Mapping[str, object]) -> None:
        self._owner = os.getpid()
        self._lifeline, theirs = socket.socketpair()
        self._lifeline.settimeout(None)
        environment = _environment()
        # Other users can see a command line, and the URL may hold a password.
        if (url := str(options.get("postgres") or "")) and not url.startswith("env:"):
            environment["CSQLD_POSTGRES_URL"] = url
            options = {**options, "postgres": "env:CSQLD_POSTGRES_URL"}
        with theirs:
            # In a session of its own, it survives the Ctrl-C that interrupts one query.
            self._process = subprocess.Popen(
                [BINARY, "serve", "--private", *_flags(options)],
                stdin=theirs.fileno(),
                stdout=theirs.fileno(),
                env=environment,
                start_new_session=True,
            )
        try:
            self.url, self.token = self._read_greeting()
        except BaseException:
            self.stop()
            raise

    def _read_greeting(self) -> tuple[str, str]:
        with self._lifeline.makefile("rb") as lines:
            line = lines.readline()
        if not line:
            raise OperationalError("the daemon ended as it started; its standard error says why")
        greeting = json.loads(line)
        if "error" in greeting:
            raise error_from(greeting["error"])
        return greeting["url"], greeting["token"]

    def stop(self) -> None:
        with self._lifeline:
            if os.getpid() != self._owner:
                return
            # Closing would not do, as a forked child may hold a copy.
            with suppress(OSError):
                self._lifeline.shutdown(socket.SHUT_RDWR)
        try:
            self._process.wait(SECONDS_TO_STOP)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
