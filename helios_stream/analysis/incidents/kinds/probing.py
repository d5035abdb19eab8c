"""Probing: asking for many things that the site does not have, or for secrets.

Each thing that a client misses has a weight, by how unlike a dead link it is.
"""

import re
from dataclasses import dataclass, field

from helios_stream.analysis.incidents import signs
from helios_stream.analysis.incidents.clients import MEMORY_S, Client
from helios_stream.analysis.incidents.incident import Incident, Incidents, tool_key
from helios_stream.analysis.incidents.kind_table import PROBING
from helios_stream.analysis.incidents.known.path_shapes import (
    ARTICLE,
    ASSET,
    FILE,
    OPTIONAL,
    SCRIPT_ENDINGS,
    TOOL,
)
from helios_stream.analysis.incidents.known.secrets import PACKAGE, SECRETS
from helios_stream.analysis.incidents.limits import HOUR_S, MINUTE_S, FadingCount, make_room, put_latest
from helios_stream.analysis.incidents.signals import Signal
from helios_stream.analysis.incidents.site import Answer, Site, family_of, page_key
from helios_stream.analysis.incidents.wording import busiest_paths, who
from helios_stream.analysis.wording import counted

# Eight scripts or tools. A visitor misses one or two, and the shortest scanners' lists have about ten.
ENOUGH = 8
# So much that no amount of ordinary traffic beside it is an excuse.
PLENTY = 3 * ENOUGH
# Nothing links to a secret, so three are enough.
_SECRET_WEIGHT = 3
# The weight halves for each innocent reading: a name that any page could have, a part of the site where links
# die, and a client that says it follows links. A browser that does follow one counts as two such readings.
_DOUBT, _MOST_DOUBTS = 0.5, 2
_LOOP_REPEATS = 4  # Words that a path has again. Nested software folders repeat two or three.
_MOST_HELD = 100  # Signals for one client. Enough to reach PLENTY at a quarter each.
_MOST_SUSPECTS = 1000
# Scanners share their lists, but not this many in one hour, each after opening a real page.
_BROKEN_FOR, _MOST_MISSED = 10, 200
# A site meets a few new probers an hour. This many at once are one botnet.
_WAVE, _WAVE_HALF_LIFE_S = 10, 5 * MINUTE_S
_WORD = re.compile("[A-Za-z]{3,}")


def summary(incident: Incident) -> str:
    examples = " and ".join(busiest_paths(incident.paths.values())[:2])
    probes = counted(incident.requests, "request")
    return f"{who(incident)} made {probes} for things that the site does not serve, such as {examples}."


@dataclass(slots=True)
class Suspect:
    """`misses` holds each signal with the name that it counts under, and `weights` each name's weight."""

    misses: list[tuple[str, Signal]] = field(default_factory=list)
    weights: dict[str, float] = field(default_factory=dict)

    def keep(self, misses: list[tuple[str, Signal]]) -> None:
        self.misses, self.weights = misses, {name: self.weights[name] for name, _ in misses}


@dataclass(slots=True)
class Probing:
    suspects: dict[str, Suspect] = field(default_factory=dict)
    missed: dict[str, dict[str, int]] = field(default_factory=dict)  # For the latest paths, who and when.
    newcomers: FadingCount = field(default_factory=lambda: FadingCount(_WAVE_HALF_LIFE_S))

    def is_wave(self, time_s: int) -> bool:
        return self.newcomers.at(time_s) > _WAVE

    def clear(self, signal: Signal, client: Client) -> None:
        """A page that is served after all was no probe. Its redirect led to HTTPS, or through a login."""
        suspect, name = self.suspects.get(client.key), page_key(signal.path)
        if suspect and name in suspect.weights:
            suspect.keep([miss for miss in suspect.misses if miss[0] != name])

    def see(self, signal: Signal, answer: Answer, client: Client, site: Site, incidents: Incidents) -> None:
        """Take a signal that was not served."""
        weight = _weight(signal, answer, client, site)
        if weight and client.served and self._is_broken(signal, client, incidents):
            return
        if incident := incidents.of_client(PROBING, client):
            if weight or (signal.shape == ARTICLE and answer is Answer.REFUSED and not signal.crawler):
                incident.add(signal, client.is_shared)
                incident.add_keys([page_key(signal.path)])
        elif weight:
            suspect = self._hold(signal, weight, client)
            total = sum(suspect.weights.values())
            if total >= PLENTY or (total >= ENOUGH and client.unserved >= client.served):
                self._accuse(self.suspects.pop(client.key), answer, client, incidents)

    def _is_broken(self, signal: Signal, client: Client, incidents: Incidents) -> bool:
        """What many visitors miss within an hour is the site's own fault. Those accused of it go free."""
        if signal.secret or signal.shape == TOOL:
            return False
        since_s, path = signal.first_s - HOUR_S, signal.path
        missers = {key: time_s for key, time_s in self.missed.get(path, {}).items() if time_s >= since_s}
        is_new = client.key not in missers
        put_latest(missers, client.key, signal.last_s, _BROKEN_FOR + 1)
        put_latest(self.missed, path, missers, _MOST_MISSED)
        if is_new and len(missers) == _BROKEN_FOR:
            for incident in incidents.of_kind(PROBING):
                paths = (one.path for one in incident.paths.values())
                if incident.first_s >= since_s and all(
                    len(self.missed.get(one, ())) >= _BROKEN_FOR for one in paths
                ):
                    incidents.withdraw(incident)
        return len(missers) >= _BROKEN_FOR

    def _hold(self, signal: Signal, weight: float, client: Client) -> Suspect:
        if client.key not in self.suspects:
            make_room(self.suspects, _MOST_SUSPECTS, _worth)
            self.suspects[client.key] = Suspect()
        suspect, name = self.suspects[client.key], page_key(signal.path)
        if signal.crawler and not signal.secret and signal.shape != TOOL:
            # Dead links come in families: a folder that was moved, or a numbered series.
            name = family_of(name)
        if suspect.misses and suspect.misses[0][1].last_s < signal.first_s - MEMORY_S:
            suspect.keep([miss for miss in suspect.misses if miss[1].last_s >= signal.first_s - MEMORY_S])
        if name not in suspect.weights or len(suspect.misses) < _MOST_HELD // 2:
            suspect.weights[name] = max(weight, suspect.weights.get(name, 0))
            suspect.misses.append((name, signal))
            if len(suspect.misses) > 2 * _MOST_HELD:
                suspect.keep(suspect.misses[-_MOST_HELD:])
        return suspect

    def _accuse(self, suspect: Suspect, answer: Answer, client: Client, incidents: Incidents) -> None:
        """A client that asks for mostly the same things as an open incident is part of it."""
        names, signals = list(suspect.weights), [signal for _, signal in suspect.misses]
        if incident := incidents.sharing(PROBING, names, len(names) // 2 + 1):
            incident.explain("Its clients ask for the same things.")
        else:
            self.newcomers.add(1, signals[-1].first_s)
            if self.is_wave(signals[-1].first_s) and (others := incidents.of_kind(PROBING)):
                incident = others[-1]
                incident.explain("Many clients began to probe within minutes of each other.")
            elif incident := incidents.continued_by(PROBING, signals[0]):
                incident.explain("Its clients probe at the same time under the same name.")
            else:
                incident = incidents.start(PROBING, signs.PROBES, signals[0])
                incident.add_keys([tool_key(signals[0]), *names])
                incident.explain("No visitor was served these paths, and they are unlike dead links.")
                if answer is Answer.CATCH_ALL:
                    incident.explain("The site answers 200 for them, but only with its catch-all page.")
        if signals[-1].crawler:
            incident.explain("A client calls itself a crawler, which proves nothing.")
        client.accused[PROBING.name] = incident.id
        for signal in signals:
            incident.add(signal, client.is_shared)


def _worth(suspect: Suspect) -> tuple[int, float]:
    """What is past its memory goes first, and then the least evidence."""
    last_s = suspect.misses[-1][1].last_s if suspect.misses else 0
    return last_s // MEMORY_S, sum(suspect.weights.values())


def _weight(signal: Signal, answer: Answer, client: Client, site: Site) -> float:
    shape, path = signal.shape, signal.path
    if signal.secret and SECRETS[signal.secret].is_sure:
        page = site.page(path)
        return 0 if page and page.is_linked else _SECRET_WEIGHT
    if shape in (ASSET, OPTIONAL) or signal.secret == PACKAGE or (answer is Answer.OTHER and shape != TOOL):
        return 0
    if shape == ARTICLE and (signal.crawler or not path.endswith(SCRIPT_ENDINGS) or site.is_in_section(path)):
        return 0
    if site.page(path) or page_key(path) == "/" or _is_loop(path):
        return 0
    is_following = signal.is_linked and client.is_browser
    if shape == TOOL:
        return _DOUBT**is_following
    is_file = shape == FILE or bool(signal.secret)
    doubts = (not is_file) + site.is_in_section(path) + bool(signal.crawler) + 2 * is_following
    return _DOUBT**doubts if doubts <= _MOST_DOUBTS else 0


def _is_loop(path: str) -> bool:
    """A broken relative link or redirect makes ever longer paths out of the same words."""
    words = _WORD.findall(path)
    return len(words) - len(set(words)) >= _LOOP_REPEATS
