"""Flood: far more requests than the site or a page has had, from clients unlike its visitors."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from helios_stream.analysis.incidents import signs
from helios_stream.analysis.incidents.clients import Client, Clients
from helios_stream.analysis.incidents.incident import Incident, Incidents
from helios_stream.analysis.incidents.kind_table import FLOOD
from helios_stream.analysis.incidents.kinds.peaks import LEARNING_S, Peaks
from helios_stream.analysis.incidents.known.path_shapes import ASSET
from helios_stream.analysis.incidents.limits import MINUTE_S, make_room
from helios_stream.analysis.incidents.signals import Signal
from helios_stream.analysis.incidents.site import Site
from helios_stream.analysis.incidents.wording import where, who
from helios_stream.analysis.wording import counted, printable

# A site's busiest minute is often beaten by half, and hardly ever threefold.
TIMES_THE_PEAK = 3
# Requests a minute. Under two a second trouble no site, and it takes many clients to show a purpose.
LEAST_RATE, LEAST_CLIENTS = 120, 50
# Fewer clients, a crawler's fleet or an app's POSTs may be a careless program. They need 20 a second.
LEAST_RATE_OF_FEW = 1200
# A client is unlike a visitor if it has opened more pages than a crowd's people do, and none of their assets.
_WITHOUT_ASSETS = 4
# Or, on a site without assets, this many under a browser's name with never a link between them.
_WITHOUT_LINKS = 20
# Or if it has sent this many requests, nearly all for one path or more in a minute than anyone reads.
_REPEATED, _ONE_PATH, _FAST_RATE = 10, 0.8, 30
_ASSETS_TO_A_PAGE = 0.1  # With fewer, the site has none, or serves them from elsewhere.
_QUIET_RATE = LEAST_RATE // TIMES_THE_PEAK  # A minute with less is no peak, and no part of a flood.
_SURGE_S = 10 * MINUTE_S  # In this time even a client that sends one request in two minutes shows itself.
_LOOK_EVERY_S = 15  # A look goes through all that is held. It divides a minute.
_MOST_HELD, _MOST_PATHS = 10_000, 2000
_ALL = ""  # Stands for all pages together.

Held = list[tuple[str, Signal]]  # Each with its client's key.


def summary(incident: Incident) -> str:
    minutes = counted((incident.last_s - incident.first_s) // MINUTE_S + 1, "minute")
    return f"{who(incident)} sent {counted(incident.requests, 'request')} to {where(incident)} in {minutes}."


@dataclass(slots=True)
class Flood:
    """Counts each minute's requests by path. When a count surges, it looks at who sent them."""

    first_s: int | None = None
    step_s: int = 0
    counts: dict[str, int] = field(default_factory=dict)  # This minute's, without a known flood's.
    held: Held = field(default_factory=list)  # This minute's, or the whole surge's.
    is_unseen: bool = False  # Signals came since the last look.
    is_surging: bool = False  # In this minute.
    has_assets: bool = False  # As the site was before the surge.
    going_on: str = ""  # The id of the flood, until it has a quiet minute.
    flooded: int = 0  # Its requests in this minute.
    peaks: Peaks = field(default_factory=Peaks)

    @property
    def _minute_s(self) -> int:
        return self.step_s // MINUTE_S * MINUTE_S

    def see(self, signal: Signal, client: Client, incidents: Incidents) -> None:
        if signal.first_s // MINUTE_S < self.step_s // MINUTE_S:  # A shipper's backlog is no surge.
            return
        if self.going_on and client.accused.get(FLOOD.name) == self.going_on:
            incidents.open[self.going_on].add(signal, client.is_shared)
            self.flooded += signal.requests
            return
        if signal.path not in self.counts:
            make_room(self.counts, _MOST_PATHS, int)
        _count(self.counts, signal, signal.requests)
        self.held.append((client.key, signal))
        self.is_unseen = True
        if len(self.held) > 2 * _MOST_HELD:
            del self.held[:_MOST_HELD]

    def step(self, now_s: int, clients: Clients, site: Site, incidents: Incidents) -> None:
        if self.is_unseen and now_s // _LOOK_EVERY_S > self.step_s // _LOOK_EVERY_S:
            self.look(clients, incidents)
        if now_s // MINUTE_S > self.step_s // MINUTE_S:
            self._close_minute(now_s // MINUTE_S * MINUTE_S, site)
        self.step_s = now_s

    def next_look_s(self) -> int | None:
        return (self.step_s // _LOOK_EVERY_S + 1) * _LOOK_EVERY_S if self.is_unseen else None

    def look(self, clients: Clients, incidents: Incidents) -> None:
        """Judge the minute so far."""
        self.is_unseen = False
        if self.going_on:
            self._accuse(incidents.open[self.going_on], self._unlike_visitors(clients), clients)
        if self.first_s is None or self._minute_s - self.first_s < LEARNING_S:
            return
        busy = (path for path, count in self.counts.items() if count >= LEAST_RATE)
        if not (surging := [path for path in busy if self.counts[path] >= TIMES_THE_PEAK * self._peak(path)]):
            return
        self.is_surging, unlike = True, self._unlike_visitors(clients)
        if flooded := self._flooded_paths(surging, unlike):
            first = next(one for _, one in unlike if _ALL in flooded or one.path in flooded)
            incident = next(iter(incidents.of_kind(FLOOD)), None) or incidents.start(
                FLOOD, signs.SURGE, first
            )
            incident.raise_to("medium", self._reason(max(flooded, key=len)))
            incident.explain("Unlike visitors, the clients keep asking for one thing, or load no assets.")
            incident.add_keys(flooded)
            self.going_on = incident.id
            self.peaks.forget_latest()
            self._accuse(incident, unlike, clients)

    def _close_minute(self, next_s: int, site: Site) -> None:
        if not self.going_on and (busy := {path: n for path, n in self.counts.items() if n >= _QUIET_RATE}):
            self.peaks.learn(busy, self._minute_s)
        is_next = next_s == self._minute_s + MINUTE_S
        if self.flooded < _QUIET_RATE or not is_next:
            self.going_on = ""
        if is_next and (self.is_surging or self.going_on):
            self.held = [one for one in self.held if next_s - one[1].first_s <= _SURGE_S]
        else:
            self.held, self.has_assets = [], site.assets >= _ASSETS_TO_A_PAGE * site.served
        self.counts, self.is_surging, self.flooded = {}, False, 0
        self.first_s = next_s if self.first_s is None else self.first_s

    def _unlike_visitors(self, clients: Clients) -> Held:
        sent: dict[str, list[Signal]] = defaultdict(list)
        for key, signal in self.held:
            sent[key].append(signal)
        known = ((key, clients.table[key]) for key in sent if key in clients.table)
        unlike = {key for key, client in known if _is_unlike(sent[key], client, self.has_assets)}
        return [one for one in self.held if one[0] in unlike]

    def _flooded_paths(self, surging: list[str], unlike: Held) -> list[str]:
        """The paths whose surge the clients unlike visitors would have made on their own."""
        theirs, everyone = self._this_minute(unlike), self._this_minute(self.held)
        senders: dict[str, set[str]] = defaultdict(set)
        for key, signal in unlike:
            if not signal.crawler and (signal.method != "POST" or _claims_browser(signal)):
                senders[signal.path].add(key)
                senders[_ALL].add(key)
        # In a crowd the odd clients grow with all the rest, and stay a small part of the rise.
        half_the_rise = (self.counts.get(_ALL, 0) - self._peak(_ALL)) / 2
        flooded = []
        for path in surging:
            is_botnet = len(senders[path]) >= LEAST_CLIENTS
            least = LEAST_RATE if is_botnet else LEAST_RATE_OF_FEW
            # Not all signals of a huge minute are held, so their share is taken for the whole.
            requests = self.counts[path] * theirs.get(path, 0) / everyone.get(path, 1)
            is_far_more = requests >= max(least, TIMES_THE_PEAK * self._peak(path), half_the_rise)
            if is_far_more and (is_botnet or path != _ALL):  # One client that takes many pages is a crawl.
                flooded.append(path)
        # If a few pages hold the flood, those who are busy elsewhere on the site have no part in it.
        on_pages = sum(theirs[path] for path in flooded if path != _ALL)
        return [path for path in flooded if path != _ALL or on_pages < _ONE_PATH * theirs[_ALL]]

    def _accuse(self, incident: Incident, unlike: Held, clients: Clients) -> None:
        keys = {key for key, signal in unlike if _ALL in incident.keys or signal.path in incident.keys}
        # Monitors were here long before. But so was a botnet that began gently, and that sends far more.
        old = {key for key in keys if clients.table[key].since_s < incident.first_s - _SURGE_S}
        if (
            sum(one.requests for key, one in unlike if key in old and one.first_s >= self._minute_s)
            < _QUIET_RATE
        ):
            keys -= old
        for key, signal in unlike:
            if key in keys:
                incident.add(signal, clients.table[key].is_shared)
                clients.table[key].accused[FLOOD.name] = incident.id
                if signal.first_s >= self._minute_s:
                    self.flooded += signal.requests
                    _count(self.counts, signal, -signal.requests)
        self.held = [one for one in self.held if one[0] not in keys]

    def _this_minute(self, held: Iterable[tuple[str, Signal]]) -> dict[str, int]:
        counts: dict[str, int] = {}
        for _, signal in held:
            if signal.first_s >= self._minute_s:
                _count(counts, signal, signal.requests)
        return counts

    def _peak(self, path: str) -> float:
        return self.peaks.at(path, self._minute_s)

    def _reason(self, path: str) -> str:
        peak = round(self._peak(path))
        before = f"its peak was about {peak:,}" if peak else f"it had never had {_QUIET_RATE}"
        what = printable(path) or "The site"
        return f"{what} got {self.counts[path]:,} requests within a minute, where {before}."


def _count(counts: dict[str, int], signal: Signal, requests: int) -> None:
    counts[signal.path] = counts.get(signal.path, 0) + requests
    if signal.shape != ASSET:
        counts[_ALL] = counts.get(_ALL, 0) + requests


def _claims_browser(signal: Signal) -> bool:
    return signal.agent.startswith("Mozilla/")


def _is_unlike(signals: list[Signal], client: Client, has_assets: bool) -> bool:
    requests = sum(one.requests for one in signals)
    is_fast = requests >= _FAST_RATE * ((signals[-1].last_s - signals[0].first_s) / MINUTE_S + 1)
    if client.is_shared:  # A CDN keeps the assets to itself, and many people may read one page through it.
        return is_fast and not client.is_browser
    if has_assets and not client.is_browser:
        return requests >= _WITHOUT_ASSETS
    if requests < _REPEATED:
        return False
    typed_in = (one for one in signals if one.method == "GET" and not one.is_linked and _claims_browser(one))
    if not client.is_browser and sum(one.requests for one in typed_in) >= _WITHOUT_LINKS:
        return True
    paths: Counter[tuple[str, str]] = Counter()
    for signal in signals:
        paths[signal.path, signal.shape] += signal.requests
    (_, shape), most = paths.most_common(1)[0]
    is_one_path = most >= _ONE_PATH * requests
    return is_one_path and shape == ASSET if client.is_browser else is_one_path or is_fast
