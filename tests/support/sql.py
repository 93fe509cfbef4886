"""Queries as data, so that one can be both written as ChromaSQL and answered by the oracle."""

import json
from dataclasses import dataclass
from typing import TypeAlias

from tests.support.http_client import Json


@dataclass(frozen=True)
class Comparison:
    """`operator` is the positive form, such as `<=`, `IN`, `IS NULL` or `LIKE`."""

    column: str
    operator: str
    operands: tuple[Json, ...] = ()
    negated: bool = False


@dataclass(frozen=True)
class Not:
    term: "Condition"


@dataclass(frozen=True)
class Junction:
    word: str
    terms: tuple["Condition", ...]


@dataclass(frozen=True)
class Subquery:
    """`column IN (child)`, or the EXISTS that ties `column` to the child's one output."""

    column: str
    child: "Select"
    as_exists: bool = False
    negated: bool = False


Condition: TypeAlias = Comparison | Not | Junction | Subquery


@dataclass(frozen=True)
class Aggregate:
    alias: str
    function: str
    column: str = "*"
    distinct: bool = False


@dataclass(frozen=True)
class SortKey:
    column: str
    descending: bool = False
    nulls_first: bool = False


@dataclass(frozen=True)
class Search:
    vectors: tuple[tuple[float, ...], ...]  # more than one make a BATCH
    top_k: int | None = None
    threshold: float | None = None
    rerank: str | None = None  # as written; the oracle leaves it to the test


@dataclass(frozen=True)
class Select:
    table: str
    columns: tuple[str, ...] = ("id",)
    aggregates: tuple[Aggregate, ...] = ()  # with these, `columns` are the GROUP BY
    distinct: bool = False
    where: Condition | None = None
    search: Search | None = None
    having: Condition | None = None
    order: tuple[SortKey, ...] = ()
    limit_by: tuple[int, str] | None = None
    limit: int | None = None
    offset: int = 0

    def __str__(self) -> str:
        return _select_text(self, 0)


def literal(value: Json) -> str:
    if not isinstance(value, str):
        return json.dumps(value)
    return "'" + value.replace("\\", "\\\\").replace("'", "''").replace("\0", "\\u0000") + "'"


def _comparison_text(test: Comparison) -> str:
    operands = [literal(operand) for operand in test.operands]
    infix = "NOT " if test.negated else ""
    match test.operator:
        case "IS NULL":
            return f"{test.column} IS {infix}NULL"
        case "IN":
            return f"{test.column} {infix}IN ({', '.join(operands)})"
        case "=":
            return f"{test.column} {'!=' if test.negated else '='} {operands[0]}"
        case "<" | "<=" | ">" | ">=":
            return f"{infix}{test.column} {test.operator} {operands[0]}"
    return f"{test.column} {infix}{test.operator} {' AND '.join(operands)}"


def _condition_text(condition: Condition, depth: int) -> str:
    match condition:
        case Comparison():
            return _comparison_text(condition)
        case Not(term):
            return f"NOT {_condition_text(term, depth)}"
        case Junction(word, terms):
            return "(" + f" {word} ".join(_condition_text(term, depth) for term in terms) + ")"
        case Subquery(column, child, as_exists, negated):
            infix = "NOT " if negated else ""
            if not as_exists:
                return f"{column} {infix}IN ({_select_text(child, depth + 1)})"
            terms_text = [f"t{depth + 1}.{child.columns[0]} = t{depth}.{column}"]
            terms_text += [_condition_text(child.where, depth + 1)] if child.where else []
            source = f"{child.table} AS t{depth + 1}"
            return f"{infix}EXISTS (SELECT 1 FROM {source} WHERE {' AND '.join(terms_text)})"


def _search_text(search: Search) -> list[str]:
    sources = ", ".join(f"VECTOR {list(vector)}" for vector in search.vectors)
    clauses = [f"USING EMBEDDING {'BATCH ' if len(search.vectors) > 1 else ''}({sources})"]
    optional = {
        "TOPK": search.top_k,
        "WITH SCORE THRESHOLD": search.threshold,
        "RERANK BY": search.rerank,
    }
    return clauses + [f"{words} {value}" for words, value in optional.items() if value is not None]


def _select_text(select: Select, depth: int) -> str:
    items = list(select.columns) + [
        f"{each.function}({'DISTINCT ' if each.distinct else ''}{each.column}) AS {each.alias}"
        for each in select.aggregates
    ]
    clauses = ["SELECT DISTINCT" if select.distinct else "SELECT", ", ".join(items)]
    clauses.append(f"FROM {select.table} AS t{depth}")
    if select.where:
        clauses.append(f"WHERE {_condition_text(select.where, depth)}")
    if select.search:
        clauses += _search_text(select.search)
    if select.aggregates and select.columns:
        clauses.append(f"GROUP BY {', '.join(select.columns)}")
    if select.having:
        clauses.append(f"HAVING {_condition_text(select.having, depth)}")
    if select.order:
        keys = [
            key.column + " DESC" * key.descending + " NULLS FIRST" * key.nulls_first
            for key in select.order
        ]
        clauses.append(f"ORDER BY {', '.join(keys)}")
    if select.limit_by:
        clauses.append("LIMIT {} BY {}".format(*select.limit_by))
    if select.limit is not None:
        clauses.append(f"LIMIT {select.limit}")
    if select.offset:
        clauses.append(f"OFFSET {select.offset}")
    return " ".join(clauses)
