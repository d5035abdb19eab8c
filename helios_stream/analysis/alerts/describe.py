"""Turn an excess into the alert that a person reads."""

import json
from datetime import UTC, datetime, timedelta
from hashlib import blake2b

import numpy as np

from helios_stream.analysis.alerts.entity_history import COUNT, COUNT_MASK, MOST_SNAPSHOTS, EntityHistory
from helios_stream.analysis.alerts.search import Excess, Window
from helios_stream.analysis.published import DetectedAlert, TimelinePoint
from helios_stream.analysis.wording import printable

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LONGEST_LABEL = 60  # So that the summary fits a pager's message.


def describe(
    entity: str, pattern: dict[str, str], excess: Excess, past: EntityHistory, window: Window
) -> DetectedAlert:
    identity = json.dumps([entity, sorted(pattern.items())])
    now = _point(window.start_s, excess.observed, excess.expected)
    return {
        "id": blake2b(identity.encode(), digest_size=6).hexdigest(),
        "pattern": pattern,
        "observed": now["observed"],
        "expected": now["expected"],
        "score": round(excess.score, 2),
        "status": "new" if excess.episode.first_s == window.start_s else "ongoing",
        "first_seen": _iso(excess.episode.first_s),
        "excess_share": round(excess.excess_share, 4),
        "normal_share": round(excess.usual_share, 4),
        "summary": _summary(pattern, excess),
        "timeline": [*_earlier(excess, past, window), now],
    }


def _summary(pattern: dict[str, str], excess: Excess) -> str:
    *first, last = (f"{category} {printable(label, _LONGEST_LABEL)}" for category, label in pattern.items())
    labels = f"{', '.join(first)} and {last}" if first else last
    usual = round(excess.expected)
    expected = f"about {usual:,} {'was' if usual == 1 else 'were'}" if usual else "almost none were"
    return f"{round(excess.observed):,} requests had {labels}, where {expected} expected."


def _earlier(excess: Excess, past: EntityHistory, window: Window) -> list[TimelinePoint]:
    """Give the windows before this one, with those in which the entity was silent."""
    snapshots = {snapshot.start_s: snapshot for snapshot in past.snapshots}
    first_s = max(window.start_s - MOST_SNAPSHOTS * window.length_s, past.first_s)
    points = []
    for start_s in range(first_s, window.start_s, window.length_s):
        _, normal, packed = snapshots.get(start_s, (start_s, 0.0, b""))
        counts = np.frombuffer(packed, COUNT)
        observed = counts["requests"][counts["key"] == excess.episode.key & COUNT_MASK].sum()
        points.append(_point(start_s, float(observed), excess.usual_share * normal))
    return points


def _point(start_s: int, observed: float, expected: float) -> TimelinePoint:
    return {"window_start": _iso(start_s), "observed": round(observed), "expected": round(expected, 1)}


def _iso(time_s: int) -> str:
    return (_EPOCH + timedelta(seconds=time_s)).isoformat().replace("+00:00", "Z")
