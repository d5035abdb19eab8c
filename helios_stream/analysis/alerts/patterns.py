"""Step 1: roll a window's cells up into patterns, skipping those too small to matter.

No pattern is larger than its parent, so the cells of a small pattern are dropped before it is divided
any further (Beyer and Ramakrishnan's bottom-up iceberg cube).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from typing import Self

import numpy as np

from helios_stream.analysis.alerts.keys import KEY_BITS, label_count, label_hash, locate, table_keys
from helios_stream.analysis.cells import OVERFLOW, Cells, Floats, Ints, Mask
from helios_stream.errors import SettingsError

_MOST_CATEGORIES = 8  # As many as the settings allow. Each one more adds dozens of shapes.
_FEW_LABELS = 3  # The shapes between three labels and all but one are most of the work, and seldom needed.
_MOST_IN_A_SHAPE = 400  # Bounds an entity's patterns, while those of 1% of its requests are well counted.
_NOISE_DIVISOR = 3  # The total wanders by its square root, so a pattern well under that shows nothing.


@dataclass(frozen=True)
class Shapes:
    """A shape is the set of categories that a pattern fixes.

    A test asks whether a pattern's share of something wider has risen. Column `c` of `test` numbers the
    test against the parent, which is the same pattern with category `c` left open. The last column numbers
    the test against the whole entity. -1 means that there is no such test.
    """

    index: dict[tuple[int, ...], int]
    prefixes: frozenset[tuple[int, ...]]
    fixes: Mask
    test: Ints
    tests: int


@cache
def shapes_for(categories: int) -> Shapes:
    """Allow up to three labels, all labels, or all but one: 15 shapes of 4 categories, and 101 of 8."""
    if not 1 <= categories <= _MOST_CATEGORIES:
        raise SettingsError(f"Alerts need from 1 to {_MOST_CATEGORIES} categories, not {categories}.")
    sizes = [size for size in range(1, categories + 1) if size <= _FEW_LABELS or size >= categories - 1]
    shapes = [shape for size in sizes for shape in combinations(range(categories), size)]
    fixes = np.array([[category in shape for category in range(categories)] for shape in shapes])
    has_parents = np.array([len(shape) - 1 in sizes for shape in shapes])
    tested = np.column_stack([fixes & has_parents[:, None], np.ones(len(shapes), dtype=bool)])
    return Shapes(
        index={shape: number for number, shape in enumerate(shapes)},
        prefixes=frozenset(shape[:end] for shape in shapes for end in range(1, len(shape) + 1)),
        fixes=fixes,
        test=np.where(tested, np.cumsum(tested).reshape(tested.shape) - 1, -1),
        tests=int(tested.sum()),
    )


@dataclass(frozen=True)
class Patterns:
    """One row for each (entity, pattern), ordered by `key`.

    The last four have a column for each category. Where that is open, `hashes` holds 0 and the others -1.
    """

    key: Ints
    entity: Ints
    shape: Ints
    observed: Floats
    labels: Ints
    hashes: Ints
    parent: Ints
    """The row with that category left open, or -1 if there is none."""
    alone: Ints
    """The row with that label alone."""

    def take(self, rows: slice | Ints) -> Self:
        """Take some rows. Their `parent` and `alone` still point into the whole table."""
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    def of_entities(self, rows: slice, first: int) -> Self:
        """Take the rows of the entities from `first` on, as a table of their own."""
        part = {name: column[rows] for name, column in vars(self).items()}
        part["entity"], part["key"] = part["entity"] - first, part["key"] - (first << KEY_BITS)
        for name in ("parent", "alone"):
            part[name] = np.maximum(part[name] - rows.start, -1)
        return type(self)(**part)


def resolution(total: Floats) -> Floats:
    """The fewest requests that a pattern needs to be counted, in an entity with `total` in the window."""
    return np.maximum(np.maximum(np.sqrt(total) / _NOISE_DIVISOR, total / _MOST_IN_A_SHAPE), 1)


def roll_up(cells: Cells, total: Floats, shapes: Shapes) -> Patterns:
    """Count the patterns of every entity. None of them names the overflow label."""
    cube = _Cube(cells, resolution(total), shapes)
    entities = np.arange(len(total))
    nothing_fixed = np.full((len(total), len(cells.categories)), -1)
    found = list(cube.divide((), np.arange(len(cells)), cells.entity, entities, nothing_fixed))
    shape, entity, labels, observed = (np.concatenate(column) for column in zip(*found, strict=True))
    hashes = np.zeros_like(labels)
    for index, (category, names) in enumerate(zip(cells.categories, cells.label_names, strict=True)):
        codes = np.unique(cube.frequent[index].label).tolist()
        by_code = np.zeros(len(names) + 1, dtype=np.int64)
        by_code[codes] = [label_hash(category, names[code]) for code in codes]
        hashes[:, index] = by_code[labels[:, index]]
    key = table_keys(entity, hashes.sum(axis=1))
    key, order = np.unique(key, return_index=True)
    entity, hashes = entity[order], hashes[order]
    return Patterns(
        key, entity, shape[order], observed[order], labels[order], hashes, *_wider(key, entity, hashes)
    )


def roll_up_each(windows: Sequence[Cells]) -> list[Patterns]:
    """Roll up small windows that share their label names in one go, as if no entity were in two."""
    firsts = np.cumsum([0, *(len(one.entity_names) for one in windows)]).tolist()
    together = replace(
        windows[0],
        entity=np.concatenate([one.entity + first for one, first in zip(windows, firsts, strict=False)]),
        labels=tuple(map(np.concatenate, zip(*(one.labels for one in windows), strict=True))),
        requests=np.concatenate([one.requests for one in windows]),
    )
    total = np.bincount(together.entity, together.requests, firsts[-1]).astype(np.float64)
    patterns = roll_up(together, total, shapes_for(len(together.categories)))
    edges = np.searchsorted(patterns.entity, firsts).tolist()
    return list(map(patterns.of_entities, map(slice, edges, edges[1:]), firsts))


def _wider(key: Ints, entity: Ints, hashes: Ints) -> tuple[Ints, Ints]:
    """Give the `parent` and `alone` of patterns."""
    row, category = np.nonzero(hashes)
    own, owner = hashes[row, category], entity[row]
    parent, alone = np.full(hashes.shape, -1), np.full(hashes.shape, -1)
    position, found = locate(key, table_keys(owner, key[row] - own))
    parent[row, category] = np.where(found, position, -1)
    single = np.flatnonzero(label_count(key) == 1)
    alone[row, category] = single[locate(key[single], table_keys(owner, own))[0]]
    return parent, alone


class _Frequent:
    """The labels of one category that are large enough, numbered from 1 within each entity."""

    def __init__(self, cells: Cells, category: int, weights: Floats, least: Floats) -> None:
        names, codes = cells.label_names[category], cells.labels[category]
        if OVERFLOW in names:
            weights = np.where(codes == names.index(OVERFLOW), 0, weights)
        groups, group, sums = _group(cells.entity * len(names) + codes, len(least) * len(names), weights)
        kept = np.flatnonzero(sums >= least[groups // len(names)])
        entity, self.label = np.divmod(groups[kept], len(names))
        self.first = np.searchsorted(entity, np.arange(len(least)))
        number = np.zeros(len(groups), dtype=np.int32)
        number[kept] = np.arange(len(kept)) - self.first[entity] + 1
        self.number = number[group]
        self.width = int(number.max(initial=0)) + 1


class _Cube:
    def __init__(self, cells: Cells, least: Floats, shapes: Shapes) -> None:
        self.least, self.shapes = least, shapes
        self.weights = cells.requests.astype(np.float64)
        self.frequent = [_Frequent(cells, c, self.weights, least) for c in range(len(cells.categories))]

    def divide(
        self, shape: tuple[int, ...], cell: Ints, parent: Ints, entity: Ints, labels: Ints
    ) -> Iterator[tuple[Ints, Ints, Ints, Floats]]:
        """Divide the patterns of one shape by each later category. `parent` is each cell's pattern."""
        weights = self.weights[cell]
        for category in range(shape[-1] + 1 if shape else 0, len(self.frequent)):
            narrower, frequent = (*shape, category), self.frequent[category]
            if narrower not in self.shapes.prefixes:
                continue
            codes = parent * frequent.width + frequent.number[cell]
            groups, group, sums = _group(codes, len(entity) * frequent.width, weights)
            row, number = np.divmod(groups, frequent.width)
            large = (number > 0) & (sums >= self.least[entity[row]])
            row, number = row[large], number[large]
            owner, fixed = entity[row], labels[row]
            fixed[:, category] = frequent.label[frequent.first[owner] + number - 1]
            if narrower in self.shapes.index:
                yield np.full(len(row), self.shapes.index[narrower]), owner, fixed, sums[large]
            if category + 1 < len(self.frequent):
                inside = np.flatnonzero(large[group])
                pattern = (np.cumsum(large) - 1)[group[inside]]
                yield from self.divide(narrower, cell[inside], pattern, owner, fixed)


def _group(codes: Ints, span: int, weights: Floats) -> tuple[Ints, Ints, Floats]:
    """Give the groups' codes, each element's group, and each group's sum. Groups may be empty."""
    if span <= 2 * len(codes) + 1024:  # Then a slot for every code is cheaper than a sort.
        groups, group = np.arange(span), codes
    else:
        groups, group = np.unique(codes, return_inverse=True)
    return groups, group, np.bincount(group, weights, len(groups)).astype(np.float64)
