"""The DB-API cursor, which holds only the next few rows of a large answer."""

import itertools
import re
import sys
import warnings
from collections import deque
from collections.abc import Generator, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from csqld.errors import Error, InterfaceError, ProgrammingError, Warning

if TYPE_CHECKING:
    from csqld.connection import Connection

Row = tuple[Any, ...]
Column = tuple[str, None, None, None, None, None, None]

# Most answers are then whole, with their errors and warnings, when `execute` returns.
ROWS_READ_AHEAD = 1000
_WRITE = re.compile(r"(?:\s|--.*\n|/\*(?:[^*]|\*(?!/))*\*/)*(?:INSERT|UPDATE|DELETE)\b", re.I)


def warn_caller(message: str) -> None:
    """Blames the nearest line outside the libraries that pass queries on."""
    frame, level = sys._getframe(), 1
    libraries = ("csqld", "pandas", "langchain_core")
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in libraries:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, Warning, stacklevel=level)


class Cursor:
    def __init__(self, connection: "Connection") -> None:
        self.connection = connection
        self.arraysize = 1
        self._is_closed = False
        self._lines: Generator[Any, None, None] | None = None
        self._reset()

    def _reset(self) -> None:
        if self._lines is not None:
            self._lines.close()
        self._lines = None
        self._rows: deque[Row] = deque()
        self._failure: Error | None = None
        self.description: list[Column] | None = None
        self.rowcount = -1
        self.warnings: list[str] = []

    def execute(self, operation: str, parameters: Mapping[str, Any] | None = None) -> "Cursor":
        self._require_open()
        if not isinstance(parameters, Mapping | None) and len(parameters) > 0:
            raise ProgrammingError("parameters go by name: write :name, and give a dict")
        self._reset()
        self._lines = self.connection._ask(operation, parameters or {})
        self._read_ahead()
        if _WRITE.match(operation):
            self.rowcount = self._rows[0][0]
            self.connection._has_written = True
        return self

    def executemany(self, operation: str, many: Iterable[Mapping[str, Any]]) -> "Cursor":
        self._reset()
        self.rowcount = sum(self.execute(operation, parameters).rowcount for parameters in many)
        return self

    def fetchone(self) -> Row | None:
        self._require_open()
        # What is left must never pass for the whole answer.
        if self._failure:
            raise self._failure
        if self.description is None:
            raise ProgrammingError("no statement has been executed")
        if not self._rows:
            self._read_ahead()
        return self._rows.popleft() if self._rows else None

    def fetchmany(self, size: int | None = None) -> list[Row]:
        return list(itertools.islice(self, self.arraysize if size is None else size))

    def fetchall(self) -> list[Row]:
        return list(self)

    def close(self) -> None:
        self._is_closed = True
        if self._lines is not None:
            self._lines.close()

    def setinputsizes(self, sizes: object) -> None:
        """DB-API lets it do nothing."""

    def setoutputsize(self, size: object, column: object = None) -> None:
        """DB-API lets it do nothing."""

    def __iter__(self) -> "Cursor":
        return self

    def __next__(self) -> Row:
        if (row := self.fetchone()) is None:
            raise StopIteration
        return row

    def __enter__(self) -> "Cursor":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _require_open(self) -> None:
        if self._is_closed or self.connection.closed:
            raise InterfaceError("the cursor, or its connection, is closed")

    def _read_ahead(self) -> None:
        known = len(self.warnings)
        try:
            for line in self._lines or ():
                if isinstance(line, dict):
                    self._note(line)
                    continue
                self._rows.append(tuple(line))
                if len(self._rows) > ROWS_READ_AHEAD:
                    break
        except BaseException as error:
            self._failure = error if isinstance(error, Error) else InterfaceError("interrupted")
            raise
        for message in self.warnings[known:]:
            warn_caller(message)

    def _note(self, line: dict[str, Any]) -> None:
        if "plan" in line:
            line |= {"columns": ["plan"], "row_count": 1}
            self._rows.append((line["plan"],))
        if "columns" in line:
            self.description = [
                (name, None, None, None, None, None, None) for name in line["columns"]
            ]
        self.rowcount = line.get("row_count", self.rowcount)
        self.warnings += [each for each in line.get("warnings", ()) if each not in self.warnings]
