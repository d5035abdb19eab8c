"""All incidents of a scan or a pipeline, to be listed, searched and looked up."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import orjson

from helios_stream.analysis.incidents.incident import SEVERITIES, Severity
from helios_stream.analysis.incidents.kind_table import KINDS
from helios_stream.analysis.incidents.published import PublishedIncident, main_sign
from helios_stream.analysis.incidents.signs import Sign
from helios_stream.analysis.records import iso
from helios_stream.logs.advice import shown
from helios_stream.review.finding import NotFoundError, has_all, read_time
from helios_stream.review.incidents.followed import Followed


@dataclass(frozen=True)
class Listed:
    """What a list needs of an incident. `shared` are those of its `addresses` that many people use."""

    id: str
    entity: str
    kind: str
    sign: Sign = field(compare=False, repr=False)  # The gravest that it has.
    severity: Severity
    is_open: bool
    first_s: int
    last_s: int
    requests: int
    summary: str
    known_threat: bool
    related: tuple[str, ...]
    addresses: tuple[str, ...] = field(compare=False)
    shared: frozenset[str] = field(compare=False)
    paths: tuple[str, ...] = field(compare=False)
    packed: bytes = field(compare=False, repr=False)

    @classmethod
    def of(cls, incident: PublishedIncident) -> Self:
        clients = incident["clients"]
        return cls(
            id=incident["id"],
            entity=incident["entity"],
            kind=incident["kind"],
            sign=main_sign(incident),
            severity=SEVERITIES[SEVERITIES.index(incident["severity"])],
            is_open=incident["status"] == "open",
            first_s=read_time(incident["first_seen"]),
            last_s=read_time(incident["last_seen"]),
            requests=incident["requests"],
            summary=incident["summary"],
            known_threat=incident["known_threat"],
            related=tuple(incident["related"]),
            addresses=tuple(one["address"] for one in clients),
            shared=frozenset(one["address"] for one in clients if one["shared"]),
            paths=tuple(dict.fromkeys(one["path"] for one in incident["paths"])),
            packed=zlib.compress(orjson.dumps(incident), 1),
        )

    def brief(self) -> dict[str, str]:
        """For JSON that only refers to it."""
        names = {name: getattr(self, name) for name in ("id", "entity", "kind", "severity", "summary")}
        return names | {"first_seen": iso(self.first_s), "last_seen": iso(self.last_s)}

    def whole(self) -> PublishedIncident:
        found: PublishedIncident = orjson.loads(zlib.decompress(self.packed))
        return found


class Roamer(NamedTuple):
    """A client that attacks several entities."""

    address: str
    entities: list[str]
    incidents: list[Listed]


class IncidentIndex:
    """`all` has the worst first, and of equals the latest. It does not change, so threads may share it."""

    def __init__(self, incidents: Iterable[Listed] = ()) -> None:
        self.all = sorted(incidents, key=lambda one: (-SEVERITIES.index(one.severity), -one.last_s, one.id))
        self._by_id = {one.id: one for one in self.all}

    @classmethod
    def of(cls, incidents: Iterable[PublishedIncident]) -> Self:
        return cls(map(Listed.of, incidents))

    def get(self, incident_id: str) -> Listed:
        """Raises NotFoundError."""
        if incident_id not in self._by_id:
            raise NotFoundError(
                f"There is no incident '{shown(incident_id, 40)}'. If it was once here, it is past the "
                "retention or was withdrawn: a verdict calls it benign, it proved wrong, or it joined "
                "another. Otherwise check the id, and that the files and settings, or the --app-id, match."
            )
        return self._by_id[incident_id]

    def on(self, entity: str) -> list[Listed]:
        return [one for one in self.all if one.entity == entity]

    def during(self, entity: str, start_s: int, end_s: int) -> list[Listed]:
        return [one for one in self.on(entity) if one.first_s < end_s and start_s <= one.last_s]

    def related(self, incident: Listed) -> list[Listed]:
        """What led up to it, and what it led to, in time order."""
        found = (
            one
            for one in self.on(incident.entity)
            if one.id in incident.related or incident.id in one.related
        )
        return sorted(found, key=lambda one: one.first_s)

    def following(self, followed: Followed) -> list[Listed]:
        return [
            one
            for one in self.all
            if any(map(followed.matches, one.paths if followed.is_path else one.addresses))
        ]

    def search(self, query: str) -> list[Listed]:
        """By an address, a network or a path, or else by words that must all be found."""
        if followed := Followed.read(query):
            return self.following(followed)
        words = query.casefold().split()
        return [
            one
            for one in self.all
            if has_all(words, [one.id, one.entity, one.kind, one.severity, one.summary])
        ]

    @cached_property
    def roamers(self) -> dict[str, Roamer]:
        """By address, those with the most entities first. Crowds and crawlers are left out."""
        found: dict[str, list[Listed]] = defaultdict(list)
        for incident in self.all:
            for address in incident.addresses if KINDS[incident.kind].may_be_blocked else ():
                if address not in incident.shared:
                    found[address].append(incident)
        roamers = (
            Roamer(address, sorted({one.entity for one in own}), own)
            for address, own in found.items()
            if len(own) > 1
        )
        several = sorted(
            (one for one in roamers if len(one.entities) > 1), key=lambda one: -len(one.entities)
        )
        return {one.address: one for one in several}

    def other_entities(self, incident: Listed) -> Sequence[str]:
        """Those that its clients attack as well."""
        own = (self.roamers.get(address) for address in incident.addresses if address not in incident.shared)
        return sorted({name for one in own if one for name in one.entities} - {incident.entity})
