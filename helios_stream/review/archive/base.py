"""Published windows, looked up through the index and fetched from wherever they are stored."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import orjson

from helios_stream.analysis.published import Record, Summary
from helios_stream.analysis.records import iso
from helios_stream.analysis.summary import joined
from helios_stream.logs.advice import shown
from helios_stream.review.archive.index import Alert, Index, Window, summary_facts
from helios_stream.review.finding import Finding, NotFoundError, Pattern, has_all, in_order, read_time

T = TypeVar("T")


class Episode(NamedTuple):
    """One alert over the windows that it lasted, with its highest score. `peak` has the most requests."""

    latest: Alert
    peak: Alert
    score: float
    has_ended: bool

    @property
    def shown(self) -> Alert:
        """The window that tells of it best."""
        return self.peak if self.has_ended else self.latest

    @property
    def until(self) -> float:
        """Its last window. One that has not ended may go on in those that are still open."""
        return self.latest.start if self.has_ended else math.inf

    @property
    def is_crawler(self) -> bool:
        return self.peak.is_crawler

    @property
    def status(self) -> str:
        return "ended" if self.has_ended else "new" if self.latest.since == self.latest.start else "ongoing"


class Archive(ABC):
    """Look-ups raise NotFoundError. Threads may share it."""

    def __init__(self) -> None:
        self._index = Index()
        self.windows: list[Window] = []  # In time order. It is replaced, never changed.

    @abstractmethod
    def _fetch_records(self, places: Sequence[int]) -> list[bytes]:
        """Those that are still stored, in the order asked."""

    @abstractmethod
    def _fetch_parts(self, places: Sequence[int]) -> list[bytes]:
        """The same for the parts of a summary."""

    @property
    def is_loading(self) -> bool:
        """Whether older windows are still to come."""
        return False

    def until(self, find: Callable[[], T]) -> T:
        """Give the first true result, or a false one when there is nothing more to wait for."""
        return find()

    def window(self, time: int | None = None) -> Window:
        """The window that holds a time, or the latest."""
        if time is None:
            if not self.windows:
                raise NotFoundError("No window has been published yet. Wait for the first one to close.")
            return self.windows[-1]
        found = self.until(lambda: next((w for w in self.windows if w.start <= time < w.totals.end), None))
        if not found:
            raise NotFoundError(
                f"No window holds {iso(time)}. It had no requests, is still open, or is past the retention."
            )
        return found

    def ranked(self, window: Window, query: str = "") -> list[int]:
        """The positions of a window's entities: those with alerts, then known threats, then the busiest."""
        alerts, threatened = Counter(one.entity for one in window.alerts), set(window.threatened)
        words = query.casefold().split()
        keys = [
            (-alerts[name], name not in threatened, -requests, name, position)
            for position, (name, requests) in enumerate(zip(window.entities, window.requests, strict=False))
            if has_all(words, [name])
        ]
        return [key[-1] for key in sorted(keys)]

    def records(self, window: Window, positions: Iterable[int]) -> list[Record]:
        return list(map(orjson.loads, self._fetch_records([window.places[at] for at in positions])))

    def record(self, window: Window, entity: str) -> Record:
        position = window.position(entity)
        for record in self.records(window, [] if position is None else [position]):
            return record
        raise NotFoundError(
            f"'{shown(entity, 80)}' has no record in the window of {iso(window.start)}. "
            "Check the name, or choose another window."
        )

    def facts(self, window: Window) -> Summary:
        """The summary without its long lists."""
        return summary_facts(self._parts(window, [0])[0])

    def summary(self, window: Window) -> Summary:
        """The summary, with its parts joined."""
        first, *others = map(orjson.loads, self._parts(window, sorted(window.parts)))
        return joined(first, others)

    def episodes(
        self, window: Window | None = None, query: str = "", entity: str | None = None
    ) -> list[Episode]:
        """The alerts of one window or of all, the latest first. The query's words are all to be found."""
        found: dict[tuple[str, int], Episode] = {}
        windows = self.windows
        going_on = {(alert.id, alert.since) for one in windows[-1:] for alert in one.alerts}
        for alert in (alert for one in ([window] if window else windows) for alert in one.alerts):
            key = alert.id, alert.since
            _, peak, score, _ = found.get(key, (alert, alert, 0.0, False))
            peak = alert if alert.observed > peak.observed else peak
            found[key] = Episode(alert, peak, max(score, alert.score), key not in going_on)
        words = query.casefold().split()
        chosen = (
            one
            for one in found.values()
            if entity in (None, one.latest.entity)
            and has_all(words, [one.latest.id, one.latest.entity, *one.latest.pattern.values()])
        )
        return sorted(chosen, key=lambda one: (-one.latest.start, -one.score, one.latest.id))

    def all_episodes(self) -> list[Episode]:
        """It waits for the older windows."""
        self.until(lambda: False)
        return self.episodes()

    def episode_of(self, finding: Finding) -> Episode | None:
        """The alert that a finding is a window of."""
        own = self.episodes(entity=finding.entity)
        return next(
            (
                one
                for one in own
                if (one.latest.pattern, one.latest.since) == (finding.pattern, finding.since)
            ),
            None,
        )

    def elsewhere(self, window: Window, query: str, limit: int) -> list[tuple[str, int]]:
        """Entities that fit the query but are not in the window, each with its latest window's start."""
        words, seen = query.casefold().split(), set(window.entities)
        found: list[tuple[str, int]] = []
        for other in reversed(self.windows):
            if len(found) < limit and not seen.issuperset(other.entities):
                new = set(other.entities) - seen
                seen |= new
                found += [(name, other.start) for name in sorted(new) if has_all(words, [name])]
        return found[:limit]

    def alert(self, alert_id: str, time: int | None = None) -> Finding:
        """An alert in the window that holds the time, or in its latest window."""
        chosen = None if time is None else [self.window(time)]
        alert = self.until(
            lambda: next(
                (a for w in chosen or self.windows[::-1] for a in w.alerts if a.id == alert_id), None
            )
        )
        if not alert:
            where = f" in the window of {iso(chosen[0].start)}" if chosen else ""
            raise NotFoundError(
                f"There is no alert '{shown(alert_id, 40)}'{where}. Check the id, and that the settings, "
                "or the --app-id, are those that it was raised with."
            )
        return self.finding(alert.entity, alert.pattern, alert.start)

    def finding(self, entity: str, pattern: Pattern, time: int | None) -> Finding:
        """Any pattern of an entity that has a record in the window."""
        window = self.window(time)
        labels = in_order(pattern, self.facts(window)["categories"])
        found = finding_in(self.record(window, entity), dict(labels))
        episode = self.episode_of(found)
        return replace(found, until=episode.until) if episode else found

    def _parts(self, window: Window, numbers: Sequence[int]) -> list[bytes]:
        parts = self._fetch_parts([window.parts[number] for number in numbers])
        if len(parts) < len(numbers):
            raise NotFoundError(
                f"The window of {iso(window.start)} is past its retention, and has been deleted."
            )
        return parts

    def _publish(self) -> None:
        """List the windows that are whole, and in the end also those of which retention took a part."""
        listed = (
            window
            for window in self._index.windows.values()
            if 0 in window.parts
            and (len(window.entities) >= window.totals.entities or (window.entities and not self.is_loading))
        )
        self.windows = sorted(listed, key=lambda window: window.start)


def finding_in(record: Record, pattern: Pattern) -> Finding:
    start = read_time(record["window_start"])
    since = next(
        (read_time(one["first_seen"]) for one in record["alerts"] if one["pattern"] == pattern), start
    )
    return Finding(record["entity"], tuple(pattern.items()), start, since, record["requests"])
