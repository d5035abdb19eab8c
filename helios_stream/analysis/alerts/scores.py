"""Steps 3 and 4: measure how far each pattern has risen, and how far is too far for its entity.

Requests come in visits, so a Poisson test takes every long visit for a miracle. The measure here is the
squared Hellinger distance, n (asin sqrt(observed share) - asin sqrt(usual share))^2. For a pattern that
comes from nowhere it is about the number of requests, and under visits of random length its tail is
exponential whatever the pattern's size. So one limit for each test serves large and small patterns alike,
and that limit is read from the entity's own past.
"""

from collections.abc import Sequence

import numpy as np

from helios_stream.analysis.alerts.entity_history import HOUR_S, EntityHistory
from helios_stream.analysis.alerts.expectation import Comparison
from helios_stream.analysis.alerts.patterns import Shapes, resolution
from helios_stream.analysis.cells import Floats, Ints, Mask

MARGIN = 4.0  # Under an exponential tail, what one window in ten reaches is quadrupled by one in 10,000.
ONGOING_EASE = 2  # An ongoing alert needs half as much as a new one, so that it does not flicker.

_LEAST_EXCESS = 140  # Well over one visitor's page load.
_PRIOR_WEIGHT = 4  # A parent of a few times the uncounted share has too little past to go by alone.
_MOST_OVER_COUNTS = 3  # A true rise measures a few times more as a share than as a count, but no more.
_OUTLIERS = 0.1  # The highest tenth of past rises is set aside, or one crawl would blind a test for days.
_HEAVY_TAIL = 50.0  # Single visits have a heavier tail, so past a page load the margin nears double.
_FEWEST_HOURS = 4  # The sum of recent windows is still filling until then, so its rises are no guide.
_NO_LIMIT = 1e100  # Finite, so that a rise divided by it is a number.
_LEAST_LIMIT = 5.0  # A test that has never risen would otherwise fail on a handful of requests.
_FIRST_LIMIT = 100.0  # An entity with no requests behind it has yet to show what one long visit does.
_FIRST_REQUESTS = 200  # A few visits' worth, after which that allowance is halved.


def rises(table: Comparison) -> Floats:
    """Give each pattern's rise in each of its tests, in the columns of `Shapes.test`."""
    # A pattern's usual share of its parent leans on the entity's mix, where the parent is small.
    prior = _PRIOR_WEIGHT * table.uncounted[:, None]
    usual = (table.share[:, None] + prior * table.label_share) / (table.share[table.parent] + prior)
    usual = np.column_stack([np.minimum(usual, 1), table.share])
    wider = np.column_stack([np.where(table.parent >= 0, table.observed[table.parent], 0), table.total])
    now = np.clip(table.observed[:, None] / np.maximum(wider, 1e-9), 0, 1)
    angle = np.arcsin(np.sqrt(now)) - np.arcsin(np.sqrt(usual))
    # A share also rises when other traffic leaves, so the requests themselves must have risen too.
    most = _MOST_OVER_COUNTS * distance(table.observed, table.expected())
    rise = np.minimum(wider * np.maximum(angle, 0) ** 2, most[:, None])
    # A flash crowd magnifies every small shift in the mix, so the rise is taken at the usual size.
    return np.asarray(rise / table.busyness()[:, None])


def distance(observed: Floats, expected: Floats) -> Floats:
    """The same measure for plain counts."""
    gap = np.sqrt(np.maximum(observed, 0)) - np.sqrt(np.maximum(expected, 0))
    return np.asarray(np.maximum(gap, 0) ** 2)


def highest(table: Comparison, rise: Floats, ramping: Mask, shapes: Shapes, entities: int) -> Floats:
    """Give each entity's highest rise in each test. A ramp is left out, or it would raise its own limits."""
    # Tests that do not exist go to a spare column.
    slot = table.entity[:, None] * (shapes.tests + 1) + shapes.test[table.shape] + 1
    top = np.zeros((entities, shapes.tests + 1))
    np.maximum.at(top.ravel(), slot.ravel(), np.where(ramping[:, None], 0, rise).ravel())
    return top[:, 1:]


def limits(past: EntityHistory, scale: int, shapes: Shapes) -> Floats:
    """Give the rise that alerts in each test: a multiple of what the entity reaches in its noisy hours."""
    if scale and past.last_s - past.first_s < _FEWEST_HOURS * HOUR_S:
        return np.full(shapes.tests, _NO_LIMIT)
    earlier = past.recent_rises if scale else past.rises
    noisy, count = np.zeros(shapes.tests), len(earlier)
    if count:
        set_aside = min(max(1, round(count * _OUTLIERS)), count - 1)
        noisy += np.sort(earlier, axis=0)[count - 1 - set_aside]
    least = _LEAST_LIMIT + _FIRST_LIMIT / (1 + past.lifetime_requests / _FIRST_REQUESTS)
    return np.asarray(MARGIN * noisy * (1 + noisy / (noisy + _HEAVY_TAIL)) + least)


def limits_by_pattern(table: Comparison, by_entity: Floats, entity: Ints, shapes: Shapes) -> Floats:
    """Give the limit of each pattern in each test, from a row of `limits` for each entity."""
    return np.asarray(by_entity[entity[:, None], np.maximum(shapes.test[table.shape], 0)])


def least_excess(table: Comparison, sensitivity: float) -> Floats:
    """Give the excess that an alert needs, beside its rise."""
    # What was too small to count, now or in the past, cannot be known to be new. So the excess must be
    # twice the resolution at any sensitivity, and four times by default.
    countable = np.maximum(
        resolution(table.total) * max(4 / sensitivity, 2), 2 * resolution(table.usual_total)
    )
    return np.maximum(countable, _LEAST_EXCESS / sensitivity)


def score(table: Comparison, rise: Floats, limit: Floats, ongoing: Mask, sensitivity: float) -> Floats:
    """Give each pattern's highest rise as a multiple of its limit, or 0 where it does not alert."""
    ease = np.where(ongoing, ONGOING_EASE, 1)
    multiple = (rise / limit).max(axis=1)
    return np.where(is_large(table, ease, sensitivity) & (multiple * ease * sensitivity >= 1), multiple, 0)


def is_large(table: Comparison, ease: Ints | int, sensitivity: float) -> Mask:
    """Mark the patterns whose excess is enough for an alert, in requests and in proportion."""
    excess = table.observed - table.expected()
    return np.asarray((excess * ease >= least_excess(table, sensitivity)) & table.risen())


def entities_over_limit(
    table: Comparison,
    rise: Floats,
    pasts: Sequence[EntityHistory],
    has_learned: Mask,
    scale: int,
    shapes: Shapes,
    sensitivity: float,
) -> set[int]:
    """Give the entities that are past learning and have a pattern that scores enough for a new alert."""
    rows = np.flatnonzero(is_large(table, 1, sensitivity) & has_learned[table.entity])
    if not len(rows):
        return set()
    codes, entity = np.unique(table.entity[rows], return_inverse=True)
    by_entity = np.array([limits(pasts[code], scale, shapes) for code in codes])
    limit = limits_by_pattern(table.take(rows), by_entity, entity, shapes)
    return set(codes[entity[(rise[rows] * sensitivity >= limit).any(axis=1)]].tolist())
