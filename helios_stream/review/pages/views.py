"""What the console and the report both show, gathered from an archive for the templates."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from helios_stream.analysis.published import Record
from helios_stream.errors import HeliosError
from helios_stream.review.archive.base import Archive, Episode
from helios_stream.review.archive.index import Alert, Window
from helios_stream.review.finding import Finding
from helios_stream.review.incidents.index import IncidentIndex, Listed, Roamer
from helios_stream.review.incidents.triage import Standings
from helios_stream.review.pages import attention, period
from helios_stream.review.pages.attention import Attention
from helios_stream.rules import Rule, UnsafeRuleError

T = TypeVar("T")

_STRIP_WINDOWS = 48
_CHART_COLUMNS = 168


class Links(Protocol):
    """Where each view is. None if there is none to go to."""

    def window(self, start: int) -> str | None: ...

    def entity(self, entity: str, start: int) -> str | None: ...

    def finding(self, finding: Finding | Alert) -> str | None: ...

    def incident(self, incident: Listed) -> str | None: ...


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
    crawler_alerts: list[Episode]
    records: Page[Record]


@dataclass(frozen=True)
class Front:
    """The first screen. Without `attention`, no incidents were looked for."""

    attention: Attention | None
    chart: period.Chart | None
    roamers: list[Roamer]


@dataclass(frozen=True)
class Draft:
    """A `rule`, or the `refusal` that says why there is none. If it `is_unsafe`, its text is withheld."""

    rule: Rule | None
    refusal: str = ""
    is_unsafe: bool = False


def front(archive: Archive, index: IncidentIndex | None, standings: Standings, query: str = "") -> Front:
    incidents = index.search(query) if index else []
    chart = period.chart(archive, incidents, archive.episodes(query=query), _CHART_COLUMNS, query)
    roamers = list(index.roamers.values()) if index and not query.strip() else []
    return Front(attention.of(incidents, standings) if index else None, chart, roamers)


def draft(make: Callable[[], Rule]) -> Draft:
    try:
        return Draft(make())
    except UnsafeRuleError as unsafe:
        return Draft(unsafe.rule, is_unsafe=True)
    except HeliosError as refusal:
        return Draft(None, str(refusal))


def alert_of(archive: Archive, finding: Finding) -> dict[str, Any]:
    """The finding's `alert` and `episode`, or None. The `timeline` runs to its end, if that fits."""

    def alert_at(start: int) -> Any:
        alerts = archive.record(archive.window(start), finding.entity)["alerts"]
        return next((one for one in alerts if one["pattern"] == finding.pattern), None)

    if (alert := alert_at(finding.start)) is None:
        return {"alert": None, "episode": None, "timeline": None}
    episode = archive.episode_of(finding)
    last = alert_at(episode.latest.start) if episode else alert
    reaches = last["timeline"][0]["window_start"] < alert["first_seen"]
    return {"alert": alert, "episode": episode, "timeline": last if reaches else alert}


def overview(
    archive: Archive, links: Links, chosen: Window | None, alerts: slice, records: slice, query: str = ""
) -> Overview:
    window = chosen or archive.window()
    episodes, positions = archive.episodes(chosen, query), archive.ranked(window, query)
    crawlers, episodes = (
        [one for one in episodes if one.is_crawler],
        [one for one in episodes if not one.is_crawler],
    )
    return Overview(
        window,
        chosen is not None,
        strip(archive, links, window),
        Page(episodes[alerts], alerts.start or 0, len(episodes)),
        crawlers,
        Page(archive.records(window, positions[records]), records.start or 0, len(positions)),
    )


def strip(archive: Archive, links: Links, window: Window, entity: str | None = None) -> Strip:
    """For all entities, or for one."""
    windows = archive.windows

    def bar(one: Window) -> Bar:
        if entity is None:
            return Bar(one.start, one.totals.requests, one.totals.alerts, links.window(one.start))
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
