"""Exposure: a secret or a dump was really served.

Most 200s for a secret's name are some other page. So a download is published at once, and is then checked
again for a while, as more of the site's answers become known.
"""

from dataclasses import dataclass, field

from helios_stream.analysis.incidents import signs
from helios_stream.analysis.incidents.clients import Client
from helios_stream.analysis.incidents.incident import SETTLE_S, Incident, Incidents
from helios_stream.analysis.incidents.kind_table import EXPOSURE
from helios_stream.analysis.incidents.kinds.served_secrets import is_on_offer, is_real, note_link, secret_of
from helios_stream.analysis.incidents.known.secrets import SECRETS
from helios_stream.analysis.incidents.limits import MINUTE_S
from helios_stream.analysis.incidents.signals import Signal
from helios_stream.analysis.incidents.site import Site
from helios_stream.analysis.incidents.wording import busiest_paths, who
from helios_stream.analysis.wording import counted, printable

_MOST_DOUBTS = 32  # With so many downloads that hold up, an incident is settled.


def summary(incident: Incident) -> str:
    first, *others = busiest_paths(incident.succeeded.values())
    if not others:
        return f"{who(incident)} downloaded {first}."
    secrets = {secret_of(one.path) for one in incident.succeeded.values()}
    under = f" under {printable(secrets.pop())}" if len(secrets) == 1 else ""
    has_dropped = sum(one.requests for one in incident.succeeded.values()) < incident.requests
    more = "at least " * has_dropped + counted(len(others), "other file")
    return f"{who(incident)} downloaded {first} and {more}{under}."


@dataclass(slots=True)
class Exposure:
    doubts: dict[str, list[Signal]] = field(default_factory=dict)  # The signals of each unsettled incident.
    minute: int = 0

    def see(self, signal: Signal, client: Client, site: Site, incidents: Incidents) -> None:
        """Take a secret's name that was answered with success."""
        page = site.page(signal.path)
        if page is None or signal.method not in ("GET", "") or signal.status not in (200, 206):
            return
        note_link(signal, page, client)
        if is_on_offer(signal, page, client) or not is_real(signal, site):
            return
        keys = [secret_of(signal.path), f"client {client.key}"]
        incident = incidents.sharing(EXPOSURE, keys)
        if incident is None:
            incident = incidents.start(EXPOSURE, signs.SERVED, signal)
            incident.raise_to("high", site.around(signal.path).describe())
            self.doubts[incident.id] = []
        _explain(incident, signal)
        incident.add_keys(keys)
        incident.relate(client.accused.values())
        incident.add(signal, client.is_shared, has_succeeded=True)
        client.accused[EXPOSURE.name] = incident.id
        if (doubts := self.doubts.get(incident.id)) is not None:
            doubts.append(signal)
            if len(doubts) >= _MOST_DOUBTS:
                self._look_at(incident.id, site, incidents)

    def step(self, now_s: int, site: Site, incidents: Incidents) -> None:
        minute, self.minute = self.minute, now_s // MINUTE_S
        if self.doubts and self.minute > minute:
            self.look_again(site, incidents)
            settled_s = self.minute * MINUTE_S - SETTLE_S
            self.doubts = {name: held for name, held in self.doubts.items() if held[0].first_s >= settled_s}

    def next_look_s(self) -> int | None:
        return (self.minute + 1) * MINUTE_S if self.doubts else None

    def look_again(self, site: Site, incidents: Incidents) -> None:
        for name in list(self.doubts):
            self._look_at(name, site, incidents)

    def _look_at(self, name: str, site: Site, incidents: Incidents) -> None:
        doubts, incident = self.doubts.pop(name), incidents.open.get(name)
        if incident is None:
            return
        real = [one for one in doubts if is_real(one, site)]
        if len(real) < len(doubts):
            incidents.take_back(incident, [one for one in doubts if one not in real])
            del incident.reasons[1:]
            for signal in real:
                _explain(incident, signal)
        if 0 < len(real) < _MOST_DOUBTS:
            self.doubts[name] = real


def _explain(incident: Incident, signal: Signal) -> None:
    what = f"holds {SECRETS[signal.secret].what}."
    if not any(reason.endswith(what) for reason in incident.reasons):
        incident.explain(f"By its name, {printable(secret_of(signal.path))} {what}")
