"""What a receiver is fed from: the alerts on the recommendations topic, or the incidents topic."""

from collections.abc import Mapping
from typing import Any, Protocol

from confluent_kafka import Message
from pydantic import ValidationError

from helios_stream.analysis.incidents.incident import reaches
from helios_stream.live.notify.firing import Firing, in_requests
from helios_stream.live.notify.incident_notice import IncidentNotice, notice_of
from helios_stream.live.notify.notice import Notice
from helios_stream.live.notify.receivers import Receiver
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.state.incident_topic import IncidentMessage, IncidentTopic


class TooOldError(Exception):
    """It would have been sent, but is from an old log. The message says which."""


class Feed(Protocol):
    """For one thread."""

    topic: str

    def choose(self, message: Message) -> Any:
        """The notice to send, or None. Raises TooOldError, or ValueError for a message of another kind."""

    def reminders(self, sent_to: Mapping[int, int], now: float) -> list[list[object]]:
        """Bodies with all that is firing. `sent_to` has the next offsets of this worker's partitions."""

    def close(self) -> None: ...


def feed_for(kafka: Kafka, receiver: Receiver) -> Feed:
    return _IncidentFeed(kafka, receiver) if receiver.least else _AlertFeed(kafka)


class _AlertFeed:
    def __init__(self, kafka: Kafka) -> None:
        self.topic, self._settings, self._firing = kafka.topics.recommendations, kafka.settings, Firing(kafka)

    def choose(self, message: Message) -> Notice | None:
        try:
            notice = Notice.model_validate_json(message.value() or b"")
        except ValidationError:
            raise ValueError("record") from None
        if notice.alerts and not notice.is_current(message.timestamp()[1] / 1000, self._settings):
            raise TooOldError(
                f"windows far from the present, such as {notice.window_start:%FT%TZ}. Their alerts are"
            )
        return notice if notice.alerts else None

    def reminders(self, sent_to: Mapping[int, int], now: float) -> list[list[object]]:
        return self._firing.bodies(dict(sent_to), now)

    def close(self) -> None:
        """It keeps no client."""


class _IncidentFeed:
    def __init__(self, kafka: Kafka, receiver: Receiver) -> None:
        assert receiver.least
        self.topic, self._app_id = kafka.topics.incidents, kafka.settings.app_id
        self._least, self._body, self._open = receiver.least, receiver.body, IncidentTopic(kafka)

    def choose(self, message: Message) -> IncidentNotice | None:
        try:
            found = IncidentMessage.of(message)
        except ValueError:
            raise ValueError("incident") from None
        notice = notice_of(found, self._least, f"{message.offset()} {message.timestamp()[1]}")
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
