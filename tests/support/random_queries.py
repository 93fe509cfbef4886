"""Seeded queries over the tables of random_tables."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from random import Random

from tests.support.http_client import Json
from tests.support.oracle import ARRAY, NUMBER, STRING, Collections, comparable
from tests.support.random_tables import PHRASES, VALUES, random_vector
from tests.support.sql import (
    Aggregate,
    Comparison,
    Condition,
    Junction,
    Not,
    Search,
    Select,
    SortKey,
    Subquery,
)

# These pick other tables and queries, and multiply the number of queries.
SEED = os.environ.get("CSQLD_SEED", "0")
ROUNDS = int(os.environ.get("CSQLD_ROUNDS", "1"))

TEXT_COLUMNS = ["document", "document", "document", "word", "word", "code", "mixed", "id"]

FRAGMENTS = ["", "a", "b", "ab", "beta", "BETA", "_", "%", ".", "\0", "é", "(y)[", "\n", "😀", "'"]
LIKE_PATTERNS = [
    *("", "%", "a%", "ab%", "ab1%", "é%", "%a", "%beta%", "a_c", r"a\%c", r"%\%%", "a%c", "a.c"),
    *("alpha%beta%", "ALPHA%", "%CAFÉ", "%É%", "kelvin", "%\n%", "a\0%", "alpha", "%[z]*%"),
]
REGEXES = [
    *("", "^a", "a$", "^$", r"\d", r"\D\D", r"^\w+$", r"\W", r"\s", r"\bbeta\b", r"caf\b", "a.c"),
    *(
        "a.b",
        "(?s)beta.alpha",
        "(?i)alpha b",
        "(?i)É",
        "(?i)^k",
        "[^a-z ]",
        "^.$",
        "a|😀",
        "b{1,2}e",
    ),
    *(r"\x00", r"[\d%]", r"\(y\)", "^(ab|é)1[0-4]?$", r"\S+ \S+ "),
]


class QueryMaker:
    def __init__(
        self,
        random: Random,
        tables: Mapping[str, Collections],
        values: Mapping[str, Sequence[Json]] = VALUES,
    ) -> None:
        """`values` has at least the keys of VALUES, each with values to compare it with."""
        self._random = random
        self._keys = list(values)
        self._columns = [*values, "id", "document", "_collection"]
        others = [key for key in values if key not in VALUES]
        self._text_columns = TEXT_COLUMNS + others
        self._array_columns = ["tags", "mixed", *others]
        self._tables = list(tables)
        rows = [row for table in tables.values() for rows in table.values() for row in rows]
        self._values: dict[str, list[Json]] = {
            "id": [row["id"] for row in rows],
            "document": PHRASES,
            "_collection": [name for table in tables.values() for name in table],
        }
        for key in self._keys:
            stored = [row["metadata"][key] for row in rows if key in row["metadata"]]
            step = 1 + len(values[key]) // 200
            self._values[key] = [*values[key][::step], *stored[: len(values[key])]]

    def scan(self) -> Select:
        select = Select(self._table(), self._outputs(), where=self.condition(3))
        return self._paged(select) if self._chance(0.15) else select

    def sorted_scan(self) -> Select:
        select = Select(self._table(), self._outputs(), where=self._maybe_condition())
        return self._paged(replace(select, order=self._order(), limit_by=self._maybe_limit_by()))

    def search(self) -> Select:
        random = self._random
        search = Search(
            tuple(random_vector(random) for _ in range(random.choice([1, 1, 1, 2]))),
            top_k=random.choice([None, 1, 2, 5, 25]),
            threshold=random.choice([None, None, None, 1, 5.5]),
        )
        select = Select(
            self._table(),
            (*self._outputs(), "distance"),
            where=self._maybe_condition(),
            search=search,
            order=self._order() if self._chance(0.2) else (),
            limit_by=self._maybe_limit_by(),
        )
        return self._paged(select) if self._chance(0.3) else select

    def grouping(self) -> Select:
        random = self._random
        keys = tuple(random.sample(self._columns, random.choice([0, 0, 1, 1, 2])))
        select = Select(self._table(), keys, where=self._maybe_condition())
        if keys and self._chance(0.3):
            select = replace(select, distinct=True)
        else:
            others = [self._aggregate(f"a{n}") for n in range(random.randint(0, 2))]
            select = replace(select, aggregates=(Aggregate("total", "COUNT"), *others))
            if self._chance(0.2):
                select = replace(select, having=Comparison("total", ">", (random.randint(1, 6),)))
        if self._chance(0.15):
            return replace(select, search=Search((random_vector(random),), top_k=12))
        if keys and self._chance(0.5):
            columns = [each.alias for each in select.aggregates[:1]] + list(keys)
            return self._paged(replace(select, order=tuple(map(self._sort_key, columns))))
        return select

    def with_subquery(self) -> Select:
        outer = self._random.choice([self.scan, self.sorted_scan, self.search, self.grouping])()
        return replace(outer, where=self._beside(self._subquery(2)))

    def condition(self, depth: int, column: str | None = None) -> Condition:
        """Often keeps to one column, where merging of ranges and lists can go wrong."""
        random = self._random
        if depth == 0 or self._chance(0.3):
            return self._comparison(column)
        if self._chance(0.2):
            return Not(self.condition(depth - 1, column))
        column = column or random.choice([None, None, random.choice(self._keys)])
        terms = [self.condition(depth - 1, column) for _ in range(random.randint(2, 3))]
        if self._chance(0.2):
            terms = [Junction("AND", (terms[0], term)) for term in terms[1:]] + terms[-1:]
        return Junction(random.choice(["AND", "OR"]), tuple(terms))

    def _chance(self, probability: float) -> bool:
        return self._random.random() < probability

    def _table(self) -> str:
        return self._random.choice(self._tables)

    def _outputs(self) -> tuple[str, ...]:
        extra = self._random.sample(
            [*self._keys, "document", "metadata"], self._random.randint(0, 2)
        )
        return ("id", "_collection", *extra)

    def _maybe_condition(self) -> Condition | None:
        return self.condition(2) if self._chance(0.75) else None

    def _maybe_limit_by(self) -> tuple[int, str] | None:
        limit_by = (self._random.randint(1, 2), self._random.choice(self._columns))
        return limit_by if self._chance(0.2) else None

    def _sort_key(self, column: str) -> SortKey:
        return SortKey(column, self._chance(0.5), self._chance(0.2))

    def _order(self) -> tuple[SortKey, ...]:
        return tuple(
            map(self._sort_key, self._random.sample(self._columns, self._random.randint(1, 2)))
        )

    def _paged(self, select: Select) -> Select:
        limit = self._random.choice([0, 1, 1, 3, 3, 8, 8, 20])
        return replace(select, limit=limit, offset=self._random.choice([0, 0, 0, 1, 6]))

    def _aggregate(self, alias: str) -> Aggregate:
        function = self._random.choice(["COUNT", "COUNT", "MIN", "MAX", "SUM", "AVG"])
        # These keys add up exactly in any order.
        columns = ["small", "mixed", "serial"] if function in ("SUM", "AVG") else self._columns
        distinct = function == "COUNT" and self._chance(0.5)
        return Aggregate(alias, function, self._random.choice(columns), distinct)

    def _operand(self, column: str) -> Json:
        source = self._random.choice(self._keys) if self._chance(0.1) else column
        value = self._random.choice(self._values[source])
        while comparable(value)[0] >= ARRAY:
            value = self._random.choice(value if isinstance(value, list) and value else [0])
        return value

    def _bound(self, column: str, kinds: tuple[int, ...] = (NUMBER, STRING)) -> Json:
        while comparable(value := self._operand(column))[0] not in kinds:
            pass
        return value

    def _comparison(self, column: str | None) -> Comparison:
        random = self._random
        sign = random.choice(["<", "<=", ">", ">="])
        on_text = random.choice(["CONTAINS", "LIKE", "ILIKE", "REGEX"])
        on_array = random.choice(["HAS", "CONTAINS"])
        operator = random.choice(
            ["=", "=", "IN", sign, sign, "BETWEEN", "IS NULL", "text", "array"]
        )
        operands: list[Json] = []
        if operator == "text":
            operator, column = on_text, column or random.choice(self._text_columns)
            choices = {"CONTAINS": FRAGMENTS, "REGEX": REGEXES}.get(operator, LIKE_PATTERNS)
            operands = [random.choice(choices)]
        elif operator == "array":
            operator, column = on_array, column or random.choice(self._array_columns)
            operands = [
                self._operand(column if column not in VALUES and column in self._keys else "tags")
            ]
        column = column or random.choice(self._columns)
        if operator in ("=", "IN"):
            count = 1 if operator == "=" else random.choice([1, 2, 3, 12])
            operands = [self._operand(column) for _ in range(count)]
        elif operator == sign:
            operands = [self._bound(column)]
        elif operator == "BETWEEN":
            low = self._bound(column)
            operands = [low, self._bound(column, (comparable(low)[0],))]
        return Comparison(column, operator, tuple(operands), negated=self._chance(0.25))

    def _beside(self, subquery: Subquery) -> Condition:
        if self._chance(0.25):
            return subquery
        sibling = self._subquery(1) if self._chance(0.25) else self.condition(1)
        joined = Junction(self._random.choice(["AND", "AND", "OR"]), (sibling, subquery))
        return Not(joined) if self._chance(0.15) else joined

    def _subquery(self, depth: int) -> Subquery:
        random = self._random
        column = random.choice([*self._keys, "id", "id"])
        key = random.choice([column, column, column, "mixed"])
        nests = depth > 1 and self._chance(0.25)
        where = self._beside(self._subquery(depth - 1)) if nests else self._maybe_condition()
        child = Select(self._table(), (key,), where=where)
        form = random.choice(["exists", "exists", "list", "distinct", "nearest", "first"])
        if form == "distinct":
            child = replace(child, distinct=True)
        elif form == "nearest":
            child = replace(child, search=Search((random_vector(random),), top_k=4))
        elif form == "first":
            child = replace(child, order=self._order(), limit=4)
        return Subquery(column, child, as_exists=form == "exists", negated=self._chance(0.3))
