"""What the console and the report both show, gathered from an archive for the templates."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from helios_stream.analysis.records import Record
from helios_stream.review.archive.base import Archive, Episode
from helios_stream.review.archive.index import Alert, Window
from helios_stream.review.finding import Finding

T = TypeVar("T")

_STRIP_WINDOWS = 48


class Links(Protocol):
    """Where each view is. None if there is none to go to."""

    def window(self, start: int) -> str | None: ...

    def entity(self, entity: str, start: int) -> str | None: ...

    def finding(self, finding: Finding | Alert) -> str | None: ...


@dataclass(frozen=True)
class Page(Generic[T]):
    """`items` begin at `offset`, in a list of `total`."""

    items: Sequence[T]
    offset: int
    total: int


@dataclass(frozen=True)
class Bar:
    start: int
    requests: int
    alerts: int
    link: str | None


@dataclass(frozen=True)
class Strip:
    """The windows around one, to move through time. `earlier` and `later` are links."""

    bars: list[Bar]
    window: Window
    earlier: str | None
    later: str | None


@dataclass(frozen=True)
class Overview:
    """Unless a window `is_chosen`, the alerts are those of all windows, and the window is the latest."""

    window: Window
    is_chosen: bool
    strip: Strip
    alerts: Page[Episode]
    records: Page[Record]


def overview(
    archive: Archive, links: Links, chosen: Window | None, alerts: slice, records: slice, query: str = ""
) -> Overview:
    window = chosen or archive.window()
    episodes, positions = archive.episodes(chosen, query), archive.ranked(window, query)
    return Overview(
        window,
        chosen is not None,
        strip(archive, links, window),
        Page(episodes[alerts], alerts.start or 0, len(episodes)),
        Page(archive.records(window, positions[records]), records.start or 0, len(positions)),
    )


def strip(archive: Archive, links: Links, window: Window, entity: str | None = None) -> Strip:
    """For all entities, or for one."""
    windows = archive.windows

    def bar(one: Window) -> Bar:
        if entity is None:
            return Bar(one.start, one.head.requests, one.head.alerts, links.window(one.start))
        if (position := one.position(entity)) is None:
            return Bar(one.start, 0, 0, None)
        alerts = sum(alert.entity == entity for alert in one.alerts)
        return Bar(one.start, one.requests[position], alerts, links.entity(entity, one.start))

    def nearest(others: Sequence[Window]) -> str | None:
        return next(filter(None, (bar(one).link for one in others)), None)

    at = bisect_left(windows, window.start, key=lambda one: one.start)
    first = max(min(at - _STRIP_WINDOWS // 2, len(windows) - _STRIP_WINDOWS), 0)
    bars = list(map(bar, windows[first : first + _STRIP_WINDOWS]))
    return Strip(bars, window, nearest(windows[:at][::-1]), nearest(windows[at + 1 :]))
