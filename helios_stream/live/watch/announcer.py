"""Keeps the published incidents in step with one entity's watch. No I/O."""

from collections.abc import Container, Iterable, Iterator, Mapping

import orjson

from helios_stream.analysis.incidents.incident import SEVERITIES, Severity
from helios_stream.analysis.incidents.published import PublishedIncident, implied_signs
from helios_stream.analysis.records import from_iso
from helios_stream.live.state.incident_message import Context, IncidentMessage
from helios_stream.live.watch.entity_time import RECENT_S
from helios_stream.live.watch.stored import ANNOUNCED, Announced, Change, digest


class Announcer:
    """The changes that it gives must be committed in order."""

    def __init__(self, entity: str, trusted_proxies: tuple[str, ...]) -> None:
        self._entity, self._trusted_proxies = entity, trusted_proxies
        self.announced: dict[str, Announced] = {}  # The incidents that may still change, by id.

    @property
    def worst_open(self) -> int:
        """The worst severity among the open incidents, from 1 for low to 3 for high. 0 if nothing is open."""
        return max(
            (SEVERITIES.index(one.severity) + 1 for one in self.announced.values() if one.is_open), default=0
        )

    @property
    def is_awaited(self) -> bool:
        """Whether someone may have heard of an incident, and not yet of its end."""
        return any(one.is_open and one.is_recent for one in self.announced.values())

    def news_among(self, severities: Mapping[str, Severity]) -> set[str]:
        """The ids of the incidents to publish at once: those that are newly open or have a new severity."""
        announced = {name: one.severity for name, one in self.announced.items() if one.is_open}
        return {name for name, severity in severities.items() if announced.get(name) != severity}

    def announce(
        self, incidents: Iterable[PublishedIncident], since_s: int, judged_s: int, now: float
    ) -> Iterator[Change]:
        """Yield a change for each incident that differs from what was last published.

        The new signals lie between `since_s` and `judged_s`.
        """
        for incident in incidents:
            before = self.announced.get(incident["id"])
            fingerprint, is_open = _fingerprint(incident), incident["status"] == "open"
            # Skip an unchanged incident, unless it has just ended. An incident that the clock ended opens
            # again only if it grows, and not because a replay stopped at an earlier time.
            if before and before.digest == fingerprint and (is_open or not before.is_open):
                continue
            self.announced[incident["id"]] = announced = Announced(
                entity=self._entity,
                kind=incident["kind"],
                severity=incident["severity"],
                is_open=is_open,
                is_recent=bool(before and before.is_recent)
                or now - from_iso(incident["last_seen"]) <= RECENT_S,
                digest=fingerprint,
                judged_s=judged_s,
            )
            is_worse = not before or SEVERITIES.index(announced.severity) > SEVERITIES.index(before.severity)
            first_s, last_s = from_iso(incident["first_seen"]), from_iso(incident["last_seen"])
            yield Change(
                {ANNOUNCED + incident["id"]: announced.encode()},
                IncidentMessage(incident["id"], incident, self._context(announced, before)),
                min(max(since_s, first_s), last_s) if is_worse else None,
            )

    def withdraw_all_but(self, standing: Container[str]) -> Iterator[Change]:
        for name in [name for name in self.announced if name not in standing]:
            before = self.announced.pop(name)
            yield Change({ANNOUNCED + name: None}, IncidentMessage(name, None, self._context(before, before)))

    def forget(self, names: Iterable[str]) -> dict[str, bytes | None]:
        """Forget incidents that can no longer change.

        Return the entries that delete them. Commit these together with the change that made the incidents
        final.
        """
        return {ANNOUNCED + name: None for name in list(names) if self.announced.pop(name, None)}

    def _context(self, announced: Announced, before: Announced | None) -> Context:
        return Context(
            entity=self._entity,
            kind=announced.kind,
            is_first=before is None,
            was_open_as=before.severity if before and before.is_open and before.is_recent else None,
            is_recent=announced.is_recent,
            trusted_proxies=self._trusted_proxies,
        )


def _fingerprint(incident: PublishedIncident) -> str:
    """A digest of the incident without its status, which shows whether it has changed.

    The signs are left out if they are just those that its kind and summary imply. A stored digest may be of
    an incident without signs, and an upgrade must not publish every incident again.
    """
    fields = {**incident, "status": None}
    if incident["signs"] == implied_signs(incident["kind"], incident["summary"]):
        del fields["signs"]
    return digest(orjson.dumps(fields))
