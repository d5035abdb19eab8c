"""Crawl: a crawler or a scraper takes unusually much."""

from dataclasses import dataclass, field

from helios_stream.analysis.incidents import signs
from helios_stream.analysis.incidents.clients import Client
from helios_stream.analysis.incidents.incident import Incident, Incidents
from helios_stream.analysis.incidents.kind_table import CRAWL
from helios_stream.analysis.incidents.limits import DAY_S, HOUR_S, FadingCount, make_room
from helios_stream.analysis.incidents.signals import Signal
from helios_stream.analysis.incidents.wording import who
from helios_stream.analysis.wording import counted, printable

# Pages in an hour: one every six seconds, which is more than a reader or a polite crawler takes. It must also
# be as much as the whole site serves in a usual hour.
LEAST_PAGES = 600
_USUAL_HALF_LIFE_S = DAY_S  # So that the usual hour spans day and night.
_MOST_TAKERS, _MOST_HELD = 2000, 2500
_NAMED = "named "


def summary(incident: Incident) -> str:
    name = next(iter(incident.keys))
    clients = (
        f"{printable(name.removeprefix(_NAMED))} ({who(incident)})"
        if name.startswith(_NAMED)
        else who(incident)
    )
    hours = counted((incident.last_s - incident.first_s) // HOUR_S + 1, "hour")
    return f"{clients} asked for {counted(incident.requests, 'page')} in {hours}."


@dataclass(slots=True)
class Taker:
    """One client in one hour, or all that use one crawler's name."""

    pages: int = 0
    last_path: str = ""
    incident: str = ""


@dataclass(slots=True)
class Crawl:
    hour: int = 0
    takers: dict[str, Taker] = field(default_factory=dict)
    held: list[tuple[str, bool, Signal]] = field(default_factory=list)  # The hour's latest.
    pages: int = 0
    past_pages: FadingCount = field(default_factory=lambda: FadingCount(_USUAL_HALF_LIFE_S))
    past_hours: FadingCount = field(default_factory=lambda: FadingCount(_USUAL_HALF_LIFE_S))

    def see(self, signal: Signal, client: Client, incidents: Incidents) -> None:
        """Take a GET for a page."""
        if (hour := signal.first_s // HOUR_S) != self.hour:
            if hour < self.hour:
                return
            self._close_hour(signal.first_s)
        self.pages += signal.requests
        if not signal.crawler and client.is_browser:
            return
        key = _NAMED + signal.crawler if signal.crawler else client.key
        taker = self.takers.get(key)
        if taker is None:
            make_room(self.takers, _MOST_TAKERS, lambda one: one.pages)
            taker = self.takers[key] = Taker()
        if signal.path == taker.last_path and not signal.has_query:  # A monitor.
            return
        taker.pages, taker.last_path = taker.pages + signal.requests, signal.path
        if taker.incident and (incident := incidents.open.get(taker.incident)):
            incident.add(signal, client.is_shared)
            return
        self.held.append((key, client.is_shared, signal))
        if len(self.held) > 2 * _MOST_HELD:
            del self.held[:_MOST_HELD]
        if taker.pages >= LEAST_PAGES and taker.pages * self.past_hours.value >= self.past_pages.value:
            taker.incident = self._report(key, incidents).id

    def _report(self, key: str, incidents: Incidents) -> Incident:
        held = [(is_shared, signal) for name, is_shared, signal in self.held if name == key]
        incident = incidents.sharing(CRAWL, [key])
        if incident is None:
            incident = incidents.start(CRAWL, signs.MANY_PAGES, held[0][1])
            incident.add_keys([key])
            incident.explain(f"It took more than {LEAST_PAGES} pages in an hour.")
            if self.past_hours.value:
                usual = counted(round(self.past_pages.value / self.past_hours.value), "page")
                incident.explain(f"The whole site serves about {usual} in a usual hour.")
        for is_shared, signal in held:
            incident.add(signal, is_shared)
        return incident

    def _close_hour(self, now_s: int) -> None:
        if self.pages:
            self.past_pages.add(self.pages, now_s)
            self.past_hours.add(1, now_s)
        self.hour, self.takers, self.held, self.pages = now_s // HOUR_S, {}, [], 0
