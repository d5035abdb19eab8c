"""Turns published results into a receiver's notices. A feed gives either alerts or incidents."""

from collections.abc import Mapping
from typing import Any, Protocol

from pydantic import ValidationError

from helios_stream.analysis.incidents.incident import reaches
from helios_stream.live.notify.firing import Firing, ReadRecords, in_requests
from helios_stream.live.notify.incident_notice import IncidentNotice, notice_of
from helios_stream.live.notify.notice import Notice
from helios_stream.live.notify.outbox import PublishedResult
from helios_stream.live.notify.receivers import Receiver
from helios_stream.live.state.incident_message import IncidentMessage
from helios_stream.settings import Settings


class TooOldError(Exception):
    """A result is not sent, because it is from an old log. The error's text names the result."""


class Feed(Protocol):
    """For one thread."""

    def choose(self, result: PublishedResult) -> Any:
        """The notice to send, or None. Raises TooOldError, or ValueError for a result of another kind."""

    def reminders(self, sent_to: Mapping[int, int], now: float) -> list[list[object]]:
        """Request bodies that repeat everything that is firing.

        For each of this worker's partitions, `sent_to` has the first offset that has yet to be sent.
        """

    def close(self) -> None: ...


class OpenIncidents(Protocol):
    def all(self) -> list[IncidentMessage]: ...
    def close(self) -> None: ...


class AlertFeed:
    def __init__(self, settings: Settings, read_records: ReadRecords) -> None:
        self._settings, self._firing = settings, Firing(settings, read_records)

    def choose(self, result: PublishedResult) -> Notice | None:
        try:
            notice = Notice.model_validate_json(result.value or b"")
        except ValidationError:
            raise ValueError("record") from None
        if notice.alerts and not notice.is_current(result.published_at, self._settings):
            raise TooOldError(
                f"windows far from the present, such as {notice.window_start:%FT%TZ}. Their alerts are"
            )
        return notice if notice.alerts else None

    def reminders(self, sent_to: Mapping[int, int], now: float) -> list[list[object]]:
        return self._firing.bodies(dict(sent_to), now)

    def close(self) -> None:
        """There is nothing to close."""


class IncidentFeed:
    def __init__(self, settings: Settings, receiver: Receiver, open_incidents: OpenIncidents) -> None:
        assert receiver.least
        self._app_id, self._open = settings.app_id, open_incidents
        self._least, self._body = receiver.least, receiver.body

    def choose(self, result: PublishedResult) -> IncidentNotice | None:
        try:
            found = IncidentMessage.decode(result.key.decode(), result.value, result.header)
        except ValueError:
            raise ValueError("incident") from None
        notice = notice_of(found, self._least, f"{result.offset} {round(result.published_at * 1000)}")
        if notice is None or found.context.is_recent:
            return notice
        if found.context.is_first:
            raise TooOldError(f"incidents in old logs, such as {found.id}. They are")
        return None

    def reminders(self, sent_to: Mapping[int, int], now: float) -> list[list[object]]:
        alerts: list[object] = []
        for one in self._open.all() if sent_to else ():
            if one.incident and one.context.is_recent and reaches(one.incident["severity"], self._least):
                notice = IncidentNotice("raised", one, None, one.incident["severity"])
                alerts += self._body(notice, self._app_id, now)
        return in_requests(alerts)

    def close(self) -> None:
        self._open.close()
