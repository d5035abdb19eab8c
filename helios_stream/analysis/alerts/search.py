"""Step 5 for one entity: name an excess, take it away, and test what is left."""

from dataclasses import dataclass, replace

import numpy as np

from helios_stream.analysis.alerts import episodes, scores
from helios_stream.analysis.alerts.entity_history import HOUR_S, EntityHistory, Episode, Update
from helios_stream.analysis.alerts.expectation import FULL_SHARE, Comparison
from helios_stream.analysis.alerts.keys import KEY_MASK, label_count, locate
from helios_stream.analysis.alerts.naming import Naming
from helios_stream.analysis.alerts.patterns import Shapes
from helios_stream.analysis.cells import Cells, Floats, Ints, Mask

_MOST_ROUNDS = 12  # Bounds the work, and nobody reads more alerts than this on one entity.
_CROWD_SHARE = 0.25  # A wide pattern with this much of the usual traffic is the entity's ordinary visitors.
_DRIFT_SCORE = 3  # A common label rises past its limit when a country wakes, but seldom this far past.
_DRIFT_STEP = 1.7  # A country wakes by degrees, where an attack jumps in one window.
_DRIFT_RANGE = 20  # More than night and day differ by, so a slow attack cannot drift without end.
_PEAK_GROWTH = 1.5  # A job's size varies from run to run, so it may exceed its earlier peak by half.
_THIN_RATE = 0.4  # A few requests a window are noisy, so under half of an alert's rate keeps it going.
_THIN_REQUESTS = 2  # One stray request must not keep an alert going.
_WHOLE = 0.99  # Short of 1 only for rounding.
_NO_HASH = 1  # Counts as one label and is no label's hash, so a key that includes it leads to no row.


@dataclass(frozen=True)
class Window:
    """The settings of one call of `detect`."""

    start_s: int
    length_s: int
    sensitivity: float
    shapes: Shapes


@dataclass(frozen=True)
class Excess:
    """What is to be reported. `requests` were taken as excess, and `excess_share` is their part of all."""

    row: int
    episode: Episode
    observed: float
    expected: float
    requests: float
    usual_share: float
    score: float
    excess_share: float = 1.0


class EntityCells:
    """One entity's cells, and the requests that are left in each."""

    def __init__(self, cells: Cells, entity: int, benign: Mask, shapes: Shapes) -> None:
        own = np.flatnonzero(cells.entity == entity)
        self._cells, self._benign, self._shapes = cells, benign[own], shapes
        self._labels = np.column_stack([column[own] for column in cells.labels])
        self._left = cells.requests[own].astype(np.float64)

    def pattern(self, labels: Ints) -> dict[str, str]:
        columns = zip(self._cells.categories, self._cells.label_names, labels.tolist(), strict=True)
        return {category: names[label] for category, names, label in columns if label >= 0}

    def take(self, table: Comparison, row: int, excess: float) -> tuple[Floats, float, bool]:
        """Take a pattern's excess from its cells, or only from the benign ones if they hold most of it.

        Gives the share of what was taken that each pattern had, the requests taken, and whether they were
        benign.
        """
        fixed, keys = table.labels[row] >= 0, table.key & KEY_MASK
        cells = np.flatnonzero((self._labels[:, fixed] == table.labels[row, fixed]).all(axis=1))
        hashes = self._hashes(table, cells)
        position, found = locate(keys, hashes.sum(axis=0) & KEY_MASK)
        left = self._left[cells]
        over = np.maximum(left - np.where(found, table.expected()[position], 0), 0)
        over /= max(over.sum(), 1e-9)
        benign = float(over[self._benign[cells]].sum())
        if is_benign := benign >= 0.5:
            over, excess = np.where(self._benign[cells], over / benign, 0), excess * benign
        self._left[cells] = np.maximum(left - over * excess, 0)

        shares = np.zeros(len(keys))
        for fixes in self._shapes.fixes:
            position, found = locate(keys, hashes[fixes].sum(axis=0) & KEY_MASK)
            shares += np.bincount(position, over * found, len(shares))
        return shares, excess, is_benign

    def _hashes(self, table: Comparison, cells: Ints) -> Ints:
        hashes = np.empty((table.labels.shape[1], len(cells)), dtype=np.int64)
        for category, codes in enumerate(self._labels[cells].T):
            known, first = np.unique(table.labels[:, category], return_index=True)
            position, found = locate(known, codes)
            hashes[category] = np.where(found, table.hashes[first[position], category], _NO_HASH)
        return hashes


class Search:
    """`tables` holds the entity's patterns at each scale, as `compare` gave them."""

    def __init__(
        self,
        tables: list[Comparison],
        cells: EntityCells,
        past: EntityHistory,
        window: Window,
        update: Update,
    ) -> None:
        self.held_back = 0
        self._found: list[Excess] = []
        self._tables, self._cells, self._past = list(tables), cells, past
        self._window, self._update = window, update
        self._running = episodes.running(past.episodes, window.start_s, window.length_s)
        self._ongoing = np.isin(update.key, list(self._running))
        self._limits = [scores.limits(past, scale, window.shapes) for scale in range(len(tables))]
        self._least_excess = float(scores.least_excess(tables[0], window.sensitivity)[0])

    def run(self) -> list[Excess]:
        """Give what is to be reported, the highest score first. The update is corrected on the way."""
        self._search(0)
        if len(self._tables) > 1:
            self._continue_thin_alerts()
            self._search(1)
        self._correct_update()
        everything = self._all_excess() if self._found else 0
        found = [replace(one, excess_share=min(one.requests / everything, 1)) for one in self._found]
        return sorted(found, key=lambda one: -one.score)

    def _search(self, scale: int) -> None:
        sensitivity, limit = self._window.sensitivity, self._limit(scale)
        ongoing = self._ongoing & (scale == 0)
        settled = np.zeros(len(ongoing), dtype=bool)
        for _ in range(_MOST_ROUNDS):
            table = self._tables[scale]
            rise = scores.rises(table)
            score = np.where(settled, 0, scores.score(table, rise, limit, ongoing, sensitivity))
            if not score.any():
                break
            naming = Naming(table, score > 0, limit[:, -1] / scores.ONGOING_EASE, self._least_excess)
            row = naming.choose([episode.key for episode in self._past.episodes])
            label = None if ongoing[row] else naming.grown_label(row)
            if _is_crowd(table, row):
                self._tables[scale], settled[row] = table.allowing_crowd(row), True
            elif label is not None and _is_drift(
                table, label, rise[label, -1] / limit[label, -1] * sensitivity
            ):
                self._tables[scale], settled[label] = table.allowing_drift(label), True
            elif not settled[row] and self._is_large(row, scale, bool(ongoing[row])):
                settled[row] = self._take(row, scale, float(score[naming.alike(row)].max()))
            else:
                settled |= table.within(row) | table.around(row)
                settled[naming.seed] = True

    def _is_large(self, row: int, scale: int, ongoing: bool) -> bool:
        """The name may be another pattern than the one that failed its test, so its size is checked too."""
        table = self._tables[scale]
        excess = (table.observed[row] - table.expected()[row]) * (scores.ONGOING_EASE if ongoing else 1)
        return bool(excess >= self._least_excess and table.risen()[row] and self._tables[0].risen()[row])

    def _continue_thin_alerts(self) -> None:
        """Keep up an alert that is too thin for one short window, for as long as it keeps its rate."""
        window, limit = self._window, self._limit(1)
        done = set(self._update.episodes)
        for row in np.flatnonzero(self._ongoing).tolist():
            table, episode = self._tables[0], self._running[int(self._update.key[row])]
            excess = table.observed[row] - table.expected()[row]
            keeps_rate = excess >= max(_THIN_RATE * episode.excess, _THIN_REQUESTS)
            if episode.key not in done and table.risen()[row] and keeps_rate:
                hourly = (scores.rises(table)[row] / limit[row]).max() * HOUR_S / window.length_s
                self._take(row, 0, max(float(hourly), 1 / scores.ONGOING_EASE / window.sensitivity))

    def _take(self, row: int, scale: int, score: float) -> bool:
        """Take the pattern's excess away, and report it unless it is known. False if some is left."""
        table, recent = self._tables[0], self._tables[scale]
        excess = float(table.observed[row] - table.expected()[row])
        shares, taken, is_benign = self._cells.take(table, row, excess)
        self._tables = [each.without(shares, taken) for each in self._tables]
        if scale:
            recent_excess = float(recent.observed[row] - recent.expected()[row])
            earlier = max(recent_excess * taken / excess - taken, 0)
            self._tables[scale] = self._tables[scale].without(shares, earlier)

        episode = self._follow(table, row, shares, taken)
        observed = float(table.observed[row])
        if episode and not episodes.is_recurring(
            self._past.episodes, episode, observed, self._window.length_s
        ):
            if is_benign:
                self.held_back += 1
            else:
                self._found.append(
                    Excess(
                        row=row,
                        episode=episode,
                        observed=float(self._update.observed[row]),
                        expected=float(table.expected()[row]),
                        requests=taken,
                        usual_share=float(table.share[row]),
                        score=score,
                    )
                )
        return taken >= _WHOLE * excess

    def _follow(self, table: Comparison, row: int, shares: Floats, taken: float) -> Episode | None:
        """Move an excess from the normal traffic to its episode. None if an earlier burst was as high."""
        window, update = self._window, self._update
        key, observed = int(update.key[row]), float(table.observed[row])
        begun = self._running.get(key)
        if begun is None and observed <= _PEAK_GROWTH * table.peak[row] * table.busyness()[row]:
            return None
        update.normal = np.maximum(update.normal - shares * taken, 0)
        update.normal_total = max(update.normal_total - taken, 0)
        update.episodes[key] = episode = episodes.extend(begun, key, window.start_s, observed, taken)
        if episodes.is_accepted(episode, window.length_s):
            update.accepted = shares * taken + (0 if update.accepted is None else update.accepted)
            update.accepted_total += taken
        return episode

    def _correct_update(self) -> None:
        """An attack must not teach the entity that such rises are usual, so what is left is tested again."""
        update, ramping = self._update, self._tables[0].ramping()
        has_new_alert = any(one.episode.first_s == self._window.start_s for one in self._found)
        for scale, table in enumerate(self._tables):
            left = scores.highest(table, scores.rises(table), ramping, self._window.shapes, 1)[0]
            # But an entity whose alerts keep coming is noisier than its limits say, so the start of each
            # counts as one of its noisy hours.
            noisy = np.minimum(update.rises[scale], self._limits[scale] / scores.MARGIN) * has_new_alert
            update.rises[scale] = np.maximum(left, noisy)
        update.recent, update.recent_total = self._tables[-1].observed, float(self._tables[-1].total[0])

    def _all_excess(self) -> float:
        """Give the excess that was taken, and what is left of it just outside the reported patterns."""
        table = self._tables[0]
        expected = table.expected()
        near = np.logical_or.reduce([table.around(one.row) for one in self._found])
        is_mostly_excess = table.observed >= 2 * expected
        left = (table.observed - expected)[near & is_mostly_excess].max(initial=0)
        return self._update.total - self._update.normal_total + float(left)

    def _limit(self, scale: int) -> Floats:
        table = self._tables[scale]
        return scores.limits_by_pattern(table, self._limits[scale][None], table.entity, self._window.shapes)


def _is_crowd(table: Comparison, row: int) -> bool:
    """Tell whether a pattern is so wide that its growth is the entity's growth, beside some steady client."""
    return bool(table.share[row] > _CROWD_SHARE and 2 * label_count(table.key)[row] <= table.labels.shape[1])


def _is_drift(table: Comparison, row: int, score: float) -> bool:
    """Tell whether a common label has grown only mildly, or by degrees."""
    shares = np.array([table.observed[row] / table.total[row], table.last_share[row], table.share[row]])
    odds, last, usual = shares / np.maximum(1 - shares, 1 - FULL_SHARE)
    return bool(score < _DRIFT_SCORE or odds < min(_DRIFT_STEP * last, _DRIFT_RANGE * usual))
