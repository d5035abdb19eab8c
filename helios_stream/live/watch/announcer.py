"""Keeps the incidents topic in step with one entity's watch. No I/O."""

from collections.abc import Container, Iterable, Iterator, Mapping

import orjson

from helios_stream.analysis.incidents.incident import SEVERITIES, Severity
from helios_stream.analysis.incidents.published import PublishedIncident
from helios_stream.analysis.records import from_iso
from helios_stream.live.watch.entity_time import RECENT_S
from helios_stream.live.watch.stored import TOLD, Change, Told, digest
from helios_stream.stream.state.incident_topic import Context, IncidentMessage


class Announcer:
    """What it gives must be committed in order. `told` has the incidents that may still change."""

    def __init__(self, entity: str, trusted_proxies: tuple[str, ...]) -> None:
        self._entity, self._trusted_proxies = entity, trusted_proxies
        self.told: dict[str, Told] = {}

    @property
    def worst_open(self) -> int:
        """0 for none, and up to 3 for high."""
        return max(
            (SEVERITIES.index(one.severity) + 1 for one in self.told.values() if one.is_open), default=0
        )

    @property
    def is_awaited(self) -> bool:
        """Whether someone may have been told of an incident, and not yet of its end."""
        return any(one.is_open and one.is_recent for one in self.told.values())

    def news_among(self, severities: Mapping[str, Severity]) -> set[str]:
        """The open incidents that cannot wait."""
        told = {name: one.severity for name, one in self.told.items() if one.is_open}
        return {name for name, severity in severities.items() if told.get(name) != severity}

    def tell(
        self, incidents: Iterable[PublishedIncident], since_s: int, judged_s: int, now: float
    ) -> Iterator[Change]:
        """Those that differ from what was told. The signals that are new lie between the two times."""
        for incident in incidents:
            before = self.told.get(incident["id"])
            fingerprint, is_open = (
                digest(orjson.dumps(incident | {"status": None})),
                incident["status"] == "open",
            )
            # What the clock has ended opens again only if it grows, not for a replay that stops sooner.
            if before and before.digest == fingerprint and (is_open or not before.is_open):
                continue
            self.told[incident["id"]] = told = Told(
                entity=self._entity,
                kind=incident["kind"],
                severity=incident["severity"],
                is_open=is_open,
                is_recent=bool(before and before.is_recent)
                or now - from_iso(incident["last_seen"]) <= RECENT_S,
                digest=fingerprint,
                judged_s=judged_s,
            )
            is_worse = not before or SEVERITIES.index(told.severity) > SEVERITIES.index(before.severity)
            first_s, last_s = from_iso(incident["first_seen"]), from_iso(incident["last_seen"])
            yield Change(
                {TOLD + incident["id"]: told.encode()},
                IncidentMessage(incident["id"], incident, self._context(told, before)),
                min(max(since_s, first_s), last_s) if is_worse else None,
            )

    def withdraw_all_but(self, standing: Container[str]) -> Iterator[Change]:
        for name in [name for name in self.told if name not in standing]:
            before = self.told.pop(name)
            yield Change({TOLD + name: None}, IncidentMessage(name, None, self._context(before, before)))

    def forget(self, names: Iterable[str]) -> dict[str, bytes | None]:
        """For incidents that can no longer change. Return the entries to commit with what makes that so."""
        return {TOLD + name: None for name in list(names) if self.told.pop(name, None)}

    def _context(self, told: Told, before: Told | None) -> Context:
        return Context(
            entity=self._entity,
            kind=told.kind,
            is_first=before is None,
            was_open_as=before.severity if before and before.is_open and before.is_recent else None,
            is_recent=told.is_recent,
            trusted_proxies=self._trusted_proxies,
        )
