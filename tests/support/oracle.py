"""Answers a query the slow and obvious way: every row in one list, and every row tested."""

import operator
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from tests.support.http_client import Json, JsonObject
from tests.support.sql import (
    Aggregate,
    Comparison,
    Condition,
    Junction,
    Not,
    Select,
    SortKey,
    Subquery,
)

Rows: TypeAlias = list[JsonObject]
Collections: TypeAlias = Mapping[str, Sequence[JsonObject]]

BOOLEAN, NUMBER, STRING, ARRAY, OBJECT, ABSENT = range(6)
ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def comparable(value: Json) -> tuple[int, Json]:
    """Equal and ordered as ChromaSQL has it. Python alone would hold True to be 1."""
    match value:
        case None:
            return ABSENT, 0
        case bool():
            return BOOLEAN, value
        case int() | float():
            return NUMBER, value
        case str():
            return STRING, value.encode()
        case list():
            return ARRAY, tuple(map(comparable, value))
    return OBJECT, tuple((key, comparable(value[key])) for key in sorted(value))


def _ordered(value: Json, sign: str, bound: Json) -> bool:
    left, right = comparable(value), comparable(bound)
    return left[0] == right[0] and bool(ORDERINGS[sign](left, right))


def _like(text: str, pattern: str, flags: re.RegexFlag) -> bool:
    pieces = [piece.replace(r"\%", "%") for piece in re.split(r"(?<!\\)%", pattern)]
    return re.fullmatch(".*".join(map(re.escape, pieces)), text, flags | re.DOTALL) is not None


def _finds(text: str, regex: str) -> bool:
    """RE2's classes are ASCII, its case folding is not, and its `$` is the very end."""
    flags = re.UNICODE if regex.startswith("(?i)") else re.ASCII
    return re.search(regex.replace("$", r"\Z"), text, flags) is not None


def _passes(value: Json, test: Comparison) -> bool:
    first = test.operands[0] if test.operands else None
    match test.operator, value:
        case "IS NULL", _:
            return value is None
        case "=" | "IN", _:
            return comparable(value) in map(comparable, test.operands)
        case "BETWEEN", _:
            return _ordered(value, ">=", first) and _ordered(value, "<=", test.operands[1])
        case "<" | "<=" | ">" | ">=", _:
            return _ordered(value, test.operator, first)
        case "HAS" | "CONTAINS", list():
            return comparable(first) in map(comparable, value)
        case "CONTAINS", str():
            return isinstance(first, str) and first in value
        case "LIKE", str():
            return _like(value, str(first), re.NOFLAG)
        case "ILIKE", str():
            return _like(value, str(first), re.IGNORECASE)
        case "REGEX", str():
            return _finds(value, str(first))
    return False


def _sorted(rows: Rows, keys: Sequence[SortKey]) -> Rows:
    for key in reversed(keys):
        absent = [row for row in rows if row.get(key.column) is None]
        present = [row for row in rows if row.get(key.column) is not None]
        present.sort(key=lambda row: comparable(row[key.column]), reverse=key.descending)
        rows = absent + present if key.nulls_first else present + absent
    return rows


def _at_most_per_value(rows: Rows, count: int, column: str) -> Rows:
    seen: Counter[Json] = Counter()
    kept = []
    for row in rows:
        value = comparable(row.get(column))
        seen[value] += 1
        if seen[value] <= count:
            kept.append(row)
    return kept


def _aggregate(aggregate: Aggregate, rows: Rows) -> Json:
    if aggregate.column == "*":
        return len(rows)
    values = [row[aggregate.column] for row in rows if row.get(aggregate.column) is not None]
    numbers = [value for value in values if comparable(value)[0] == NUMBER]
    match aggregate.function:
        case "COUNT":
            return len(set(map(comparable, values)) if aggregate.distinct else values)
        case "MIN":
            return min(values, key=comparable, default=None)
        case "MAX":
            return max(values, key=comparable, default=None)
        case "SUM":
            return sum(numbers) if numbers else None
    return sum(numbers) / len(numbers) if numbers else None


def _grouped(rows: Rows, select: Select) -> Rows:
    groups: dict[Json, Rows] = {} if select.columns else {(): []}
    for row in rows:
        groups.setdefault(tuple(comparable(row.get(c)) for c in select.columns), []).append(row)
    return [
        {column: group[0].get(column) for column in select.columns}
        | {each.alias: _aggregate(each, group) for each in select.aggregates}
        for group in groups.values()
    ]


def dot(a: Sequence[float], b: Sequence[float]) -> float:
    return sum(x * y for x, y in zip(a, b, strict=True))


def cosine(a: Sequence[float], b: Sequence[float]) -> float:
    return float(dot(a, b) / (dot(a, a) * dot(b, b)) ** 0.5)


DISTANCES: dict[str, Callable[[Sequence[float], Sequence[float]], float]] = {
    "l2": lambda a, b: dot(a, a) - 2 * dot(a, b) + dot(b, b),
    "ip": lambda a, b: 1 - dot(a, b),
    "cosine": lambda a, b: 1 - cosine(a, b),
}


class Oracle:
    """Compares distances exactly, so vectors should be of small whole numbers."""

    def __init__(self, tables: Mapping[str, Collections], space: str = "l2") -> None:
        self._distance = DISTANCES[space]
        self._tables = {
            table: _sorted(
                [
                    {**row["metadata"], **row, "_collection": name}
                    for name, rows in collections.items()
                    for row in rows
                ],
                [SortKey("id"), SortKey("_collection")],
            )
            for table, collections in tables.items()
        }

    def answer(self, select: Select) -> Rows:
        rows = self._filtered(self._tables[select.table], select.where)
        if not select.search:
            return self._shaped(rows, select)
        vectors = select.search.vectors
        return [
            row | ({"query_index": index} if len(vectors) > 1 else {})
            for index, vector in enumerate(vectors)
            for row in self._shaped(self._nearest(rows, vector, select), select)
        ]

    def fault_in(self, got: Rows, select: Select) -> str | None:
        """Says how `got` is wrong, if it is. Where no order is promised, any will do."""
        expected = self.answer(select)
        grouped = select.aggregates or select.distinct
        if select.order or (select.search and not grouped):
            right = comparable(got) == comparable(expected)
        else:
            uncut = self.answer(replace(select, limit=None, offset=0))
            surplus = Counter(map(comparable, got)) - Counter(map(comparable, uncut))
            right = len(got) == len(expected) and not surplus
        return None if right else _difference(select, got, expected)

    def _filtered(self, rows: Iterable[JsonObject], condition: Condition | None) -> Rows:
        test = self._test_for(condition or Junction("AND", ()))
        return [row for row in rows if test(row)]

    def _test_for(self, condition: Condition) -> Callable[[JsonObject], bool]:
        match condition:
            case Comparison(column, negated=negated):
                return lambda row: _passes(row.get(column), condition) != negated
            case Not(term):
                inner = self._test_for(term)
                return lambda row: not inner(row)
            case Junction(word, terms):
                tests = [self._test_for(term) for term in terms]
                return lambda row: (all if word == "AND" else any)(test(row) for test in tests)
            case Subquery(column, child, negated=negated):
                values = {comparable(row[child.columns[0]]) for row in self.answer(child)}
                keys = {value for value in values if value[0] < ARRAY}
                return lambda row: (comparable(row.get(column)) in keys) != negated

    def _nearest(self, rows: Rows, vector: Sequence[float], select: Select) -> Rows:
        assert select.search
        rows = [row | {"distance": self._distance(vector, row["embedding"])} for row in rows]
        rows.sort(key=lambda row: row["distance"])
        if select.limit_by:
            rows = _at_most_per_value(rows, *select.limit_by)
        reach = 0 if select.limit is None else select.limit + select.offset
        rows = rows[: max(select.search.top_k or 10, reach)]
        threshold = select.search.threshold
        return [row for row in rows if threshold is None or row["distance"] <= threshold]

    def _shaped(self, rows: Rows, select: Select) -> Rows:
        if select.aggregates or select.distinct:
            rows = self._filtered(_grouped(rows, select), select.having)
        rows = _sorted(rows, select.order)
        if select.limit_by and not select.search:
            rows = _at_most_per_value(rows, *select.limit_by)
        names = [*select.columns, *(each.alias for each in select.aggregates)]
        page = rows[select.offset :][: select.limit]
        return [{name: row.get(name) for name in names} for row in page]


def _difference(select: Select, got: Rows, expected: Rows) -> str:
    def only_in(rows: Rows, others: Rows) -> Rows:
        known = set(map(comparable, others))
        return [row for row in rows if comparable(row) not in known][:3]

    return (
        f"{str(select)!r}\n  gave {len(got)} rows for {len(expected)}, starting {got[:2]}"
        f"\n  surplus: {only_in(got, expected)}\n  missing: {only_in(expected, got)}"
    )


def expect_none(faults: Iterable[str | None]) -> None:
    if found := sorted(filter(None, faults), key=len):
        raise AssertionError(f"{len(found)} wrong answers, such as:\n" + "\n".join(found[:4]))
