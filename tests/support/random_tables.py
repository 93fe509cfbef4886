"""Seeded tables of awkward values, partitioned by random rules."""

import itertools
import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random

from tests.support.buckets import bucket_of
from tests.support.chroma import Chroma
from tests.support.http_client import Json, JsonObject
from tests.support.oracle import ARRAY, comparable
from tests.support.postgres import Postgres

SMALL_NUMBERS = [-3, -2, -1.5, -1, -0.5, 0, 0.25, 0.5, 1, 1.0, 1.5, 2, 2.0, 2.5, 3, 7]
HARD_NUMBERS = [
    *(2**53 - 1, 2**53, 2**53 + 1, 2.0**53, -(2**53) - 1, 2**53 + 2),
    *(2**63 - 1, 2**63 - 2, -(2**63), 2.0**63, -(2.0**63), 1e300, -1e300, 5e-324, 1e-9, -0.0, 0),
    *(0.1, 0.1 + 0.2, 0.3, 1 / 3, 10 / 97, 19 / 97, 92 / 97, 123456789.12345679),
]
WORDS = [
    *("", " ", "a", "A", "ab", "abc", "a_c", "a%c", "a.c", "b", "1", "true", "it's", 'say "b"'),
    *("a\0b", "a\0", "\0", "back\\slash", "line\nbreak", "é", "É", "e\u0301", "\uffee", "😀"),
]
PHRASES = [
    *("", "ab", "abc", "a_c and a%c", "Alpha beta 12", "alpha BETA", "beta\nalpha", "alpha\n"),
    *("alpha\0beta 7", "café CAFÉ", "٣ is a digit", "x(y)[z]*+?", "\u212aelvin", "😀 beta", "a\tb"),
]
ARRAYS = [[1, 2], [2.0, 2.5], [0], ["a"], ["a", "ab", ""], ["é", "1"], [True], [True, False]]

# What each key may hold. `serial` and `code` have more values than statistics list one by one.
VALUES: dict[str, Sequence[Json]] = {
    "small": SMALL_NUMBERS,
    "hard": HARD_NUMBERS,
    "word": WORDS,
    "tags": ARRAYS,
    "mixed": [True, False, 0, 1, 1.0, 1.5, -1, "", "1", "a", "true", [1], ["a", "1"], [True]],
    "serial": [*range(-900, 0), *range(3000, 3900)],
    "code": [f"{prefix}{n}" for prefix in ("ab", "é") for n in range(900)],
}


def random_vector(random: Random) -> tuple[int, ...]:
    """Whole numbers make distances exact and ties common. None is zero, which has no direction."""
    return (random.choice([-2, -1, 1, 2]), random.randint(-3, 3), random.randint(-3, 3))


def _random_row(random: Random, row_id: str, can_hold: Callable[[Json], bool]) -> JsonObject:
    presence = random.choice([0, 0.6, 0.9, 0.9, 1, 1, 1, 1])
    document = random.choice([None, *PHRASES])
    metadata = {k: random.choice(v) for k, v in VALUES.items() if random.random() < presence}
    return {
        "id": row_id,
        "document": document if can_hold(document) else None,
        "metadata": {k: v for k, v in metadata.items() if can_hold(v)},
        "embedding": list(random_vector(random)),
    }


@dataclass(frozen=True)
class _Rule:
    """Divides rows among numbered parts. Each part is some of the table's collections."""

    keys: list[str]
    parts_allowing: Callable[[list[Json]], list[int]]
    config: Callable[[list[list[str]]], JsonObject]

    def parts_for(self, row: JsonObject, part_count: int) -> list[int]:
        values = [row["id"] if key == "id" else row["metadata"].get(key) for key in self.keys]
        if None in values:
            return list(range(part_count))
        return [] if any(isinstance(v, list) for v in values) else self.parts_allowing(values)


def _map_rule(random: Random, part_count: int) -> _Rule:
    key = random.choice(["small", "word", "mixed"])
    scalars = {comparable(v): v for v in VALUES[key] if comparable(v)[0] < ARRAY}
    listed = random.sample(list(scalars), len(scalars) - 1)
    homes = {
        v: sorted({n % part_count, random.choice([n % part_count, 0])})
        for n, v in enumerate(listed)
    }
    return _Rule(
        [key],
        lambda values: homes.get(comparable(values[0]), []),
        lambda parts: {
            "type": "map",
            "key": key,
            "values": [
                {"value": scalars[value], "collections": [c for n in home for c in parts[n]]}
                for value, home in homes.items()
            ],
        },
    )


def _hash_rule(random: Random, part_count: int) -> _Rule:
    keys = random.sample(["id", "small", "hard", "word", "mixed"], random.choice([1, 1, 2]))
    return _Rule(
        keys,
        lambda values: [bucket_of(values, part_count)],
        lambda parts: {"type": "hash", "keys": keys, "buckets": parts},
    )


def _range_rule(random: Random, part_count: int) -> _Rule:
    key = random.choice(["small", "hard", "word", "serial"])
    distinct = sorted(set(VALUES[key]), key=comparable)
    cuts = sorted(random.sample(distinct[1:], part_count - 1), key=comparable)
    bounds = [
        {name: cut for name, cut in (("from", low), ("to", high)) if cut is not None}
        for low, high in itertools.pairwise([None, *cuts, None])
    ]
    return _Rule(
        [key],
        lambda values: [sum(comparable(cut) <= comparable(values[0]) for cut in cuts)],
        lambda parts: {
            "type": "range",
            "key": key,
            "ranges": [
                {"collection": c, **bounds[n]} for n, part in enumerate(parts) for c in part
            ],
        },
    )


RULES = {"map": _map_rule, "hash": _hash_rule, "range": _range_rule}


@dataclass(frozen=True)
class RandomTable:
    config: JsonObject
    collections: dict[str, list[JsonObject]]  # the rows as Chroma reads them back


def load_random_table(
    random: Random,
    chroma: Chroma,
    name: str,
    rule_types: Sequence[str],
    size: int,
    space: str,
    can_hold: Callable[[Json], bool] = lambda _: True,
) -> RandomTable:
    """Makes a grid of collections with a side for each rule, and one that no rule names."""
    rows = [_random_row(random, f"{random.choice('rRé')}{n}", can_hold) for n in range(size)]
    # Chroma may alter the last digit of a float, and a row belongs where its stored value says.
    stored = {row["id"]: row for row in chroma.fill(f"staged_{name}", rows).rows()}
    sides = [random.randint(2, 3) for _ in rule_types]
    rules = [RULES[kind](random, side) for kind, side in zip(rule_types, sides, strict=True)]
    grid = {
        cell: f"{name}_p{''.join(map(str, cell))}" for cell in itertools.product(*map(range, sides))
    }
    loose = f"{name}_loose"
    placed: dict[str, list[JsonObject]] = {each: [] for each in (*grid.values(), loose)}
    for row in rows:
        allowed = [r.parts_for(stored[row["id"]], n) for r, n in zip(rules, sides, strict=True)]
        home = grid[tuple(map(random.choice, allowed))] if all(allowed) else loose
        placed[home].append(row)
        if home != loose and random.random() < 0.05:
            namesake = _random_row(random, row["id"], can_hold)
            placed[loose].append({**namesake, "document": "another row of that id"})
    routing = [
        rule.config(
            [[c for cell, c in grid.items() if cell[axis] == n] for n in range(sides[axis])]
        )
        for axis, rule in enumerate(rules)
    ]
    return RandomTable(
        {"collections": [f"{name}_*"], "routing": routing},
        {each: chroma.fill(each, content, space).rows() for each, content in placed.items()},
    )


def has_no_nul(value: Json) -> bool:
    return not isinstance(value, str) or "\0" not in value


def move_to_postgres(
    table: RandomTable, names: Sequence[str], postgres: Postgres, prefix: str
) -> RandomTable:
    """Gives the named collections to PostgreSQL, whose backend's collections begin with `prefix`.

    The tables differ in which keys are columns, and in their indexes.
    """
    columns = {
        "serial": "int4",
        "small": "numeric",
        "word": 'varchar COLLATE "und-x-icu"',
        "code": 'text COLLATE "C"',
    }
    for number, name in enumerate(names):
        postgres.fill(name, table.collections[name])
        if number % 2:
            postgres.run(f"CREATE INDEX ON {name} USING gin (metadata)")
        if number % 3 == 0:
            postgres.make_columns(name, columns | ({"small": "float8"} if number % 2 else {}))
    config = re.sub(
        f'"({"|".join(names)})"', lambda found: f'"{prefix}{found[1]}"', json.dumps(table.config)
    )
    [pattern] = table.config["collections"]
    left = [name for name in table.collections if name not in names]
    return RandomTable(
        {**json.loads(config), "collections": [prefix + pattern, *left]},
        {prefix * (name in names) + name: rows for name, rows in table.collections.items()},
    )
