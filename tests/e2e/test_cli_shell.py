"""The shell of `csqld query`, and its progress bar, through a pseudo-terminal."""

import os
import pty
import select
import subprocess
import termios
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.daemon import Daemon
from tests.support.process import PATIENCE_SECONDS
from tests.support.proxy import Call, Response, running_proxy

PROMPT = "csqld> "
CONTINUATION = "...> "
UP, CTRL_C, CTRL_D = "\x1b[A", "\x03", "\x04"


class Terminal:
    def __init__(self, descriptor: int, process: subprocess.Popen[bytes]) -> None:
        self.descriptor = descriptor
        self.process = process
        self.unread = b""

    def type(self, keys: str) -> None:
        os.write(self.descriptor, keys.encode())

    def read_until(self, text: str) -> str:
        """Returns what was shown before `text`."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while text.encode() not in self.unread:
            assert time.monotonic() < deadline, f"{text!r} is not in {self.unread!r}"
            if select.select([self.descriptor], [], [], 0.1)[0]:
                self.unread += os.read(self.descriptor, 65536)
        before, _, self.unread = self.unread.partition(text.encode())
        return before.decode()

    def enter(self, keys: str, prompt: str = PROMPT) -> str:
        """Types a line, and returns what is shown between it and the next prompt."""
        self.type(keys + "\r")
        self.read_until("\n")
        return self.read_until(prompt)


@contextmanager
def terminal(csqld: Path, url: str, history: Path, *arguments: str) -> Iterator[Terminal]:
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 200))
    process = subprocess.Popen(
        # Ctrl-C reaches only a process whose controlling terminal this is.
        ["setsid", "--ctty", csqld, "query", "--url", url, *arguments],
        stdin=theirs,
        stdout=theirs,
        stderr=theirs,
        env={**os.environ, "TERM": "xterm", "LC_ALL": "C", "CSQLD_HISTORY": str(history)},
    )
    try:
        yield Terminal(ours, process)
    finally:
        process.kill()
        process.wait()
        os.close(ours)
        os.close(theirs)


@pytest.fixture
def history(tmp_path: Path) -> Path:
    return tmp_path / "state" / "history"


@pytest.fixture
def shell(csqld: Path, demo: Daemon, history: Path) -> Iterator[Terminal]:
    with terminal(csqld, demo.http.url, history) as opened:
        opened.read_until(PROMPT)
        yield opened


def test_a_statement_takes_several_lines(shell: Terminal) -> None:
    shell.enter("SELECT id FROM sap_data", CONTINUATION)
    shell.enter("WHERE id != ';", CONTINUATION)
    assert "3 rows" in shell.enter("' LIMIT 3;")
    shell.type(CTRL_D)
    assert shell.process.wait(PATIENCE_SECONDS) == 0


def test_an_error_does_not_end_the_shell(shell: Terminal) -> None:
    shown = shell.enter("SELECT 'é' FORM sap_data;")
    assert "1 | SELECT 'é' FORM sap_data;" in shown
    assert "^" in shown
    shell.enter("\\format csv")
    assert "name,collections" in shell.enter("SHOW TABLES;")


def test_ctrl_c_drops_what_is_typed(shell: Terminal) -> None:
    for _ in range(20):  # at once after the prompt, where a signal could be missed
        shell.enter("SELECT nonsense", CONTINUATION)
        shell.type("more" + CTRL_C)
        shell.read_until(PROMPT)
    assert "sap_data" in shell.enter("SHOW TABLES;")


def test_completes_keywords_tables_and_keys(shell: Terminal) -> None:
    shown = shell.enter("SEL\tid FRO\tsap\tWHERE metadata.chan\t?;")
    assert "1 | SELECT id FROM sap_data WHERE metadata.changed_on ?;" in shown
    shell.type("SHOW \t")
    assert "COLLECTIONS" in shell.read_until("TABLES")


def test_history_outlives_the_shell(
    csqld: Path, demo: Daemon, shell: Terminal, history: Path
) -> None:
    shell.enter("SELECT id FROM sap_data", CONTINUATION)
    shell.enter("LIMIT 4;")
    assert history.stat().st_mode & 0o077 == 0
    with terminal(csqld, demo.http.url, history) as later:
        later.read_until(PROMPT)
        assert "4 rows" in later.enter(UP)


def test_ctrl_c_cancels_a_statement(csqld: Path, history: Path) -> None:
    asked, released = threading.Event(), threading.Event()

    def answer(call: Call) -> Response:
        if call.body["query"] == "SELECT slow":
            asked.set()
            released.wait(PATIENCE_SECONDS)
        return Response.of({"rows": []})

    with (
        running_proxy(None) as fake,
        fake.intercepting(answer),
        terminal(csqld, fake.url, history) as shell,
    ):
        shell.read_until(PROMPT)
        shell.type("SELECT slow;\r")
        assert asked.wait(PATIENCE_SECONDS)
        shell.type(CTRL_C)
        assert "interrupted" in shell.read_until(PROMPT)
        assert fake.calls[-1].is_abandoned()
        released.set()


def test_a_job_shows_its_progress(csqld: Path, history: Path) -> None:
    job = {"kind": "analyze", "table": "t", "state": "running", "rows_done": 5, "rows_total": 10}
    seen = threading.Event()

    def answer(call: Call) -> Response:
        if call.operation == "jobs":
            return Response.of({"jobs": [job]})
        seen.wait(PATIENCE_SECONDS)
        return Response(200, b"finished\x1b[2J\n")

    with (
        running_proxy(None) as fake,
        fake.intercepting(answer),
        terminal(csqld, fake.url, history, "ANALYZE t") as screen,
    ):
        screen.read_until("Analyzing t [##########----------]  50%")
        seen.set()
        assert screen.read_until("finished\\u001b[2J").endswith("\r\x1b[K")
