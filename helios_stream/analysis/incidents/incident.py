"""An incident as it grows, and one entity's open incidents."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from helios_stream.analysis.incidents.clients import Client
from helios_stream.analysis.incidents.kind_table import Kind
from helios_stream.analysis.incidents.limits import MINUTE_S, make_room
from helios_stream.analysis.incidents.signals import Signal
from helios_stream.analysis.incidents.signs import Sign

Severity = Literal["low", "medium", "high"]
SEVERITIES: tuple[Severity, ...] = ("low", "medium", "high")

# For this long a high incident is withdrawn if the site shows that it was wrong. Even a quiet site has had a
# visitor by then.
SETTLE_S = 30 * MINUTE_S

MOST_OPEN = 100  # Of each kind, so that no kind can push out another.
_MOST_ATTACKERS = 4000  # Twice as many as are published, so that those are the busiest.
_MOST_PATHS = 1000
_HANDOVER_S = 10 * MINUTE_S  # Tor gives a client a new exit this often.
_MOST_KEYS = 200
_MOST_REASONS = 8
_MOST_RELATED = 20


def reaches(severity: Severity | None, least: Severity) -> bool:
    return severity is not None and SEVERITIES.index(severity) >= SEVERITIES.index(least)


@dataclass(slots=True)
class Attacker:
    requests: int
    first_s: int
    last_s: int
    agent: str
    is_shared: bool


@dataclass(slots=True)
class PathCount:
    method: str
    path: str
    status: int
    requests: int = 0


@dataclass(slots=True)
class Incident:
    """`keys` are what a further client must have in common with it to join. `facts` are for its sentence."""

    id: str
    kind: str
    quiet_s: int
    first_s: int
    last_s: int
    severity: Severity = "low"
    requests: int = 0
    client_count: int = 0
    clients: dict[str, Attacker] = field(default_factory=dict)
    paths: dict[str, PathCount] = field(default_factory=dict)
    succeeded: dict[str, PathCount] = field(default_factory=dict)
    keys: dict[str, None] = field(default_factory=dict)
    reasons: list[str] = field(default_factory=list)
    related: list[str] = field(default_factory=list)  # The ids of what led up to it.
    facts: dict[str, int] = field(default_factory=dict)
    signs: list[str] = field(default_factory=list)

    def add(self, signal: Signal, is_shared: bool, has_succeeded: bool = False) -> None:
        self.requests += signal.requests
        _widen(self, signal)
        attacker = self.clients.get(signal.address)
        if attacker is None:
            make_room(self.clients, _MOST_ATTACKERS, lambda one: (one.requests, one.last_s))
            attacker = Attacker(0, signal.first_s, signal.last_s, signal.agent, is_shared)
            self.clients[signal.address] = attacker
            self.client_count += 1
        attacker.requests += signal.requests
        _widen(attacker, signal)
        attacker.is_shared |= is_shared
        _count(self.paths, signal)
        if has_succeeded:
            _count(self.succeeded, signal)

    def remove(self, signal: Signal) -> None:
        """Undo `add`, but for the times."""
        self.requests -= signal.requests
        self.client_count -= _take(self.clients, signal.address, signal.requests)
        _take(self.paths, _path_key(signal), signal.requests)
        _take(self.succeeded, _path_key(signal), signal.requests)

    def raise_to(self, severity: Severity, reason: str) -> None:
        if SEVERITIES.index(severity) > SEVERITIES.index(self.severity):
            self.severity = severity
            self.reasons.insert(0, reason)

    def explain(self, reason: str) -> None:
        if reason not in self.reasons and len(self.reasons) < _MOST_REASONS:
            self.reasons.append(reason)

    def relate(self, others: Iterable[str]) -> None:
        self.related = [one for one in dict.fromkeys([*self.related, *others]) if one != self.id][
            :_MOST_RELATED
        ]

    def add_keys(self, keys: Iterable[str]) -> None:
        for key in keys:
            if len(self.keys) < _MOST_KEYS:
                self.keys[key] = None

    def count_fact(self, name: str, amount: int = 1) -> None:
        self.facts[name] = self.facts.get(name, 0) + amount


@dataclass(slots=True)
class Incidents:
    """`ended` grows until the caller takes it."""

    entity: str
    open: dict[str, Incident] = field(default_factory=dict)
    ended: list[Incident] = field(default_factory=list)
    next_end_s: int | None = None  # None ends earlier.

    def of_kind(self, kind: Kind) -> list[Incident]:
        return [incident for incident in self.open.values() if incident.kind == kind.name]

    def of_client(self, kind: Kind, client: Client) -> Incident | None:
        return self.open.get(client.accused.get(kind.name, ""))

    def sharing(self, kind: Kind, keys: list[str], least: int = 1) -> Incident | None:
        """The open incident that has the most of these keys, if it has enough."""
        best = None
        for incident in self.of_kind(kind):
            if (shared := sum(key in incident.keys for key in keys)) >= least:
                best, least = incident, shared + 1
        return best

    def continued_by(self, kind: Kind, signal: Signal) -> Incident | None:
        """The incident of a tool that has gone on from a new address."""
        incident = self.sharing(kind, [tool_key(signal)])
        return incident if incident and signal.first_s - incident.last_s <= _HANDOVER_S else None

    def start(self, kind: Kind, sign: Sign, first: Signal) -> Incident:
        """With too many open, the quietest of the least severe ends early."""
        if len(others := self.of_kind(kind)) >= MOST_OPEN:
            quietest = min(others, key=lambda one: (SEVERITIES.index(one.severity), one.last_s))
            self.ended.append(self.open.pop(quietest.id))
        identity = repr((self.entity, kind.name, first.first_s, first.address, first.agent, first.path))
        name = hashlib.blake2b(identity.encode(), digest_size=6).hexdigest()
        incident = self.open.setdefault(
            name, Incident(name, kind.name, kind.quiet_s, first.first_s, first.last_s, signs=[sign.name])
        )
        self._expect_end(incident)
        return incident

    def take_back(self, incident: Incident, signals: Iterable[Signal]) -> None:
        """For signals that prove innocent. An incident with no others is withdrawn."""
        for signal in signals:
            incident.remove(signal)
        if not (incident.requests and incident.clients):
            self.withdraw(incident)
            return
        incident.first_s = min(one.first_s for one in incident.clients.values())
        incident.last_s = max(one.last_s for one in incident.clients.values())
        self._expect_end(incident)

    def withdraw(self, incident: Incident) -> None:
        del self.open[incident.id]
        for other in self.open.values():
            other.related = [one for one in other.related if one != incident.id]

    def withdraw_unfinished(self) -> None:
        """After an error, withdraw any incident that was started but got no request or no reason."""
        for incident in [one for one in self.open.values() if not (one.requests and one.reasons)]:
            self.withdraw(incident)

    def end_quiet(self, now_s: int) -> None:
        if self.next_end_s is not None and now_s > self.next_end_s:
            quiet = [one for one in self.open.values() if now_s > one.last_s + one.quiet_s]
            self.ended += [self.open.pop(one.id) for one in quiet]
            self.next_end_s = min((one.last_s + one.quiet_s for one in self.open.values()), default=None)

    def _expect_end(self, incident: Incident) -> None:
        end_s = incident.last_s + incident.quiet_s
        self.next_end_s = end_s if self.next_end_s is None else min(self.next_end_s, end_s)


def tool_key(signal: Signal) -> str:
    return f"agent {signal.agent}"


def _widen(span: Incident | Attacker, signal: Signal) -> None:
    if signal.first_s < span.first_s:
        span.first_s = signal.first_s
    if signal.last_s > span.last_s:
        span.last_s = signal.last_s


def _path_key(signal: Signal) -> str:
    return f"{signal.status} {signal.method} {signal.path}"


def _take(table: dict[str, Attacker] | dict[str, PathCount], key: str, requests: int) -> bool:
    """Return whether that was the last of the entry."""
    if key not in table:
        return False
    table[key].requests -= requests
    if is_last := table[key].requests <= 0:
        del table[key]
    return is_last


def _count(table: dict[str, PathCount], signal: Signal) -> None:
    key = _path_key(signal)
    if key not in table:
        make_room(table, _MOST_PATHS, lambda one: one.requests)
        table[key] = PathCount(signal.method, signal.path, signal.status)
    table[key].requests += signal.requests
