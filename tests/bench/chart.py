"""Draws speed-ups as an SVG bar chart.

The scale is logarithmic, since the ratios span orders of magnitude. Bars start at 1, so a
slow-down points left. The background is transparent, and every colour reads on white and on black.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from tests.bench.report import figure
from tests.bench.timing import Outcome
from tests.bench.workloads import ONE, PGVECTOR, PLAIN

TITLE = "How many times as fast csqld is, at the median"
TIMES = "\N{MULTIPLICATION SIGN}"

WIDTH = 820
PLOT_LEFT = 300
PLOT_RIGHT = 760
PLOT_TOP = 64
ROW_HEIGHT = 52
BAR_HEIGHT = 12

COLOUR_OF_RIVAL = {ONE: "#2f81f7", PLAIN: "#3fa66a", PGVECTOR: "#c98a1b"}
# A mid grey, because a page's theme need not be the one that the browser reports to an image.
INK = "#747d87"


@dataclass(frozen=True)
class LogScale:
    low: float
    high: float

    def x(self, ratio: float) -> float:
        share = math.log(ratio / self.low) / math.log(self.high / self.low)
        return PLOT_LEFT + share * (PLOT_RIGHT - PLOT_LEFT)

    def ticks(self) -> list[float]:
        steps = (digit * 10.0**power for power in range(-3, 6) for digit in (1, 3))
        return [step for step in steps if self.low <= step <= self.high]


def speedup_chart(outcomes: Sequence[Outcome]) -> str:
    rivals = [rival for rival in COLOUR_OF_RIVAL if rival in outcomes[0].samples]
    ratios = [
        outcome.speedup_over(rival)
        for outcome in outcomes
        for rival in rivals
        if rival in outcome.samples
    ]
    scale = LogScale(min(1, *ratios) / 1.2, max(ratios) * 1.1)
    bottom = PLOT_TOP + ROW_HEIGHT * len(outcomes)

    elements = [_text(12, 18, TITLE, 'font-size="15" font-weight="600"'), *_legend(rivals)]
    for tick in scale.ticks():
        elements.append(_rule(scale.x(tick), PLOT_TOP, bottom, opacity=1 if tick == 1 else 0.25))
        elements.append(_text(scale.x(tick), bottom + 14, f"{tick:g}", 'text-anchor="middle"'))
    for number, outcome in enumerate(outcomes):
        elements += _row(outcome, rivals, scale, middle=PLOT_TOP + ROW_HEIGHT * (number + 0.5))

    height = bottom + 30
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
        f'viewBox="0 0 {WIDTH} {height}" role="img" '
        f'font-family="system-ui, sans-serif" font-size="13" fill="{INK}">'
    )
    return "\n".join([opening, f"<title>{TITLE}</title>", *elements, "</svg>\n"])


def _legend(rivals: Sequence[str]) -> list[str]:
    elements, x = [], 12
    for rival in rivals:
        elements.append(_bar(x, x + BAR_HEIGHT, 44, COLOUR_OF_RIVAL[rival]))
        elements.append(_text(x + 22, 44, f"against {rival}"))
        x += 180
    return elements


def _row(outcome: Outcome, rivals: Sequence[str], scale: LogScale, middle: float) -> list[str]:
    label = outcome.workload.title.replace("`", "")
    elements = [_text(PLOT_LEFT - 8, middle, label, 'text-anchor="end"')]
    rivals = [rival for rival in rivals if rival in outcome.samples]
    for position, rival in enumerate(rivals):
        y = middle + (position - (len(rivals) - 1) / 2) * (BAR_HEIGHT + 2)
        speedup = outcome.speedup_over(rival)
        left, right = sorted((scale.x(1), scale.x(speedup)))
        elements.append(_bar(left, right, y, COLOUR_OF_RIVAL[rival]))
        elements.append(_text(right + 6, y, figure(speedup) + TIMES))
    return elements


def _text(x: float, y: float, content: str, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" dy="0.35em" {attributes}>{escape(content)}</text>'


def _bar(left: float, right: float, middle: float, colour: str) -> str:
    return (
        f'<rect x="{left:.1f}" y="{middle - BAR_HEIGHT / 2:.1f}" width="{right - left:.1f}" '
        f'height="{BAR_HEIGHT}" fill="{colour}"/>'
    )


def _rule(x: float, top: float, bottom: float, opacity: float) -> str:
    return f'<path d="M{x:.1f} {top}V{bottom}" stroke="{INK}" opacity="{opacity}"/>'
