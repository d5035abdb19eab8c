"""One window's cells as arrays: the input of the method and of the alerts."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

UNKNOWN = "unknown"
OVERFLOW = "(overflow)"

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


def label_columns(categories: Sequence[str]) -> list[str]:
    """Name label columns by position, so that no category's name collides with another column."""
    return [f"label_{index}" for index in range(len(categories))]


@dataclass(frozen=True)
class Cells:
    """The observed cells of one window.

    Entities and labels are held as codes into sorted lists, so comparing codes compares names in
    code-point order. Cells are sorted by combination, then entity: whatever order the events came
    in, the arrays are the same.
    """

    categories: tuple[str, ...]
    entity_names: list[str]
    label_names: tuple[list[str], ...]
    entity: Ints
    labels: tuple[Ints, ...]
    requests: Ints
    value: Floats

    @classmethod
    def from_frame(cls, frame: pl.DataFrame, categories: Sequence[str]) -> Self:
        """Take one row for each cell: `entity`, the label columns, `requests` and perhaps `value`."""
        return cls._sorted(frame, categories, np.zeros(len(frame), dtype=np.int64), 1)

    @classmethod
    def of_windows(cls, frame: pl.DataFrame, categories: Sequence[str], windows: int) -> list[Self]:
        """The same for several, which the column `window` numbers from 0. They share their label names."""
        window = frame["window"].to_numpy()
        whole = cls._sorted(frame, categories, window, windows)
        ends = np.cumsum(np.bincount(window, minlength=windows)).tolist()
        found = []
        for own in map(whole.where, map(slice, [0, *ends], ends)):
            used, entity = renumber(own.entity)
            names = [whole.entity_names[code] for code in used.tolist()]
            found.append(replace(own, entity_names=names, entity=entity))
        return found

    @classmethod
    def _sorted(cls, frame: pl.DataFrame, categories: Sequence[str], window: Ints, windows: int) -> Self:
        columns = [*label_columns(categories), "entity"]
        names, codes = zip(*(encode(frame[column]) for column in columns), strict=True)
        order = np.argsort(combine([window, *codes], [windows, *map(len, names)]))
        requests = frame["requests"].cast(pl.Int64)
        value = frame.get_column("value", default=requests).cast(pl.Float64)
        return cls(
            categories=tuple(categories),
            entity_names=names[-1].to_list(),
            label_names=tuple(one.to_list() for one in names[:-1]),
            entity=codes[-1][order],
            labels=tuple(code[order] for code in codes[:-1]),
            requests=requests.to_numpy()[order],
            value=value.to_numpy()[order],
        )

    def __len__(self) -> int:
        return len(self.entity)

    def combination(self, cell: int) -> dict[str, str]:
        return {
            category: names[codes[cell]]
            for category, names, codes in zip(self.categories, self.label_names, self.labels, strict=True)
        }

    def label_rows(self, chosen: Ints) -> list[tuple[str, ...]]:
        """The labels of some cells, in category order."""
        columns = zip(self.label_names, self.labels, strict=True)
        labels = ([names[code] for code in codes[chosen].tolist()] for names, codes in columns)
        return list(zip(*labels, strict=True))

    def combination_starts(self) -> Mask:
        """Mark the first cell of each combination."""
        starts = np.ones(len(self), dtype=bool)
        starts[1:] = np.logical_or.reduce([codes[1:] != codes[:-1] for codes in self.labels])
        return starts

    def matching(self, pattern: Mapping[str, str], entity: str | None = None) -> Mask:
        """Mark the cells that have every label of the pattern, in one entity or in all."""
        tests = [] if entity is None else [(self.entity, code_of(self.entity_names, entity))]
        for category, label in pattern.items():
            if category not in self.categories:
                return np.zeros(len(self), dtype=bool)
            index = self.categories.index(category)
            tests.append((self.labels[index], code_of(self.label_names[index], label)))
        if any(code < 0 for _, code in tests):
            return np.zeros(len(self), dtype=bool)
        mask = np.ones(len(self), dtype=bool)
        for codes, code in tests:
            mask &= codes == code
        return mask

    def where(self, mask: Mask | slice) -> Self:
        """Keep some of the cells. The name lists, and so the codes, stay as they are."""
        return replace(
            self,
            entity=self.entity[mask],
            labels=tuple(codes[mask] for codes in self.labels),
            requests=self.requests[mask],
            value=self.value[mask],
        )


def combine(codes: Sequence[Ints], sizes: Sequence[int]) -> Ints:
    """Pack several code columns into one key that sorts as their tuples do."""
    key, span = np.zeros(len(codes[0]), dtype=np.int64), 1
    for column, size in zip(codes, sizes, strict=True):
        if span * size >= 2**63:
            distinct, key = np.unique(key, return_inverse=True)
            span = len(distinct)
        key, span = key * size + column, span * size
    return key


def encode(column: pl.Series) -> tuple[pl.Series, Ints]:
    """Give the distinct texts in order, and each row's place among them. There must be no null."""
    if column.dtype != pl.Categorical:
        column = column.cast(pl.String).cast(pl.Categorical(pl.Categories.random()))
    seen = column.unique().sort()
    known = seen.to_physical().to_numpy()
    place = np.empty(known.max(initial=0) + 1, dtype=np.int64)
    place[known] = np.arange(len(known))
    return seen.cast(pl.String), place[column.to_physical().to_numpy()]


def renumber(codes: Ints) -> tuple[Ints, Ints]:
    """As `np.unique` with `return_inverse`, but it counts and does not sort."""
    is_used = np.bincount(codes) > 0
    return np.flatnonzero(is_used), (is_used.cumsum() - 1)[codes]


def code_of(names: list[str], name: str) -> int:
    """Its place among sorted names, or -1."""
    index = bisect_left(names, name)
    return index if names[index : index + 1] == [name] else -1
