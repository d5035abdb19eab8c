"""A change to an incident, as it is published: the incident's present state, and a header."""

from dataclasses import dataclass
from typing import Self

import orjson

from helios_stream.analysis.incidents.incident import Severity
from helios_stream.analysis.incidents.kind_table import KINDS
from helios_stream.analysis.incidents.limits import DAY_S
from helios_stream.analysis.incidents.published import PublishedIncident, read_incident
from helios_stream.live.state.versioned import Versioned
from helios_stream.settings import Settings


class Context(Versioned):
    """A message's header: what a reader would otherwise need the earlier messages or the settings for."""

    entity: str
    kind: str
    is_first: bool = False
    # The severity in the previous message. None unless the incident was then both open and recent.
    was_open_as: Severity | None = None
    # Whether the incident was ever published within a day of its last request. If not, it is from an old log.
    is_recent: bool = False
    trusted_proxies: tuple[str, ...] = ()


@dataclass(frozen=True)
class IncidentMessage:
    """If `incident` is None, the message withdraws the incident with this id."""

    id: str
    incident: PublishedIncident | None
    context: Context

    def encode(self) -> tuple[bytes | None, bytes]:
        """Give the value and the header."""
        return orjson.dumps(self.incident) if self.incident else None, self.context.encode()

    @classmethod
    def decode(cls, key: str, value: bytes | None, header: bytes | None) -> Self:
        """Raises ValueError for what Helios did not write, and HeliosError for a newer version."""
        if header is None:
            raise ValueError("it lacks Helios's header")
        context = Context.decode(header, "An incident's header")
        return cls(key, read_incident(value) if value else None, context)


def retention_s(settings: Settings) -> int:
    """How long published incidents must be kept.

    An open incident gets no new message unless it grows, so its last message must outlast the longest quiet
    time of any kind.
    """
    return max(settings.retention, *(kind.quiet_s + DAY_S for kind in KINDS.values()))
