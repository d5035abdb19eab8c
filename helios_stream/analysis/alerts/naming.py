"""Step 5: choose the pattern that best separates an excess from the normal traffic of one entity."""

from collections.abc import Collection
from itertools import product

import numpy as np

from helios_stream.analysis.alerts.expectation import FULL_SHARE, Comparison
from helios_stream.analysis.alerts.keys import KEY_MASK, label_count
from helios_stream.analysis.alerts.scores import ONGOING_EASE, distance
from helios_stream.analysis.cells import Floats, Mask

_NEARLY_ALL = 0.93  # Short of all, since ordinary noise makes up a few percent of any excess.
_A_PART = 0.15  # About twice that noise, so a part this large is really there.
_LEAST_OF_SEED = 0.25  # A narrower pattern with less of the excess would leave most of it unexplained.
_ABOUT_THE_SAME = 0.8  # An earlier name may miss a fifth of the excess, if that keeps the alert's id.
_AS_LIKELY = 0.5  # Nor may it take in so much normal traffic that it explains under half as well.
_ALIKE = 0.5  # Related patterns whose excesses differ by less than half are views of one attack.
_COMMON_SHARE = 0.005  # A rarer label is a few visitors, so its growth is not ordinary traffic's.
_MOST_OF_IT = 0.6  # A pattern with well over half of a label's usual traffic is that label by another name.


class Naming:
    """`alarming` marks the patterns that failed a test. `least_rise` keeps an alert on each going."""

    def __init__(self, table: Comparison, alarming: Mask, least_rise: Floats, least_excess: float) -> None:
        self._table, self._least_rise, self._least_excess = table, least_rise, least_excess
        self._size = label_count(table.key)
        # A candidate has enough excess to keep an alert going.
        excess = table.observed - table.expected()
        is_candidate = table.risen() & (excess >= least_excess / ONGOING_EASE)
        self._likelihood = np.where(is_candidate, _log_likelihood(table), 0)
        self.seed = seed = self._likeliest(alarming)
        # The pattern that failed its test may be a poor name, so its wider and narrower ones compete too.
        related = table.around(seed) | table.within(seed) & (excess >= _LEAST_OF_SEED * excess[seed])
        self._start = start = self._likeliest(related)
        # From here on all patterns are scaled alike, so that their excesses can be added and compared.
        normal_total = (table.total[start] - table.observed[start]) / (1 - table.share[start])
        self._expected = np.maximum(table.share * normal_total, table.floor)
        self._excess = table.observed - self._expected

    def choose(self, earlier: Collection[int]) -> int:
        """Give the row. A pattern among the `earlier` keys is preferred, so that an alert keeps its id."""
        row = self._narrowed(self._start)
        while (part := self._unrelated_part(row)) is not None:
            row = part
        while (wider := self._wider(row)) is not None:
            row = wider
        table, excess, likelihood = self._table, self._excess, self._likelihood
        same = np.isin(table.key & KEY_MASK, list(earlier)) & (table.within(row) | table.around(row))
        same &= (excess >= _ABOUT_THE_SAME * excess[row]) & (likelihood >= _AS_LIKELY * likelihood[row])
        return self._likeliest(same) if same.any() else row

    def alike(self, row: int) -> Mask:
        """Mark the patterns that describe about the same excess, and the one that led to it."""
        table, excess = self._table, self._excess
        alike = (table.within(row) | table.around(row)) & (abs(excess - excess[row]) <= _ALIKE * excess[row])
        alike[[row, self.seed]] = True
        return np.asarray(alike)

    def grown_label(self, row: int) -> int | None:
        """Give the row of one common label, if the excess is only that label's usual traffic grown."""
        table, likelihood = self._table, self._likelihood
        if self._size[row] == table.labels.shape[1]:
            return None
        single = table.around(row) & (self._size == 1) & (table.share > _COMMON_SHARE + table.uncounted)
        single &= (table.share * _MOST_OF_IT <= table.share[row]) | (likelihood >= likelihood[row])
        if single.any():
            return self._likeliest(single)
        # A second label that most requests have, such as GET, only sets a steady client aside.
        is_pair = self._size[row] == 2 and table.share[row] > _COMMON_SHARE
        return row if is_pair and table.label_share[row, table.labels[row] >= 0].max() > 0.5 else None

    def _narrowed(self, row: int) -> int:
        """Add every label that nearly all of the excess has."""
        holds = self._table.within(row) & (self._excess >= _NEARLY_ALL * self._excess[row])
        holds[row] = True
        return self._likeliest(holds & (self._size == self._size[holds].max()))

    def _unrelated_part(self, row: int) -> int | None:
        """Give one attack, if the pattern is only what two attacks happen to have in common."""
        table, excess = self._table, self._excess
        large = (excess >= max(_A_PART * excess[row], self._least_excess)) & (excess > self._expected)
        children = np.flatnonzero(
            (table.parent == row).any(axis=1) & large & (excess < _NEARLY_ALL * excess[row])
        )
        children = children[np.argsort(-self._likelihood[children], kind="stable")]
        for child, other in product(children.tolist(), repeat=2):
            if (
                table.shape[other] != table.shape[child]
                and excess[child] + excess[other] >= _NEARLY_ALL * excess[row]
            ):
                in_both = excess[table.within(child) & table.within(other)].max(initial=0)
                if in_both < _A_PART * min(excess[child], excess[other]):
                    return self._narrowed(child)
        return None

    def _wider(self, row: int) -> int | None:
        """Leave a category open, if the excess goes on under its other labels."""
        parents = self._table.parent[row]
        parents = parents[parents >= 0]
        observed = self._table.observed[parents] - self._table.observed[row]
        expected = np.maximum(self._expected[parents] - self._expected[row], 0)
        goes_on = (observed - expected >= np.maximum(_A_PART * self._excess[row], expected)) & (
            distance(observed, expected) >= self._least_rise[parents]
        )
        for parent in sorted(parents[goes_on].tolist(), key=lambda parent: -self._likelihood[parent]):
            if self._unrelated_part(parent) is None:
                return int(parent)
        return None

    def _likeliest(self, among: Mask) -> int:
        return int(np.where(among, self._likelihood, -np.inf).argmax())


def _log_likelihood(table: Comparison) -> Floats:
    """How much better the window is explained if this one pattern's share has changed."""
    inside, outside = np.maximum(table.observed, 1e-9), np.maximum(table.total - table.observed, 1e-9)
    share = np.clip(table.floor / table.total, table.share, FULL_SHARE)
    return np.asarray(
        inside * np.log(inside / (table.total * share))
        + outside * np.log(outside / (table.total * (1 - share)))
    )
