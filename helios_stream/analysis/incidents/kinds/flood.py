"""Flood: far more requests than the site or a page has had, from clients unlike its visitors."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from helios_stream.analysis.incidents.clients import Client, Clients
from helios_stream.analysis.incidents.incident import Incident, Incidents, Kind
from helios_stream.analysis.incidents.known.path_shapes import ASSET
from helios_stream.analysis.incidents.limits import DAY_S, MINUTE_S, FadingCount, make_room
from helios_stream.analysis.incidents.signals import Signal
from helios_stream.analysis.incidents.site import Site
from helios_stream.analysis.incidents.wording import counted, where, who

# A site's busiest minute is often beaten by half, and hardly ever threefold.
TIMES_THE_PEAK = 3
# Requests a minute. Under two a second trouble no site, and it takes a botnet's worth of clients to mean harm.
LEAST_RATE, LEAST_CLIENTS = 120, 20
# A few clients, or a crawler's fleet, may be a careless script. They need 20 a second.
LEAST_RATE_OF_FEW = 1200
# A client is unlike a visitor if it has opened more pages than a crowd's people do, and none of their assets.
_WITHOUT_ASSETS = 4
# Or if it has sent this many requests, nearly all for one path or more in a minute than anyone reads.
_REPEATED, _ONE_PATH, _FAST_RATE = 10, 0.8, 30
_ASSETS_TO_A_PAGE = 0.1  # With fewer, the site has none, or serves them from elsewhere.
# A peak counts only from the period after next, so that a flood cannot set its own bar as it grows.
_PERIOD_S = 10 * MINUTE_S
_PEAK_HALF_LIFE_S = 3 * DAY_S  # Last week's busiest day still counts for a fifth.
_LOOK_EVERY_S = 15  # A look goes through all that is held. It divides a minute.
_MOST_HELD, _MOST_PATHS, _MOST_PEAKS = 20_000, 2000, 500
_ALL = ""  # Stands for all pages together.


def _summary(incident: Incident) -> str:
    minutes = counted((incident.last_s - incident.first_s) // MINUTE_S + 1, "minute")
    return f"{who(incident)} sent {counted(incident.requests, 'request')} to {where(incident)} in {minutes}."


# Floods come in pulses, some minutes apart.
FLOOD = Kind("flood", 30 * MINUTE_S, _summary)


@dataclass(slots=True)
class Flood:
    minute: int = 0
    counts: dict[str, int] = field(default_factory=dict)  # This minute's requests for each path.
    held: list[tuple[str, Signal]] = field(default_factory=list)  # This minute's, or the whole surge's.
    is_surging: bool = False  # In this minute.
    has_assets: bool = False  # As the site was before the surge.
    step_s: int = 0
    is_unseen: bool = False  # Signals came since the last look.
    first_s: int | None = None
    coming_peaks: dict[int, dict[str, int]] = field(default_factory=dict)  # By period.
    peaks: dict[str, FadingCount] = field(default_factory=dict)

    def see(self, signal: Signal, client: Client, incidents: Incidents) -> None:
        if client.accused and (incident := incidents.of_client(FLOOD, client)):
            incident.add(signal, client.is_shared)
            return
        counts, self.is_unseen = self.counts, True
        if signal.path not in counts:
            make_room(counts, _MOST_PATHS, int)
        counts[signal.path] = counts.get(signal.path, 0) + signal.requests
        if signal.shape != ASSET:
            counts[_ALL] = counts.get(_ALL, 0) + signal.requests
        self.held.append((client.key, signal))
        if len(self.held) > 2 * _MOST_HELD:
            del self.held[:_MOST_HELD]

    def step(self, now_s: int, clients: Clients, site: Site, incidents: Incidents) -> None:
        """Judge the minute so far, and close it if it is over."""
        minute = now_s // MINUTE_S
        if self.is_unseen and now_s // _LOOK_EVERY_S > self.step_s // _LOOK_EVERY_S:
            self.look(clients, incidents)
        self.step_s = now_s
        if minute > self.minute:
            self._learn(incidents)
            is_going_on, now_s = self.is_surging and minute == self.minute + 1, minute * MINUTE_S
            if not is_going_on:
                self.has_assets = site.assets >= _ASSETS_TO_A_PAGE * site.served
            self.held = (
                [one for one in self.held if now_s - one[1].first_s <= _PERIOD_S] if is_going_on else []
            )
            self.minute, self.counts, self.is_surging = minute, {}, False
            self.first_s = now_s if self.first_s is None else self.first_s

    def look(self, clients: Clients, incidents: Incidents) -> None:
        start_s, self.is_unseen = self.minute * MINUTE_S, False
        if self.first_s is None or start_s - self.first_s < 2 * _PERIOD_S or not self.counts:
            return
        going_on = incidents.of_kind(FLOOD)
        busy = [path for path, count in self.counts.items() if count >= LEAST_RATE]
        if busy:
            self._adopt_peaks()
        surging = [path for path in busy if self.counts[path] >= TIMES_THE_PEAK * self._peak(path)]
        if going_on and start_s - going_on[0].last_s <= MINUTE_S:
            self.is_surging = True
            self._accuse(going_on[0], self._unlike_visitors(clients), going_on[0].keys, clients)
        if not surging:
            return
        self.is_surging = True
        unlike = self._unlike_visitors(clients)
        for path in sorted(surging, reverse=True):  # A page before the whole site.
            now = [(key, one) for key, one in unlike if one.first_s >= start_s and path in (_ALL, one.path)]
            if self._is_flood(path, now):
                first = next(one for _, one in unlike if path in (_ALL, one.path))
                incident = going_on[0] if going_on else incidents.start(FLOOD, first)
                what, peak = "The site" if path == _ALL else "The page", round(self._peak(path))
                usual = (
                    f"its peak was about {peak:,}" if peak else f"it never had {LEAST_RATE // TIMES_THE_PEAK}"
                )
                incident.raise_to(
                    "medium", f"{what} got over {self.counts[path]:,} requests in a minute, where {usual}."
                )
                incident.explain("Unlike visitors, the clients keep asking for one thing, or load no assets.")
                incident.add_keys([path])
                self._accuse(incident, unlike, incident.keys, clients)
                return

    def _is_flood(self, path: str, now: list[tuple[str, Signal]]) -> bool:
        """`now` is what the clients unlike visitors sent there in this minute."""
        requests = sum(one.requests for _, one in now)
        is_botnet = len({key for key, one in now if not one.crawler}) >= LEAST_CLIENTS
        if not is_botnet and path == _ALL:  # One client that takes many pages is a crawl.
            return False
        bar = max(LEAST_RATE if is_botnet else LEAST_RATE_OF_FEW, TIMES_THE_PEAK * self._peak(path))
        # Not all signals of a huge minute are held.
        held = sum(
            one.requests
            for _, one in self.held
            if one.first_s >= self.minute * MINUTE_S and path in (_ALL, one.path)
        )
        requests = requests * max(self.counts[path], held) // max(held, 1)
        # In a crowd the odd clients grow with all the rest, and stay a small part of the rise.
        return requests >= bar and 2 * requests >= self.counts.get(_ALL, 0) - self._peak(_ALL)

    def _unlike_visitors(self, clients: Clients) -> list[tuple[str, Signal]]:
        sent: dict[str, list[Signal]] = defaultdict(list)
        for key, signal in self.held:
            sent[key].append(signal)
        unlike = {
            key
            for key, signals in sent.items()
            if _is_unlike(signals, clients.table.get(key), self.has_assets)
        }
        return [one for one in self.held if one[0] in unlike]

    def _accuse(
        self, incident: Incident, unlike: list[tuple[str, Signal]], paths: dict[str, None], clients: Clients
    ) -> None:
        keys = {key for key, signal in unlike if _ALL in paths or signal.path in paths}
        for key, signal in unlike:
            if key in keys and (client := clients.table.get(key)):
                incident.add(signal, client.is_shared)
                client.accused[FLOOD.name] = incident.id
        self.held = [one for one in self.held if one[0] not in keys]

    def _peak(self, path: str) -> float:
        return self.peaks[path].at(self.minute * MINUTE_S) if path in self.peaks else 0.0

    def _learn(self, incidents: Incidents) -> None:
        busy = [path for path, count in self.counts.items() if count * TIMES_THE_PEAK >= LEAST_RATE]
        if busy and incidents.of_kind(FLOOD):
            self.coming_peaks.clear()
        elif busy:
            self._adopt_peaks()
            coming = self.coming_peaks.setdefault(self.minute * MINUTE_S // _PERIOD_S, {})
            for path in busy:
                make_room(coming, _MOST_PEAKS, int)
                coming[path] = max(coming.get(path, 0), self.counts[path])

    def _adopt_peaks(self) -> None:
        now_s = self.minute * MINUTE_S
        for period in [one for one in self.coming_peaks if one + 2 <= now_s // _PERIOD_S]:
            time_s = period * _PERIOD_S
            for path, count in self.coming_peaks.pop(period).items():
                if path not in self.peaks or count > self.peaks[path].at(time_s):
                    make_room(self.peaks, _MOST_PEAKS, lambda one: one.at(now_s))
                    self.peaks[path] = FadingCount(_PEAK_HALF_LIFE_S, count, time_s)


def _is_unlike(signals: list[Signal], client: Client | None, has_assets: bool) -> bool:
    requests = sum(one.requests for one in signals)
    if requests < _WITHOUT_ASSETS or client is None:
        return False
    if has_assets and not client.is_browser:
        return True
    if requests < _REPEATED:
        return False
    paths: Counter[tuple[str, str]] = Counter()
    for signal in signals:
        paths[signal.path, signal.shape] += signal.requests
    (_, shape), most = paths.most_common(1)[0]
    is_one_path = most >= _ONE_PATH * requests
    if client.is_browser:
        return is_one_path and shape == ASSET
    minutes = (signals[-1].last_s - signals[0].first_s) / MINUTE_S + 1
    return is_one_path or requests >= _FAST_RATE * minutes
