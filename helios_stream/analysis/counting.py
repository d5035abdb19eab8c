"""Requests to partial counts, and partial counts to a window's cells, within the limits.

Counts are a frame with a row for each cell: `entity`, the label columns, `requests`, and for a sum
`millionths`. Sums are whole numbers, so they do not depend on the order in which they are added.
Entities and labels are codes in a dictionary, which group four times as fast as text.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import polars as pl
import polars.selectors as cs

from helios_stream.analysis.cells import OVERFLOW, Cells, label_columns
from helios_stream.settings import Settings

_KEY = cs.by_name("entity") | cs.starts_with("label_")
_SUMS = cs.by_name("requests", "millionths", require_all=False).sum()
_FEW_ROWS = 400_000


def fields(settings: Settings) -> list[str]:
    """The fields that `count` needs."""
    return [settings.entity, *settings.categories]


def window_of(time: pl.Expr, settings: Settings) -> pl.Expr:
    return (time // settings.window * settings.window).alias("window")


def new_dictionary() -> pl.Categorical:
    """It grows with every new label, and is freed with the last counts that use it. Threads may share it."""
    return pl.Categorical(pl.Categories.random())


def count(requests: pl.DataFrame, settings: Settings, dictionary: pl.Categorical) -> dict[int, pl.DataFrame]:
    """Count requests, given as `#time`, their fields and for a sum `#value`. The keys are window starts."""
    names = ["entity", *label_columns(settings.categories)]
    key = [
        pl.col(field).cast(dictionary).alias(name)
        for name, field in zip(names, fields(settings), strict=True)
    ]
    sums = [pl.len().cast(pl.Int64).alias("requests")]
    if settings.summed:
        whole = pl.col("#value").floor()
        millionths = whole.cast(pl.Int128) * 10**6 + ((pl.col("#value") - whole) * 1e6).round().cast(
            pl.Int128
        )
        requests = requests.with_columns(millionths=millionths)
        sums.append(pl.col("millionths").sum())
    counts = requests.group_by(window_of(pl.col("#time"), settings), *key).agg(sums)
    if len(counts) and counts["window"].min() == counts["window"].max():
        return {counts["window"][0]: counts.drop("window")}
    parts = counts.partition_by("window", as_dict=True, include_key=False)
    return {window: part for (window,), part in parts.items()}


def add_up(parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The parts must share one dictionary."""
    return pl.concat(parts).group_by(_KEY).agg(_SUMS)


def merge_is_due(rows: Sequence[int]) -> bool:
    """Merge a window's parts when the newer ones outweigh the first, which keeps the work linear."""
    return sum(rows[1:]) > max(rows[0], _FEW_ROWS) or len(rows) > 200


def merge(parts: Sequence[pl.DataFrame], settings: Settings) -> pl.DataFrame:
    """Add up the parts of an open window.

    An open window may hold twice the limits. Folding then waits for the close as long as it can,
    where the result does not depend on how the events were batched.
    """
    return _fold(add_up(parts), 2 * settings.max_entities, 2 * settings.max_cells)


def to_cells(parts: Sequence[pl.DataFrame], settings: Settings) -> Cells:
    """Add up the parts of a window that is closing."""
    counts = _fold(add_up(parts), settings.max_entities, settings.max_cells)
    return Cells.from_frame(_with_value(counts, settings), settings.categories)


def is_small(parts: Sequence[pl.DataFrame], settings: Settings) -> bool:
    """Whether a window is sure to be within the limits."""
    return sum(map(len, parts)) <= min(settings.max_entities, settings.max_cells)


def small_to_cells(windows: Sequence[Sequence[pl.DataFrame]], settings: Settings) -> list[Cells]:
    """`to_cells` for many small windows at once. One at a time, each would take milliseconds."""
    numbers = np.repeat(np.arange(len(windows)), [sum(map(len, parts)) for parts in windows])
    counts = pl.concat(chain(*windows), rechunk=True).with_columns(window=numbers)
    counts = counts.group_by("window", _KEY).agg(_SUMS)
    return Cells.of_windows(_with_value(counts, settings), settings.categories, len(windows))


def _with_value(counts: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    if not settings.summed:
        return counts
    return counts.with_columns(value=counts["millionths"].cast(pl.Float64).to_numpy() / 1e6)


def _fold(counts: pl.DataFrame, max_entities: int, max_cells: int) -> pl.DataFrame:
    """Fold the smallest entities, then the smallest cells of the entities that have the most cells."""
    labels = cs.expand_selector(counts, cs.starts_with("label_"))
    entity = pl.col("entity")
    if len(counts) > max_entities and counts["entity"].n_unique() > max_entities:
        totals = counts.filter(entity != OVERFLOW).group_by("entity").agg(pl.col("requests").sum())
        kept = totals.top_k(max_entities, by=["requests", "entity"], reverse=[False, True])["entity"]
        counts = _overflow(counts, ~entity.is_in(kept.implode()), ["entity", *labels])
    if len(counts) > max_cells:
        # Every entity keeps its largest cell, then its second, and so on: a flood costs only its target.
        folded = pl.all_horizontal(pl.col(labels) == OVERFLOW)
        counts = counts.sort(folded, -pl.col("requests"), _KEY)
        counts = counts.sort(folded, pl.int_range(pl.len()).over(entity), maintain_order=True)
        counts = _overflow(counts, pl.int_range(pl.len()) >= max_cells, labels)
    return counts


def _overflow(counts: pl.DataFrame, where: pl.Expr, columns: Sequence[str]) -> pl.DataFrame:
    folded = (pl.when(where).then(pl.lit(OVERFLOW)).otherwise(pl.col(name)).alias(name) for name in columns)
    return add_up([counts.with_columns(folded)])
