"""Which changes to an incident a receiver gets. No I/O, no clock."""

from dataclasses import dataclass
from typing import Literal

from helios_stream.analysis.incidents.incident import Severity, reaches
from helios_stream.analysis.incidents.published import PublishedIncident
from helios_stream.live.state.incident_message import IncidentMessage

Event = Literal["raised", "escalated", "lowered", "ended", "withdrawn"]


@dataclass(frozen=True)
class IncidentNotice:
    event: Event
    message: IncidentMessage
    was: Severity | None  # The severity that the receiver knows. None if it knows of no open incident.
    now: Severity | None  # The same, once it has this notice.
    place: str = ""  # No two messages have the same.

    @property
    def incident(self) -> PublishedIncident | None:
        return self.message.incident


def notice_of(message: IncidentMessage, least: Severity, place: str = "") -> IncidentNotice | None:
    """None for an incident that has only grown, or that is beneath the receiver."""
    incident, context = message.incident, message.context
    was = context.was_open_as if reaches(context.was_open_as, least) else None
    severity: Severity | None = incident["severity"] if incident else None
    now = severity if incident and incident["status"] == "open" and reaches(severity, least) else None
    event: Event
    if incident is None:
        event = "withdrawn"
    elif incident["status"] == "ended":
        event = "ended"
        # It may have been over, or have got this bad, by the time that its logs came.
        if (context.is_first or context.was_open_as) and reaches(severity, least):
            return IncidentNotice(event, message, was, None, place)
    elif was is None:
        event = "raised"
    else:
        event = "escalated" if reaches(now, was) else "lowered"
    return None if was == now else IncidentNotice(event, message, was, now, place)
