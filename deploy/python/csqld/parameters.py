"""Turns a statement and Python's values into the JSON of a request."""

import datetime
import decimal
import json
import re
import uuid
from collections.abc import Mapping
from typing import Any

from csqld.errors import DataError

# Quoted text and comments are matched only to be passed over.
_PARAMETER = re.compile(
    r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`|--[^\n]*|/\*.*?\*/|::"""
    r"|(?P<test>\bIN\s*)?:(?P<name>\w+)",
    re.DOTALL | re.IGNORECASE,
)


def _plain(value: Any) -> Any:  # noqa: ANN401
    """NumPy's and pandas' arrays and numbers, and other collections, as Python's own."""
    if getattr(getattr(value, "dtype", None), "kind", None) == "M":
        if (value != value).any():
            raise ValueError("NaT is no time; give None")
        # Python has no nanoseconds, and would get an integer.
        if str(value.dtype) == "datetime64[ns]":
            value = value.astype("datetime64[us]")
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, tuple | set | frozenset | range) else value


def _as_json(value: object) -> object:
    if isinstance(value, datetime.date | datetime.time):
        if value != value:
            raise ValueError("NaT is no time; give None")
        return value.isoformat()
    if isinstance(value, decimal.Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, uuid.UUID):
        return str(value)
    if (plain := _plain(value)) is not value:
        return plain
    raise TypeError(f"there is no such kind of value as {type(value).__name__}")


def _dumps(value: object) -> str:
    return json.dumps(value, default=_as_json, allow_nan=False)


def _with_timestamps(sql: str, parameters: Mapping[str, object]) -> str:
    """As a plain string, a time would be compared by its bytes with others spelt differently."""

    def typed(match: re.Match[str]) -> str:
        value = _plain(parameters.get(match["name"]))
        if isinstance(value, datetime.datetime):
            return f"{match[0]}::TIMESTAMP"
        times = value if match["test"] and isinstance(value, list) else []
        if times and all(isinstance(each, datetime.datetime) for each in times):
            return "IN (" + ", ".join(f"TIMESTAMP '{each.isoformat()}'" for each in times) + ")"
        return match[0]

    return _PARAMETER.sub(typed, sql) if parameters else sql


def encode_request(request: Mapping[str, Any]) -> bytes:
    encoded = []
    for name, value in request["params"].items():
        try:
            encoded.append(f"{_dumps(str(name))}:{_dumps(value)}")
        except (TypeError, ValueError, OverflowError) as error:
            raise DataError(f"the parameter :{name} cannot be sent: {error}") from None
    others = {key: value for key, value in request.items() if key != "params"}
    others["query"] = _with_timestamps(request["query"], request["params"])
    return (_dumps(others)[:-1] + ',"params":{' + ",".join(encoded) + "}}").encode()
