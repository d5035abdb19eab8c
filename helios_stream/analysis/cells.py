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
        texts, codes = zip(
            *(encode(frame[column]) for column in [*label_columns(categories), "entity"]), strict=True
        )
        names = tuple(one.to_list() for one in texts)
        order = np.argsort(combine(codes, [len(known) for known in names]))
        requests = frame["requests"].cast(pl.Int64)
        value = frame.get_column("value", default=requests).cast(pl.Float64)
        return cls(
            categories=tuple(categories),
            entity_names=names[-1],
            label_names=names[:-1],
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
        starts = np.logical_or.reduce([codes != np.roll(codes, 1) for codes in self.labels])
        starts[:1] = True
        return np.asarray(starts)

    def matching(self, pattern: Mapping[str, str], entity: str | None = None) -> Mask:
        """Mark the cells that have every label of the pattern, in one entity or in all."""
        mask = np.ones(len(self), dtype=bool)
        if entity is not None:
            mask &= self.entity == _code(self.entity_names, entity)
        for category, label in pattern.items():
            if category not in self.categories:
                return np.zeros(len(self), dtype=bool)
            index = self.categories.index(category)
            mask &= self.labels[index] == _code(self.label_names[index], label)
        return mask

    def where(self, mask: Mask) -> Self:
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


def _code(names: list[str], name: str) -> int:
    index = bisect_left(names, name)
    return index if names[index : index + 1] == [name] else -1
