"""Random queries of expressions, joins and groupings, each in csqld's dialect and in DuckDB's.

The two differ in one thing: a comparison with a missing value is false here, and null there.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from random import Random

from tests.support.http_client import Json

WORDS = ["", "a", "ab", "Ab", "a_c", "abc", " b ", "Éa", "a/b/c", "12"]
DAYS = [str(date(2023, 11, 28) + timedelta(days)) for days in range(0, 460, 3)]
# The keys of each table, with their kinds and values. Floats are exact in binary.
KEYS: Mapping[str, tuple[str, Sequence[Json]]] = {
    "n": ("int", range(-4, 9)),
    "m": ("int", range(60)),
    "x": ("float", [quarter / 4 for quarter in range(-9, 14)]),
    "w": ("text", WORDS),
    "ref": ("text", [f"r{n}" for n in range(170)]),
    "day": ("date", DAYS),
    "ok": ("bool", [True, False]),
}
KINDS = ["int", "float", "text", "date", "bool"]
TABLES = {"big": 330, "small": 130}

# Each form is ours, then DuckDB's where that differs. <kind> stands for an expression.
FORMS: Mapping[str, Sequence[str]] = {
    "int": [
        *("(<int> + <int>)", "(<int> - <int>)", "(<int> * <small>)", "(- <int>)", "abs(<int>)"),
        *("(<int> % <int>) => ({0} % nullif({1}, 0))", "length(<text>)", "instr(<text>, <text>)"),
        *("CAST(<float> AS BIGINT) => CAST({0}::DOUBLE AS BIGINT)", "round(<int>, -1)"),
        "EXTRACT(year FROM <date>)",
        *(f"date_part('{unit}', <date>)" for unit in ("month", "day", "dow", "week", "quarter")),
        "(<date>::DATE - <date>)",
    ],
    "float": [
        *("(<float> + <int>)", "(<float> * <float>)", "(<int> - <float>)", "abs(<float>)"),
        *("(<int> / 4)", "(<float> / -2)", "floor(<float>)", "ceil(<float>)", "round(<float>)"),
        *("<int>::DOUBLE", "power(<small>, 2)", "epoch(<date>)", "round(<float>, 1)"),
        "(<int> / <power>) => ({0} / nullif({1}, 0))",
    ],
    "text": [
        *("lower(<text>)", "upper(<text>)", "trim(<text>)", "ltrim(<text>, 'a')", "rtrim(<text>)"),
        *("(<text> || <text>)", "concat(<text>, <int>)", "<int>::TEXT", "left(<text>, <small>)"),
        *("substr(<text>, <small>, <small>)", "substr(<text>, 1, 2)", "substring(<text>, <small>)"),
        *("replace(<text>, <text>, '-')", "split_part(<text>, '/', <small>)"),
        *("regexp_extract(<text>, '(.)b', 1)", "right(<text>, <small>)"),
    ],
    "date": [
        *(
            f"date_trunc('{unit}', <date>) => date_trunc('{unit}', {{0}})::DATE"
            for unit in ("year", "quarter", "month", "week")
        ),
        *(
            f"(<date> {step}) => ({{0}} {step})::DATE"
            for step in ("+ INTERVAL '1 month'", "- INTERVAL '7 days'", "- INTERVAL 1 YEAR")
        ),
        "(<date>::DATE + <small>) => ({0} + {1}::INT)",
    ],
    "bool": ["(<test>)"],
}
ANY_KIND = [
    *("coalesce(<*>, <*>)", "nullif(<*>, <*>)", "least(<*>, <*>)", "greatest(<*>, <*>)"),
    *(
        "CASE WHEN <test> THEN <*> END",
        "CASE WHEN <test> THEN <*> WHEN <test> THEN <*> ELSE <*> END",
    ),
    "CASE <int> WHEN 1 THEN <*> WHEN <int> THEN <*> END",
]
COMPARISONS = [
    *(f"<*> {sign} <*>" for sign in ("=", "<", "<=", ">", ">=")),
    *(f"<*> {sign} <=>" for sign in ("=", "=", "<", "<=", ">", ">=")),
    *("<=> < <*>", "<*> BETWEEN <=> AND <=>", "<*> IN (<=>, <=>, <*>)", "<*> IS NULL"),
    *("<*> != <*> => NOT coalesce({0} = {1}, false)", "<*> IS DISTINCT FROM <*>"),
]
OTHER_TESTS = [
    *("(<bool> AND TRUE)", "<bool> IS FALSE", "<bool> IS NOT TRUE", "starts_with(<text>, 'a')"),
    *("<text> LIKE 'a_%' ESCAPE '!'", "<text> ILIKE '%!_c' ESCAPE '!'", "<int> < <float>"),
    "<text> CONTAINS <text> => contains({0}, {1})",
]


@dataclass(frozen=True)
class Twin:
    ours: str
    duck: str

    @staticmethod
    def of(form: str, *parts: "Twin | str") -> "Twin":
        ours, _, duck = form.partition(" => ")
        twins = [part if isinstance(part, Twin) else Twin(part, part) for part in parts]
        return Twin(
            ours.format(*(twin.ours for twin in twins)),
            (duck or ours).format(*(twin.duck for twin in twins)),
        )

    @staticmethod
    def list(parts: Sequence["Twin"], separator: str = ", ") -> "Twin":
        return Twin.of(separator.join(["{}"] * len(parts)), *parts)


# The columns in sight, by kind.
Sight = Mapping[str, Sequence[str]]


def columns_of(alias: str) -> Sight:
    sight = {
        kind: [f"{alias}.{k}" for k, (own, _) in KEYS.items() if own == kind] for kind in KINDS
    }
    return {**sight, "text": [*sight["text"], f"{alias}.id"]}


def both(first: Sight, second: Sight) -> Sight:
    return {kind: [*first[kind], *second[kind]] for kind in KINDS}


class TwinMaker:
    def __init__(self, random: Random) -> None:
        self.random = random
        self.aliases = 0

    def alias(self) -> str:
        self.aliases += 1
        return f"t{self.aliases}"

    def literal(self, kind: str) -> Twin:
        value = self.random.choice(next(values for own, values in KEYS.values() if own == kind))
        if kind == "date":
            day = self.random.choice([value, f"{value[:8]}01", f"{value[:5]}01-01"])
            return Twin(self.random.choice(["DATE ", ""]) + f"'{day}'", f"DATE '{day}'")
        text = f"'{value}'" if kind == "text" else f"({value})"
        return Twin(text, text + {"float": "::DOUBLE", "int": "::BIGINT"}.get(kind, ""))

    def fill(self, form: str, kind: str, sight: Sight, depth: int) -> Twin:
        makers: dict[str, Callable[[], Twin]] = {
            "<*>": lambda: self.value(kind, sight, depth),
            "<=>": lambda: self.literal(kind),
            "<test>": lambda: self.test(sight, depth),
            "<small>": lambda: Twin.of(str(self.random.randint(-2, 3))),
            "<power>": lambda: Twin.of(str(self.random.choice([0, 1, -2, 8]))),
            **{f"<{each}>": partial(self.value, each, sight, depth) for each in KINDS},
        }
        ours, arrow, duck = form.partition(" => ")
        parts = []
        while places := [(ours.find(hole), hole) for hole in makers if hole in ours]:
            hole = min(places)[1]
            ours = ours.replace(hole, "{}", 1)
            parts.append(makers[hole]())
        return Twin.of(ours + arrow + duck, *parts)

    def value(self, kind: str, sight: Sight, depth: int) -> Twin:
        draw = self.random.random()
        if depth > 0 and draw < 0.6:
            return self.fill(self.random.choice(FORMS[kind]), kind, sight, depth - 1)
        if depth > 0 and draw < 0.75:
            return self.fill(self.random.choice(ANY_KIND), kind, sight, depth - 1)
        if depth > 1 and draw < 0.78:
            alias = self.alias()
            inner = columns_of(alias)
            form = f"(SELECT MAX({{}}) FROM small {alias} WHERE {{}})"
            return Twin.of(form, self.value(kind, inner, 1), self.test(inner, 1))
        # A half that is written out rounds otherwise than a stored one, in both dialects.
        if sight[kind] and (kind == "float" or self.random.random() < 0.9):
            return Twin.of(self.random.choice(sight[kind]))
        return Twin.of("({} + 0)", self.literal(kind)) if kind == "float" else self.literal(kind)

    def test(self, sight: Sight, depth: int) -> Twin:
        draw = self.random.random()
        if depth > 0 and draw < 0.3:
            form = self.random.choice(["({} AND {})", "({} OR {})", "({} OR NOT {})"])
            return Twin.of(form, self.test(sight, depth - 1), self.test(sight, depth - 1))
        if depth > 0 and draw < 0.4:
            return Twin.of("(NOT {})", self.test(sight, depth))
        if depth > 1 and draw < 0.5:
            return self.membership(sight)
        form = self.random.choice(COMPARISONS if draw < 0.9 else OTHER_TESTS)
        test = self.fill(form, self.random.choice(KINDS[:4]), sight, max(0, depth - 1))
        return Twin.of("{} => coalesce({}, false)", test)

    def membership(self, sight: Sight) -> Twin:
        alias, kind = self.alias(), self.random.choice(KINDS[:4])
        inner = columns_of(alias)
        source = f"FROM {self.random.choice(list(TABLES))} {alias}"
        key, narrow = self.value(kind, inner, self.random.randint(0, 1)), self.test(inner, 1)
        if self.random.random() < 0.4 and sight[kind]:
            form = f"EXISTS (SELECT 1 {source} WHERE {{}} = {{}} AND {{}})"
            return Twin.of(form, *map(self.random.choice, (inner[kind], sight[kind])), narrow)
        form = f"{{}} IN (SELECT {{}} {source} WHERE {{}})"
        return Twin.of(
            f"{form} => coalesce({form}, false)", self.value(kind, sight, 1), key, narrow
        )

    def source(self, depth: int) -> tuple[Twin, Sight]:
        alias = self.alias()
        if depth == 0 or self.random.random() < 0.65:
            return Twin.of(f"{self.random.choice(list(TABLES))} {alias}"), columns_of(alias)
        if self.random.random() < 0.25:
            inner = self.alias()
            form = f"(SELECT * FROM small {inner} WHERE {{}}) {alias}"
            return Twin.of(form, self.test(columns_of(inner), 1)), columns_of(alias)
        derived = Twin.of(f"({{}}) {alias}", self.query(KINDS, depth - 1))
        return derived, {kind: [f"{alias}.c{n}"] for n, kind in enumerate(KINDS)}

    def tie(self, left: Sight, right: Sight) -> Twin:
        kind = self.random.choice(["int", "text", "text", "date"])
        wrap = {"int": "{} + 1", "text": "lower({})", "date": "{}"}[kind]
        # The last columns of a kind have many values, so that joins stay small.
        sides = [
            self.random.choice(sight[kind][-2 if kind == "text" else -1 :])
            for sight in (left, right)
        ]
        spelt = [wrap.format(side) if self.random.random() < 0.15 else side for side in sides]
        return Twin.of(" = ".join(self.random.sample(spelt, 2)))

    def joins(self, sight: Sight, count: int, depth: int) -> tuple[Twin, Sight]:
        joined = Twin.of("")
        for _ in range(count):
            source, own = self.source(depth)
            terms = [self.tie(sight, own) for _ in range(self.random.choice([1, 1, 1, 2]))]
            sight = both(sight, own)
            if self.random.random() < 0.4:
                terms.append(self.test(self.random.choice([own, sight]), 1))
            form = f"{{}} {self.random.choice(['JOIN', 'LEFT JOIN'])} {{}} ON {{}}"
            joined = Twin.of(form, joined, source, Twin.list(terms, " AND "))
        return joined, sight

    def aggregate(self, kind: str, sight: Sight) -> Twin:
        forms = ["MIN(<*>)", "MAX(<*>)", "MAX(<*>) FILTER (WHERE <test>)"]
        if kind == "int":
            forms += [
                "COUNT(*)",
                "COUNT(DISTINCT <text>)",
                "SUM(<int>)",
                "COUNT(<date>) - COUNT(*)",
            ]
        if kind == "float":
            forms += ["SUM(<int> / 2)", "floor(AVG(<int>) + 0.001)"]
        return self.fill(self.random.choice(forms), kind, sight, 1)

    def select(self, kinds: Sequence[str], depth: int) -> Twin:
        source, sight = self.source(depth)
        joins, sight = self.joins(sight, self.random.choice([0, 0, 1, 1, 2][: 4 + depth]), depth)
        items = [self.value(kind, sight, self.random.choice([0, 0, 2])) for kind in kinds]
        tail = Twin.of("")
        if self.random.random() < 0.35:
            keys = [n for n in range(len(kinds)) if self.random.random() < 0.4]
            keys = [n for n in keys if "." in items[n].ours and "SELECT" not in items[n].ours]
            items = [
                item if n in keys else self.aggregate(kinds[n], sight)
                for n, item in enumerate(items)
            ]
            if keys:
                spelt = [self.random.choice([Twin.of(str(n + 1)), items[n]]) for n in keys]
                having = self.random.choice(["", " HAVING COUNT(*) > 1"])
                tail = Twin.of(f" GROUP BY {{}}{having}", Twin.list(spelt))
        where = Twin.of(" WHERE {}", self.test(sight, self.random.randint(1, 3)))
        return Twin.of(
            f"SELECT {self.random.choice(['', '', '', 'DISTINCT '])}{{}} FROM {{}}{{}}{{}}{{}}",
            Twin.list([Twin.of(f"{{}} AS c{n}", item) for n, item in enumerate(items)]),
            *(source, joins, where if self.random.random() < 0.75 else "", tail),
        )

    def ordered(self, query: Twin, columns: int) -> Twin:
        """Every column is a key, so that which rows come first is settled."""
        ways = ["", " DESC", " NULLS FIRST"]
        keys = [
            f"{n + 1}{self.random.choice(ways)}"
            for n in self.random.sample(range(columns), columns)
        ]
        limit = f"LIMIT {self.random.choice([1, 7, 40])} OFFSET {self.random.choice([0, 0, 2])}"
        return Twin.of(f"{{}} ORDER BY {', '.join(keys)} {limit}", query)

    def query(self, kinds: Sequence[str], depth: int) -> Twin:
        query = self.select(kinds, depth)
        while self.random.random() < 0.15:
            form = self.random.choice(["{} UNION {}", "{} UNION ALL {}"])
            query = Twin.of(form, query, self.select(kinds, 0))
        return self.ordered(query, len(kinds)) if self.random.random() < 0.25 else query

    def statement(self) -> Twin:
        kinds = self.random.choices(KINDS, k=self.random.randint(1, 3))
        if self.random.random() < 0.9:
            return self.query(kinds, 1)
        sight = {kind: [f"a.c{n}", f"b.c{n}"] for n, kind in enumerate(KINDS)}
        form = (
            "WITH named AS ({}) SELECT a.c0, b.c2 FROM named a JOIN Named b ON a.c3 = b.c3 WHERE {}"
        )
        return Twin.of(form, self.ordered(self.select(KINDS, 0), len(KINDS)), self.test(sight, 1))

    def search(self) -> Twin:
        """DuckDB has each row's vector as the columns vx and vy."""
        first = columns_of("s")
        joins, sight = self.joins(first, self.random.choice([1, 1, 2]), self.random.randint(0, 1))
        x, y, k = (
            self.random.randint(-9, 9),
            self.random.randint(-9, 9),
            self.random.choice([1, 5, 30]),
        )
        distance = f"power(s.vx - ({x}), 2) + power(s.vy - ({y}), 2)"
        rows = Twin.of("FROM big s{} WHERE {}", joins, self.test(sight, 2))
        quota = self.random.choice(["", "", "s.n"])
        best = (
            f"QUALIFY row_number() OVER (PARTITION BY {quota} ORDER BY d, id) <= 2" if quota else ""
        )
        return Twin.of(
            f"SELECT s.id, {{0}}, distance {{1}} USING EMBEDDING (VECTOR [{x}, {y}]) TOPK {k}"
            f"{quota and f' LIMIT 2 BY {quota}'} => "
            f"SELECT s.id, {{0}}, {distance} {{1}} AND s.id IN (SELECT id FROM "
            f"(SELECT DISTINCT s.id, s.n, {distance} AS d {{1}}) s {best} "
            f"ORDER BY d, id LIMIT {k})",
            Twin.of("{} AS c", self.random.choice(sight["text"])),
            rows,
        )
