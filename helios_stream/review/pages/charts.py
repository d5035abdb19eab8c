"""Numbers to shapes on a square of 100 by 100, which the page stretches. No text goes into a shape."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from helios_stream.review.evidence.trail import Trail

_MOST_COLUMNS = 100
_MOST_APART = 40  # Up to this many places, each bar stands alone.
_LEAST_HEIGHT = 3
_LEAST_MARK_WIDTH = 1.6
_ROUND_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400)


@dataclass(frozen=True)
class RankChart:
    """The paper's Figures 7 and 8. `others` and `own` are SVG paths."""

    others: str
    own: str
    expected_x: float | None
    places: int


@dataclass(frozen=True)
class TimeChart:
    """`bars` has an SVG path for each window, and `expected` is one line of steps."""

    bars: list[str]
    expected: str
    top: float


class Column(NamedTuple):
    start_s: int
    answered: int
    refused: int


@dataclass(frozen=True)
class StackedChart:
    """An SVG path for each column. Draw `answered` over `totals`."""

    answered: list[str]
    totals: list[str]
    top: float


def rank_chart(
    values: Sequence[float], rank: int, own: float, expected: float | None, places: int
) -> RankChart:
    """Bars in rank order, on a log scale. Charts with the same `places` can be compared by eye."""
    scale = math.log1p(max([*values, own, 0])) or 1

    def height(value: float) -> int:
        return max(round(100 * math.log1p(max(value, 0)) / scale), _LEAST_HEIGHT)

    step = 100 / places
    if places <= _MOST_APART:
        width = 0.8 * step
        others = "".join(_bar((at + 0.1) * step, width, height(value)) for at, value in enumerate(values))
    else:
        width = max(step, _LEAST_MARK_WIDTH)
        stride = math.ceil(places / _MOST_COLUMNS)
        others = _outline([height(value) for value in values[::stride]], stride * step, len(values) * step)
    left = min(max((rank - 0.5) * step - width / 2, 0), 100 - width)
    expected_x = None if expected is None else round((min(expected, places) - 0.5) * step, 1)
    return RankChart(others, _bar(left, width, height(own)), expected_x, places)


def time_chart(observed: Sequence[float], expected: Sequence[float] = (), places: int = 0) -> TimeChart:
    """Bars from 0, on a linear scale, pushed to the right of at least `places`."""
    top = _round_up(max([*observed, *expected, 1]))
    step = 100 / max(places, len(observed), 1)
    first = 100 - len(observed) * step
    bars = [
        _bar(first + (at + 0.12) * step, 0.76 * step, max(round(100 * value / top), 1) if value else 0)
        for at, value in enumerate(observed)
    ]
    levels = [f"{100 - 100 * value / top:.3g}" for value in expected]
    line = f"M{first:.3g} {levels[0]}" + "".join(f"V{y}h{step:.4g}" for y in levels) if levels else ""
    return TimeChart(bars, line, top)


def trail_columns(trail: Trail, most: int, entity: str | None = None) -> tuple[int, list[Column]]:
    """A trail's steps, of one entity or of all, merged into at most so many columns of a round length."""
    if not trail.steps:
        return trail.step_s, []
    lengths_s = (one for one in _ROUND_S if one % trail.step_s == 0)
    fitting = (one for one in lengths_s if trail.last_s // one - trail.first_s // one < most)
    length_s = next(
        fitting, trail.step_s * ((trail.last_s - trail.first_s) // (trail.step_s * (most - 1)) + 1)
    )
    first = trail.first_s // length_s
    columns = [Column(at * length_s, 0, 0) for at in range(first, trail.last_s // length_s + 1)]
    for step in (one for one in trail.steps if entity in (None, one.entity)):
        start_s, answered, refused = columns[at := step.start_s // length_s - first]
        columns[at] = Column(start_s, answered + step.answered, refused + step.refused)
    return length_s, columns


def stacked_chart(columns: Sequence[Column], places: int = 0) -> StackedChart:
    """The refused stand on the answered. The bars begin at the left of at least `places`."""
    top = _round_up(max([one.answered + one.refused for one in columns] + [1]))
    step = 100 / max(places, len(columns), 1)

    def bars(heights: Iterable[int]) -> list[str]:
        return [
            _bar((at + 0.08) * step, 0.84 * step, max(round(100 * value / top), 2) if value else 0)
            for at, value in enumerate(heights)
        ]

    return StackedChart(
        bars(one.answered for one in columns), bars(one.answered + one.refused for one in columns), top
    )


def area(values: Sequence[float]) -> str:
    """An SVG path, as high as the largest value."""
    top = max(values, default=0) or 1
    heights = [max(round(100 * value / top), _LEAST_HEIGHT) if value else 0 for value in values]
    return _outline(heights, 100 / max(len(values), 1), 100)


def _bar(left: float, width: float, height: int) -> str:
    return f"M{left:.3g} 100v-{height}h{width:.3g}V100z"


def _outline(heights: Sequence[int], step: float, end: float) -> str:
    path, right = "M0 100", 0.0
    for height, run in groupby(heights):
        right = min(right + step * len(list(run)), end)
        path += f"V{100 - height}H{right:.3g}"
    return path + "V100z"


def _round_up(value: float) -> float:
    """The next round number, whose half is one as well."""
    unit = 10.0 ** math.floor(math.log10(value))
    factors = (1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10) if unit > 1 else (2, 4, 6, 8, 10)
    return next(unit * factor for factor in factors if unit * factor >= value)
