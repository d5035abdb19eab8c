"""Step 2: set each pattern of a window beside what its entity's history leads one to expect."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from helios_stream.analysis.alerts.entity_history import HOUR_S, EntityHistory, stack
from helios_stream.analysis.alerts.keys import label_count, locate
from helios_stream.analysis.alerts.patterns import Patterns, resolution
from helios_stream.analysis.cells import Floats, Mask

FULL_SHARE = 0.999  # Shares stop short of 1, so that their odds are finite.

_LEAST_CELL_RATIO = 1.2  # Low, or a flood in an entity's commonest cell would have to be huge.
_LEAST_RATIO = 1.4  # Wider patterns wander more, and at 1.2 that alone keeps an alert going for hours.
_RAMP_RATIO = 3  # The daily cycle seldom triples a share, so two windows above that are a ramp.
_FEWEST_USUAL = 100  # Against fewer usual requests, one visitor would pass for a crowd.
_MOST_UNCOUNTED = 0.01  # At a tiny entity, the resolution would otherwise excuse most of a new pattern.
_WELL_COUNTED = 8  # A share of this many times the uncounted one is above the resolution in most windows.

_RELEASE_RISE = 1.5  # A label must rise by more than it wanders, for its entity to count towards the quorum.
_RELEASE_QUORUM = 1 / 3  # Fewer than half, as entities take up a release at different speeds.
_RELEASE_SPREAD = 4  # The quickest entity may gain this many times what the quorum did, and no more.
_RELEASE_SKEW = 2  # Early adopters are not the usual mix, so a pattern may take twice its part of the gain.


@dataclass(frozen=True)
class Comparison(Patterns):
    """The patterns, each with its past and its entity's figures."""

    total: Floats
    """The entity's requests in this window."""
    usual_total: Floats
    uncounted: Floats
    """The share that a pattern of this entity may have had without being counted."""
    share: Floats
    """The pattern's usual share of its entity."""
    floor: Floats
    """The fewest requests to expect, whatever the rest of the entity does."""
    last_share: Floats
    peak: Floats
    """The highest burst that has ended without an alert."""
    label_share: Floats
    """For each category, the usual share of the label alone, or 1."""

    def expected(self) -> Floats:
        """Scale the usual share by the requests outside the pattern, which its own excess cannot move."""
        return np.maximum(self.share / (1 - self.share) * (self.total - self.observed), self.floor)

    def busyness(self) -> Floats:
        """How many times busier than usual the rest of the entity is; at least 1."""
        usual_rest = np.maximum(self.usual_total * (1 - self.share), _FEWEST_USUAL)
        return np.maximum((self.total - self.observed) / usual_rest, 1)

    def risen(self) -> Mask:
        """Mark the patterns that are clearly above what is expected."""
        ratio = np.where(label_count(self.key) == self.labels.shape[1], _LEAST_CELL_RATIO, _LEAST_RATIO)
        return np.asarray(self.observed >= ratio * self.expected())

    def ramping(self) -> Mask:
        """Mark the patterns that are far above their share for a second window running."""
        return np.asarray(np.minimum(self.observed / self.total, self.last_share) > _RAMP_RATIO * self.share)

    def within(self, row: int) -> Mask:
        """Mark the patterns that have every label of this one, itself included."""
        fixed = self.labels[row] >= 0
        return np.asarray((self.labels[:, fixed] == self.labels[row, fixed]).all(axis=1))

    def around(self, row: int) -> Mask:
        """Mark the patterns that have no label but this one's, itself included."""
        return np.asarray(((self.labels == self.labels[row]) | (self.labels < 0)).all(axis=1))

    def without(self, shares: Floats, requests: float) -> Self:
        """Take requests away from one entity. `shares` says how much of them each pattern had."""
        total = np.maximum(self.total - requests, 1e-9)
        return replace(self, observed=np.clip(self.observed - shares * requests, 0, total), total=total)

    def allowing_crowd(self, row: int) -> Self:
        """Expect every pattern to have grown as much as this one."""
        return replace(self, floor=np.maximum(self.floor, self.share * self.observed[row] / self.share[row]))

    def allowing_drift(self, row: int) -> Self:
        """Expect the pattern's share to be what it is now, with the usual mix under it."""
        factor = np.where(self.within(row), max(self.observed[row] / self.total[row] / self.share[row], 1), 1)
        label_share = self.label_share
        if label_count(self.key)[row] == 1:
            label_share = np.minimum(label_share * np.where(self.labels[row] >= 0, factor[:, None], 1), 1)
        return replace(self, share=np.minimum(self.share * factor, FULL_SHARE), label_share=label_share)


def compare(
    patterns: Patterns, total: Floats, pasts: Sequence[EntityHistory], window_start: int, window_s: int
) -> list[Comparison]:
    """Give a table for each scale: the window, and if it is under an hour, the recent windows together."""
    past, entity = stack(pasts, window_start, window_s), patterns.entity
    slow, fast, requests, windows, recent_requests, recent_windows = np.array(
        [(p.slow, p.fast, p.requests, p.windows, p.recent_requests, p.recent_windows) for p in pasts]
    ).T
    usual_total = np.maximum(requests / np.maximum(windows, 1), 1)
    last_total = np.array([one.snapshots[-1].normal if one.snapshots else 0 for one in pasts])
    position, known = locate(past.key, patterns.key)

    def recalled(name: str) -> Floats:
        column = past.patterns[name]
        return (
            np.where(known, column[position], 0).astype(np.float64) if len(column) else np.zeros(len(known))
        )

    # The slow sum less the fast one: the newest hours weigh least, so a ramp cannot raise its expectation.
    weight = np.maximum(slow * past.slow - fast * past.fast, 1e-300)
    share = recalled("slow") * (past.slow / weight)[entity] - recalled("fast") * (past.fast / weight)[entity]
    share, last = np.maximum(share, 0), recalled("last")
    # What was too small to count lay between nothing and the resolution, so take the middle.
    uncounted = np.minimum(resolution(usual_total) / usual_total / 2, _MOST_UNCOUNTED)[entity]
    allowed, label_share = _allowed_shares(patterns, share, uncounted, total, windows > 0)
    table = Comparison(
        **vars(patterns),
        total=total[entity],
        usual_total=usual_total[entity],
        uncounted=uncounted,
        share=allowed,
        # A monitor ignores the daily cycle, so its share rises by night. It may keep its usual requests.
        floor=np.minimum(share * usual_total[entity], last),
        last_share=last / np.maximum(last_total, 1)[entity],
        peak=recalled("peak") * past.peak[entity],
        label_share=label_share,
    )
    if window_s >= HOUR_S:
        return [table]

    carried, carried_total = recalled("recent") * past.recent[entity], recent_requests * past.recent
    recent_total = (carried_total + total)[entity]
    usual_recent_total = (usual_total * (recent_windows * past.recent + 1))[entity]
    recent = replace(
        table,
        observed=np.minimum(carried + patterns.observed, recent_total),
        total=recent_total,
        usual_total=usual_recent_total,
        floor=np.minimum(share * usual_recent_total, carried + last),
        last_share=carried / np.maximum(carried_total, 1)[entity],
    )
    return [table, recent]


def _allowed_shares(
    patterns: Patterns, share: Floats, uncounted: Floats, total: Floats, has_past: Mask
) -> tuple[Floats, Floats]:
    """Add to the remembered shares what was too small to count, and what many entities have gained.

    Gives the `share` and `label_share` of a `Comparison`.
    """
    is_fixed = patterns.alone >= 0
    label_share = np.where(is_fixed, np.minimum(share[patterns.alone] + uncounted[:, None], 1), 1)

    # A pattern that was seldom counted may have had the share that its labels would give it by chance.
    by_chance = label_share.prod(axis=1)
    share = share + np.minimum(by_chance, uncounted) * np.maximum(1 - share / (_WELL_COUNTED * uncounted), 0)

    # A label's gain is spread over the entity's usual mix. So a campaign against all entities at once
    # still stands out, because it keeps to a few combinations.
    if (gains := _shared_gain(patterns, share, total, has_past)) is not None:
        row, category = np.nonzero(is_fixed)
        gain, own, parent = gains[patterns.alone[is_fixed]], label_share[is_fixed], patterns.parent[is_fixed]
        others = np.where(parent >= 0, share[parent], by_chance[row] / own)
        share += np.bincount(row, gain * np.minimum(_RELEASE_SKEW * others, 1), len(share))
        label_share[row, category] = np.minimum(own + gain, 1)
    return np.minimum(np.maximum(share, 1e-12), FULL_SHARE), label_share


def _shared_gain(patterns: Patterns, share: Floats, total: Floats, has_past: Mask) -> Floats | None:
    """Give the share that each single label has gained at many entities at once, as a new browser does."""
    voters = np.count_nonzero(has_past)
    if voters < (quorum := max(2, math.ceil(voters * _RELEASE_QUORUM))):
        return None
    now = patterns.observed / total[patterns.entity]
    risen = np.flatnonzero((label_count(patterns.key) == 1) & (now > _RELEASE_RISE * share))
    own, label = (now - share)[risen], patterns.hashes[risen].sum(axis=1)
    votes = np.flatnonzero(has_past[patterns.entity[risen]])
    if len(votes) < quorum:
        return None
    # With each label's gains in falling order, the one that completes the quorum decides.
    votes = votes[np.lexsort((-own[votes], label[votes]))]
    deciding = np.searchsorted(label[votes], label) + quorum - 1
    vote = votes[np.minimum(deciding, len(votes) - 1)]
    shared = (deciding < len(votes)) & (label[vote] == label)
    gain = np.zeros(len(share))
    gain[risen] = np.where(shared, np.minimum(own, _RELEASE_SPREAD * own[vote]), 0)
    return gain
