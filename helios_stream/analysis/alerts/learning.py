"""Fold a window into the history, without the excess that was alerted on."""

from collections.abc import Mapping, Sequence

import numpy as np

from helios_stream.analysis.alerts import episodes
from helios_stream.analysis.alerts.detection import Assessment
from helios_stream.analysis.alerts.entity_history import (
    COUNT,
    COUNT_MASK,
    HOUR_S,
    MOST_IN_A_SNAPSHOT,
    MOST_PATTERNS,
    MOST_RECENT_RISES,
    MOST_RISES,
    MOST_SNAPSHOTS,
    PATTERN,
    EntityHistory,
    Records,
    Rises,
    Snapshot,
    Stack,
    Update,
    layout_of,
    stack,
)
from helios_stream.analysis.alerts.history import History
from helios_stream.analysis.alerts.keys import KEY_BITS, KEY_MASK, spans, table_keys
from helios_stream.analysis.alerts.patterns import resolution
from helios_stream.analysis.cells import Cells, Floats

_HALF_WEIGHT_REQUESTS = 200  # A few visits say little of the mix, and a crowd should say no more than many.
_RAMP_WEIGHT = 0.2  # Low enough for a ramp to outrun its expectation, yet a lasting change is still learned.
_BURST_ENDS = 4  # A burst that is under way wanders too, but not down to a quarter of its height.
_LEAST_PEAK = 50  # A lower peak would seldom excuse an excess that is large enough to alert.
_FADED_DIVISOR = 8  # A share of an eighth of the resolution is within what any pattern is allowed.
_MOST_RESOLUTION = 0.01  # A tiny entity's resolution is most of a window, and would drop real patterns.


def learn(
    cells: Cells,
    history: History,
    assessments: Mapping[str, Assessment],
    *,
    window_start: int,
    window_s: int,
) -> None:
    """Learn the window that `detect` assessed. A window that an entity has already learned is ignored."""
    layout = layout_of(cells.categories, window_s)
    history.forget_silent(window_start)
    offered = {name: a.update for name, a in assessments.items() if a.update is not None}
    admitted = history.admit({name: update.total for name, update in offered.items() if name not in history})
    pasts, updates = [], []
    for name, update in offered.items():
        if name in history or name in admitted:
            past = history.recall(name, layout, window_start)
            if past is None or past.last_s < window_start:
                pasts.append(past or EntityHistory(layout, window_start, window_start))
                updates.append(update)
                history.store(name, pasts[-1])
    if not updates:
        return

    stacked = stack(pasts, window_start, window_s)
    total = np.array([max(update.normal_total, 1) for update in updates], dtype=np.float64)
    weight = total / (total + _HALF_WEIGHT_REQUESTS)
    tables = _merge(stacked, pasts, updates, weight, total)
    for index, (past, update) in enumerate(zip(pasts, updates, strict=True)):
        slow, fast = float(stacked.slow[index]), float(stacked.fast[index])
        if past.appearances:
            _keep_rises(past, update.rises, window_start)
        past.patterns = tables[index]
        past.slow = past.slow * slow + float(weight[index])
        past.fast = past.fast * fast + float(weight[index])
        past.requests = past.requests * slow + update.normal_total
        past.windows = past.windows * slow + 1
        past.recent_requests = update.recent_total
        past.recent_windows = past.recent_windows * float(stacked.recent[index]) + 1
        past.lifetime_requests += update.normal_total
        past.appearances += 1
        past.last_s = window_start
        past.episodes = episodes.record(past.episodes, update.episodes.values(), window_start)
        past.snapshots = [*past.snapshots, _snapshot(update, window_start)][-MOST_SNAPSHOTS:]
        if update.accepted is not None:
            _accept(past, update, update.accepted, window_s)


def _merge(
    stacked: Stack, pasts: Sequence[EntityHistory], updates: Sequence[Update], weight: Floats, total: Floats
) -> list[Records]:
    """Give each entity's patterns, decayed and with the window added."""
    owner = np.repeat(np.arange(len(updates)), [len(update.key) for update in updates])
    both = np.concatenate([stacked.key, table_keys(owner, np.concatenate([one.key for one in updates]))])
    order = np.argsort(both, kind="stable")
    first = np.diff(both[order], prepend=-1) != 0
    key, row = both[order[first]], np.empty(len(both), dtype=np.int64)
    row[order] = np.cumsum(first) - 1
    entity, old, new = key >> KEY_BITS, row[: len(stacked.key)], row[len(stacked.key) :]

    def carried(column: str, decay: Floats) -> Floats:
        values = np.zeros(len(key))
        values[old] = stacked.patterns[column] * decay[stacked.entity]
        return values

    count = np.zeros(len(key))
    count[new] = np.concatenate([update.normal for update in updates])
    added = count * (weight / total)[entity]
    added[new[np.concatenate([update.ramping for update in updates])]] *= _RAMP_WEIGHT
    table = np.empty(len(key), PATTERN)
    table["key"], table["last"] = key & KEY_MASK, count
    table["slow"] = slow = carried("slow", stacked.slow) + added
    table["fast"] = carried("fast", stacked.fast) + added
    recent = carried("recent", stacked.recent)
    recent[new] = np.concatenate([update.recent for update in updates])
    table["recent"] = recent

    # A burst becomes a precedent only once it has ended, or each step of a ramp would excuse the next.
    # The night does not end one, and a crowd of over twice the usual size does not make one.
    usual = np.array([past.requests / past.windows if past.windows else np.inf for past in pasts])
    busyness = (total[entity] - count) / usual[entity]
    burst, peak = carried("burst", stacked.slow), carried("peak", stacked.peak)
    ended = count * _BURST_ENDS < burst * np.minimum(total / usual, 1)[entity] + (count == 0)
    table["peak"] = peak = np.where(ended, np.maximum(peak, burst), peak)
    table["burst"] = np.maximum(np.where(ended, 0, burst), count / np.maximum(busyness / 2, 1))

    # A pattern is kept for its share, for its peak, or for being in this window.
    weights = np.array([past.slow for past in pasts]) * stacked.slow + weight
    least_slow = np.minimum(resolution(total) / total, _MOST_RESOLUTION) * weights / _FADED_DIVISOR
    least_peak = np.maximum(_LEAST_PEAK, 2 * resolution(total))  # No smaller excess can alert.
    priority = np.maximum(slow / least_slow[entity], np.maximum(peak, burst) / least_peak[entity])
    priority[new] += 1
    kept = np.flatnonzero(priority >= 1)
    table, priority = table.take(kept), priority[kept]
    return [_top(table[rows], priority[rows], MOST_PATTERNS) for rows in spans(entity[kept], len(updates))]


def _top(records: Records, priority: Floats, most: int) -> Records:
    """Keep the records of the highest priority, in their order, in an array of their own."""
    if len(records) > most:
        records = records.take(np.sort(np.argsort(-priority, kind="stable")[:most]))
    return np.frombuffer(records.tobytes(), records.dtype)


def _keep_rises(past: EntityHistory, rises: Sequence[Floats], window_start: int) -> None:
    """Once the rows are all in use, short windows share a row for an hour, so that the rows span days."""
    shared = len(past.rises) == MOST_RISES and window_start - past.rises_since_s < HOUR_S
    past.rises = _with_row(past.rises, rises[0], shared)[-MOST_RISES:]
    past.rises_since_s = past.rises_since_s if shared else window_start
    if len(rises) > 1:
        shared = len(past.recent_rises) > 0 and window_start - past.recent_rises_since_s < HOUR_S
        past.recent_rises = _with_row(past.recent_rises, rises[1], shared)[-MOST_RECENT_RISES:]
        past.recent_rises_since_s = past.recent_rises_since_s if shared else window_start


def _with_row(rows: Rises, row: Floats, shared: bool) -> Rises:
    rows = rows.reshape(-1, len(row))
    if shared:
        rows, row = rows[:-1], np.maximum(rows[-1], row)
    return np.concatenate([rows, row[None]], dtype=np.float32)


def _snapshot(update: Update, window_start: int) -> Snapshot:
    counts = np.empty(len(update.key), COUNT)
    counts["key"], counts["requests"] = update.key & COUNT_MASK, np.minimum(update.observed, COUNT_MASK)
    if len(counts) > MOST_IN_A_SNAPSHOT:
        alerting = np.isin(update.key, list(update.episodes))
        counts = _top(counts, np.where(alerting, np.inf, update.observed), MOST_IN_A_SNAPSHOT)
    return Snapshot(window_start, update.normal_total, counts.tobytes())


def _accept(past: EntityHistory, update: Update, accepted: Floats, window_s: int) -> None:
    """Rewrite the past as if the accepted excess had always been there."""
    table = past.patterns.copy()
    extra = np.zeros(len(table))
    _, rows, sources = np.intersect1d(table["key"], update.key, assume_unique=True, return_indices=True)
    extra[rows] = accepted[sources]
    total = update.normal_total + update.accepted_total
    for column, weight in (("slow", past.slow), ("fast", past.fast)):
        table[column] = table[column] * (1 - update.accepted_total / total) + weight * extra / total
    table["last"] += extra
    past.patterns = table
    past.requests += update.accepted_total * past.windows
    past.episodes = [e for e in past.episodes if not episodes.is_accepted(e, window_s)]
