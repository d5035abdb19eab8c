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
    # The severity that the receiver knows before and after this notice. None means that it knows of no open
    # incident.
    was: Severity | None
    now: Severity | None
    place: str = ""  # Identifies the message among all that are published, for the webhook's `delivery_id`.

    @property
    def incident(self) -> PublishedIncident | None:
        return self.message.incident


def notice_of(message: IncidentMessage, least: Severity, place: str = "") -> IncidentNotice | None:
    """The notice for a message, or None if the incident only grew or is below the severity `least`."""
    incident, context = message.incident, message.context
    was = context.was_open_as if reaches(context.was_open_as, least) else None
    severity: Severity | None = incident["severity"] if incident else None
    now = severity if incident and incident["status"] == "open" and reaches(severity, least) else None
    event: Event
    if incident is None:
        event = "withdrawn"
    elif incident["status"] == "ended":
        event = "ended"
        # Send the end even if the receiver never heard of the incident. If logs come late, an incident's
        # first message, or its first at this severity, may already say that it has ended.
        if (context.is_first or context.was_open_as) and reaches(severity, least):
            return IncidentNotice(event, message, was, None, place)
    elif was is None:
        event = "raised"
    else:
        event = "escalated" if reaches(now, was) else "lowered"
    return None if was == now else IncidentNotice(event, message, was, now, place)
