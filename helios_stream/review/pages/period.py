"""Entities against time, over the whole period: their requests, incidents and alerts."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from helios_stream.review.archive.base import Archive, Episode
from helios_stream.review.finding import has_all
from helios_stream.review.incidents.index import Listed

_LANES = 12  # They and the high incidents fit a laptop's screen.
_PLACES, _MOST_MARKS = 400, 300
_KINDS = ("high", "medium", "alert", "low")


@dataclass(frozen=True)
class Mark:
    """`kind` is a severity, or `alert`. `left` and `right` are shares of the period."""

    kind: str
    left: float
    right: float
    subject: Listed | Episode

    def columns(self, count: int) -> range:
        return _columns(self.left, self.right, count)


@dataclass(frozen=True)
class Lane:
    """Without an `entity`, it is for all that have no lane of their own. `requests` are a rate, by column."""

    entity: str | None
    requests: list[float]
    marks: list[Mark]

    def drawn(self) -> list[Mark]:
        """The worst last, so on top. Of marks that would lie on each other, one is enough."""
        places = {
            (one.kind, round(one.left * _PLACES), round(one.right * _PLACES)): one for one in self.marks
        }
        worst = sorted(places.values(), key=lambda one: _KINDS.index(one.kind))
        return worst[:_MOST_MARKS][::-1]


@dataclass(frozen=True)
class Chart:
    start_s: int
    end_s: int
    lanes: list[Lane]
    others: int  # The entities that share the last lane.


def chart(
    archive: Archive, incidents: Sequence[Listed], episodes: Sequence[Episode], columns: int, query: str = ""
) -> Chart | None:
    """The entities with the worst come first. With a `query`, only those that it or a mark names."""
    windows = archive.windows
    spans = [(one.start, one.totals.end) for one in windows[:1] + windows[-1:]]
    spans += [(one.first_s, one.last_s + 1) for one in incidents]
    if not spans:
        return None
    start_s, end_s = min(span[0] for span in spans), max(span[1] for span in spans)

    def share(time_s: int) -> float:
        return max((time_s - start_s) / (end_s - start_s), 0)

    marks: dict[str, list[Mark]] = defaultdict(list)
    for one in incidents:
        marks[one.entity].append(Mark(one.severity, share(one.first_s), share(one.last_s + 1), one))
    for episode in (one for one in episodes if not one.is_crawler):
        alert = episode.latest
        window_s = windows[-1].totals.end - windows[-1].start
        marks[alert.entity].append(Mark("alert", share(alert.since), share(alert.start + window_s), episode))

    words = query.casefold().split()
    present = {
        name for name in set[str]().union(*(one.entities for one in windows)) if has_all(words, [name])
    }
    latest = dict(zip(windows[-1].entities, windows[-1].requests, strict=False)) if windows else {}

    def order(name: str) -> tuple[list[int], int, str]:
        own = marks.get(name, [])
        return [-sum(one.kind == kind for one in own) for kind in _KINDS], -latest.get(name, 0), name

    names = sorted(present | marks.keys(), key=order)
    own, others = (names, []) if len(names) <= _LANES + 1 else (names[:_LANES], names[_LANES:])
    rates: dict[str | None, list[float]] = {name: [0.0] * columns for name in [*own, *[None] * bool(others)]}
    counts = [0] * columns  # Of windows. A column may hold two and its neighbour three.
    for window in windows:
        requests: dict[str | None, int] = {
            name: window.requests[at] for name in own if (at := window.position(name)) is not None
        }
        requests |= {None: window.totals.requests - sum(requests.values())} if others and not words else {}
        for column in _columns(share(window.start), share(window.totals.end), columns):
            counts[column] += 1
            for name, count in requests.items():
                rates[name][column] += count
    lanes = [
        Lane(
            name,
            [total / max(count, 1) for total, count in zip(totals, counts, strict=True)],
            [mark for one in ([name] if name is not None else others) for mark in marks.get(one, [])],
        )
        for name, totals in rates.items()
    ]
    return Chart(start_s, end_s, lanes, len(others)) if lanes else None


def _columns(left: float, right: float, count: int) -> range:
    first = min(int(left * count), count - 1)
    return range(first, max(min(math.ceil(right * count), count), first + 1))
