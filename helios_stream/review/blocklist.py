"""The addresses that are attacking now, written for a firewall. No I/O, and the clock is handed in."""

import ipaddress
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from typing import cast

import orjson

from helios_stream.analysis.addresses import Networks, is_network
from helios_stream.analysis.incidents.incident import SEVERITIES, Severity, reaches
from helios_stream.analysis.incidents.kind_table import KINDS
from helios_stream.analysis.incidents.known.edges import is_edge
from helios_stream.analysis.incidents.published import PublishedClient, PublishedIncident
from helios_stream.analysis.incidents.verdicts import Request, Verdicts, is_for_incidents
from helios_stream.analysis.records import from_iso, iso
from helios_stream.analysis.verdicts import Verdict
from helios_stream.errors import SettingsError
from helios_stream.live.state.incident_message import IncidentMessage
from helios_stream.logs.advice import shown
from helios_stream.settings import cdns

Address = ipaddress.IPv4Address | ipaddress.IPv6Address

USUAL_KINDS = tuple(name for name, kind in KINDS.items() if kind.may_be_blocked)

_SET = "helios"
_SET_SIZE = 1 << 20  # ipset's own limit of 65,536 is one large botnet.


@dataclass(frozen=True)
class Choice:
    """Which incidents count. Raises SettingsError for an unknown severity or kind."""

    severity: str = "low"
    kinds: Sequence[str] = USUAL_KINDS
    entity: str | None = None

    def __post_init__(self) -> None:
        _check("severity", [self.severity], SEVERITIES)
        _check("kind", self.kinds, KINDS)

    def takes(self, entity: str, kind: str, severity: Severity) -> bool:
        return (
            reaches(severity, cast(Severity, self.severity))
            and kind in self.kinds
            and self.entity in (None, entity)
        )


@dataclass
class Entry:
    address: Address
    expires_s: int = 0
    incidents: list[str] = field(default_factory=list)


def attackers(
    open_incidents: Sequence[IncidentMessage],
    verdicts: Iterable[Verdict],
    trusted_proxies: Iterable[str],
    choice: Choice,
    now: float,
) -> list[Entry]:
    """An address is listed for as long as its own requests would keep the incident open.

    One list may guard every site, so an address that is benign on any is left out. A crowd is excused only
    where it is one, or an attacker could play a crowd to a forged host.
    """
    incidents = [one.incident for one in open_incidents if one.incident]
    ranges = {*trusted_proxies, *(name for one in open_incidents for name in one.context.trusted_proxies)}
    proxies = Networks(cdns.expand(ranges))
    crowds = {
        (one["entity"], client["address"])
        for one in incidents
        for client in one["clients"]
        if client["shared"]
    }
    is_benign = _benign(verdicts, choice.entity, now)
    entries: dict[Address, Entry] = {}
    for incident in (one for one in incidents if choice.takes(one["entity"], one["kind"], one["severity"])):
        quiet_s = KINDS[incident["kind"]].quiet_s
        for client in incident["clients"]:
            expires_s = min(from_iso(client["last_seen"]), int(now)) + quiet_s
            address, is_crowd = _address(client["address"]), (incident["entity"], client["address"]) in crowds
            if address is None or expires_s <= now or is_crowd or is_edge(str(address)):
                continue
            if address.packed in proxies or is_benign(address, client, incident):
                continue
            entry = entries.setdefault(address, Entry(address))
            entry.expires_s = max(entry.expires_s, expires_s)
            entry.incidents.append(incident["id"])
    return sorted(entries.values(), key=lambda one: (one.address.version, one.address))


def write(entries: Sequence[Entry], form: str, now: float) -> str:
    """Only parsed addresses and Helios's own words go into it. Raises SettingsError for an unknown form."""
    _check("format", [form], FORMATS)
    return "".join(f"{line}\n" for line in FORMATS[form](entries, int(now)))


def _ipset(entries: Sequence[Entry], now: int) -> Iterator[str]:
    """For `ipset restore`. New sets are swapped in, so the old addresses go, and there is no gap."""
    for version, family in ((4, "inet"), (6, "inet6")):
        name, new = f"{_SET}{version}", f"{_SET}{version}-new"
        for one in (name, new):
            yield f"create {one} hash:ip family {family} maxelem {_SET_SIZE} timeout 0 -exist"
        yield f"flush {new}"
        for entry in entries:
            if entry.address.version == version:
                yield f"add {new} {entry.address} timeout {max(entry.expires_s - now, 1)}"
        yield f"swap {new} {name}"
        yield f"destroy {new}"


def _json(entries: Sequence[Entry], _: int) -> Iterator[str]:
    for one in entries:
        fields = {"address": str(one.address), "expires": iso(one.expires_s), "incidents": one.incidents}
        yield orjson.dumps(fields).decode()


FORMATS: dict[str, Callable[[Sequence[Entry], int], Iterable[str]]] = {
    "plain": lambda entries, _: (str(one.address) for one in entries),
    "cidr": lambda entries, _: (f"{one.address}/{one.address.max_prefixlen}" for one in entries),
    "nginx": lambda entries, _: (f"deny {one.address};  # until {iso(one.expires_s)}" for one in entries),
    "ipset": _ipset,
    "json": _json,
}


def _address(text: str) -> Address | None:
    """None for what no firewall should be given. A zone, as in fe80::1%eth0, may hold any text."""
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return None
    address = getattr(address, "ipv4_mapped", None) or address
    return None if "%" in text or address.is_unspecified or address.is_multicast else address


def _benign(
    verdicts: Iterable[Verdict], only: str | None, now: float
) -> Callable[[Address, PublishedClient, PublishedIncident], bool]:
    moment = datetime.fromtimestamp(now, UTC)
    current = [one for one in verdicts if is_for_incidents(one.pattern) and one.applies_at(moment)]
    of_clients = Networks(
        label
        for one in current
        if one.kind == "benign" and (only is None or one.entity in (None, only))
        for name, label in one.pattern.items()
        if name.startswith("client_") and is_network(label)
    )
    of_entity = cache(lambda entity: Verdicts(current, entity))

    def is_benign(address: Address, client: PublishedClient, incident: PublishedIncident) -> bool:
        if address.packed in of_clients:
            return True
        own, agent = of_entity(incident["entity"]), client.get("user_agent", "")
        requests = (
            Request(str(address), agent, one["method"] or "", one["path"]) for one in incident["paths"]
        )
        found = (own.deciding(request, int(now)) for request in requests)
        return (
            own.has_benign and bool(incident["paths"]) and all(one and one.kind == "benign" for one in found)
        )

    return is_benign


def _check(what: str, given: Iterable[str], known: Iterable[str]) -> None:
    for name in given:
        if name not in known:
            raise SettingsError(f"There is no {what} '{shown(name, 40)}'. Choose from {', '.join(known)}.")
