"""Results go to stdout as Markdown; progress goes to stderr, so the results can be redirected."""

import sys
from collections.abc import Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")

NOT_MEASURED = "-"
MEGABYTE = 1_000_000


class BenchmarkError(RuntimeError):
    """A benchmark cannot run, or would measure something other than what it claims."""


def announce(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def with_progress(label: str, items: Sequence[Item]) -> Iterator[Item]:
    """Counts up in place on a terminal; a log gets one line."""
    if not sys.stderr.isatty():
        announce(f"{label} ({len(items)} steps)")
        yield from items
        return
    for step, item in enumerate(items, start=1):
        print(f"\r{label}: {step}/{len(items)}", end="", file=sys.stderr, flush=True)
        yield item
    announce("")


def print_section(title: str, method: str) -> None:
    print(f"## {title}\n\n{method}\n", flush=True)


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """The first column is a label, aligned left; the rest are figures, aligned right."""
    widths = [max(3, *map(len, column)) for column in zip(headings, *rows, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    for label, *figures in (headings, rule, *rows):
        cells = [label.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]
        print(f"| {' | '.join(cells)} |")
    print(flush=True)


def figure(value: float) -> str:
    """Three significant digits, more than which is noise, and never an exponent."""
    decimals = 0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2
    return f"{value:,.{decimals}f}"


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"
