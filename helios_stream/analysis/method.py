"""The paper's method, in its five steps.

Jiang, Algatt and Ahammad, "A recommender system for efficient discovery of new anomalies in
large-scale access logs".

>>> import polars as pl
>>> rows = [("a", "GET", 9), ("b", "GET", 5), ("b", "PUT", 2)]
>>> frame = pl.DataFrame(rows, ["entity", "label_0", "requests"], orient="row")
>>> cells = Cells.from_frame(frame, ["method"])
>>> ranked = rank_window(cells, Settings(categories="method", baseline_top=1))
>>> ranked.mrr.tolist()
[1.0, 0.5]
>>> [cells.combination(cell) for cell in top_k(ranked, 5)]
[{'method': 'PUT'}]
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from helios_stream.analysis.cells import OVERFLOW, Cells, Floats, Ints, Mask, code_of
from helios_stream.errors import SettingsError
from helios_stream.settings import Settings

DECIMALS = 12

Product = Mapping[str, Sequence[str]]
Function = Callable[[Floats, Floats], Floats]

# From each cell's value and its entity's total, a score. The largest score ranks first.
RANKINGS: dict[str, Function] = {
    "descending": lambda value, total: value,
    "ascending": lambda value, total: -value,
    "share": lambda value, total: value / np.where(total == 0, 1, total),
}
# From each cell's RR and its entity's MRR, a distance.
DISTANCES: dict[str, Function] = {
    "l1": lambda rr, mrr: np.abs(rr - mrr),
    "squared": lambda rr, mrr: (rr - mrr) ** 2,
    "rise": lambda rr, mrr: np.maximum(rr - mrr, 0),
}


@dataclass(frozen=True)
class Ranked:
    """Steps 1 to 4. `mrr` has a value for each entity (NaN for none), the other arrays one for each cell."""

    cells: Cells
    baseline: Sequence[Product]
    in_baseline: Mask
    rank: Ints
    of: Ints
    mrr: Floats
    distance: Floats


def rank_window(cells: Cells, settings: Settings) -> Ranked:
    baseline = settings.baseline or [discover_baseline(cells, settings.tops)]
    in_baseline = np.logical_or.reduce([_within(cells, labels) for labels in baseline])

    totals = np.bincount(cells.entity, cells.value).astype(np.float64)[cells.entity]
    ranks, of = rank(cells, _apply(settings.ranking, RANKINGS, cells.value, totals))

    size = _size(baseline, cells.categories) if settings.missing_rank == "zero" else None
    mrr = mean_reciprocal_rank(cells, ranks, in_baseline, size)

    distance = _apply(settings.distance, DISTANCES, 1 / ranks, np.nan_to_num(mrr)[cells.entity])
    return Ranked(cells, baseline, in_baseline, ranks, of, mrr, distance.round(DECIMALS))


def discover_baseline(cells: Cells, tops: Sequence[int]) -> Product:
    """Step 1: in each category, the p labels with the largest totals. Their product is the baseline."""
    baseline = {}
    for category, names, codes, p in zip(
        cells.categories, cells.label_names, cells.labels, tops, strict=True
    ):
        seen = np.flatnonzero(np.bincount(codes))
        totals = np.bincount(codes, cells.value)[seen].round(6)  # So that 0.1 + 0.2 ties with 0.3.
        largest = seen[np.argsort(-totals, kind="stable")[: p + 1]]
        baseline[category] = [names[code] for code in largest if names[code] != OVERFLOW][:p]
    return baseline


def rank(cells: Cells, score: Floats) -> tuple[Ints, Ints]:
    """Step 2: each cell's rank within its combination (1, 2, 2, 4), and how many are ranked there."""
    starts = cells.combination_starts()
    combination = np.cumsum(starts) - 1
    order = np.lexsort((-score, combination))
    score, position = score[order], np.arange(len(cells))
    worse = starts.copy()
    worse[1:] |= score[1:] != score[:-1]
    ranks = np.empty_like(position)
    ranks[order] = np.maximum.accumulate(position * worse) - np.maximum.accumulate(position * starts) + 1
    return ranks, np.bincount(combination)[combination]


def mean_reciprocal_rank(cells: Cells, ranks: Ints, in_baseline: Mask, size: int | None) -> Floats:
    """Step 3: each entity's mean RR over its baseline ranks, or over `size` combinations."""
    entity, entities = cells.entity[in_baseline], len(cells.entity_names)
    ranked = np.bincount(entity, minlength=entities)
    total = np.bincount(entity, 1 / ranks[in_baseline], minlength=entities)
    return np.where(ranked > 0, total / (float(size) if size else np.maximum(ranked, 1)), np.nan)


def top_k(ranked: Ranked, k: int, eligible: Mask | bool = True) -> Ints:
    """Step 5: each entity's K most distant non-baseline cells, entity by entity, the furthest first."""
    cells = ranked.cells
    chosen = np.flatnonzero(~ranked.in_baseline & eligible)
    # The sort is stable and cells lie in label order, which settles the last ties.
    chosen = chosen[np.lexsort((-cells.value[chosen], -ranked.distance[chosen], cells.entity[chosen]))]
    entity = cells.entity[chosen]
    place = np.arange(len(chosen)) - np.searchsorted(entity, entity)
    return chosen[place < k]


def _within(cells: Cells, labels: Product) -> Mask:
    mask = np.ones(len(cells), dtype=bool)
    for category, names, codes in zip(cells.categories, cells.label_names, cells.labels, strict=True):
        wanted = np.zeros(len(names) + 1, dtype=bool)  # The last is for labels that were not seen.
        wanted[[code_of(names, label) for label in labels[category]]] = True
        mask &= wanted[codes]
    return mask


def _size(baseline: Sequence[Product], categories: Sequence[str]) -> int:
    if len(baseline) == 1:
        return math.prod(len(set(labels)) for labels in baseline[0].values())
    return len({one for labels in baseline for one in product(*(labels[name] for name in categories))})


def _apply(choice: str | Function, named: Mapping[str, Function], first: Floats, second: Floats) -> Floats:
    function = named[choice] if isinstance(choice, str) else choice
    result = np.asarray(function(first.copy(), second), dtype=np.float64)
    if result.shape != first.shape or not np.isfinite(result).all():
        raise SettingsError(
            "A ranking or distance function takes two numpy arrays, and must return one finite number "
            "for each of their elements."
        )
    return result
