"""The exceptions that DB-API 2.0 names, and which of them each of the daemon's errors is."""

from collections.abc import Mapping
from typing import Any


class Warning(UserWarning):
    """A statement ran, but may not mean what was intended."""


class Error(Exception):
    """`code` is the daemon's own, such as "unknown_table", if the error is."""

    code: str | None = None


class InterfaceError(Error):
    pass


class DatabaseError(Error):
    pass


class DataError(DatabaseError):
    pass


class OperationalError(DatabaseError):
    pass


class IntegrityError(DatabaseError):
    pass


class InternalError(DatabaseError):
    pass


class ProgrammingError(DatabaseError):
    pass


class NotSupportedError(DatabaseError):
    pass


_KINDS: dict[str, type[Error]] = {
    "syntax_error": ProgrammingError,
    "invalid_query": ProgrammingError,
    "invalid_request": ProgrammingError,
    "invalid_config": ProgrammingError,
    "unknown_table": ProgrammingError,
    "forbidden": ProgrammingError,
    "invalid_row": DataError,
    "limit_exceeded": DataError,
    "body_too_large": DataError,
    "internal": InternalError,
}


def error_from(report: Mapping[str, Any]) -> Error:
    message = report["message"]
    if "column" in report:
        message += f" (line {report['line']}, column {report['column']})"
    error = _KINDS.get(report["code"], OperationalError)(message)
    error.code = report["code"]
    return error
