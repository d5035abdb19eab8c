"""The alerts that are firing now, for an Alertmanager that may have forgotten them."""

from confluent_kafka import Message
from pydantic import ValidationError

from helios_stream.live.notify.notice import Notice
from helios_stream.live.notify.receivers import RENEWAL_GRACE_S, alertmanager_body
from helios_stream.live.state.delays import MAX_WAIT_S
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.topic_reader import TopicReader

_ALERTS_IN_A_REQUEST = 64  # As Prometheus sends them.
_AHEAD_S = 240  # How far a reminder prolongs an alert whose next window is overdue: past three more.


def in_requests(alerts: list[object]) -> list[list[object]]:
    return [alerts[at : at + _ALERTS_IN_A_REQUEST] for at in range(0, len(alerts), _ALERTS_IN_A_REQUEST)]


class Firing:
    """For one thread. It reads them from the recommendations topic, so any worker can take over."""

    def __init__(self, kafka: Kafka) -> None:
        self._kafka, self._settings = kafka, kafka.settings
        self._lifetime_s = kafka.settings.window + RENEWAL_GRACE_S
        self._position: dict[int, int] = {}
        self._latest: dict[str, tuple[float, Notice]] = {}  # For an entity, with when it was published.
        self._last_window = 0.0

    def bodies(self, sent_to: dict[int, int], now: float) -> list[list[object]]:
        """`sent_to` has the next offset of each partition that this worker notifies of.

        An alert keeps the end that it was first sent with, unless the next window is overdue.
        """
        if sent_to.keys() != self._position.keys():
            self._position, self._latest = dict.fromkeys(sent_to, 0), {}
        topic, since = self._kafka.topics.recommendations, now - self._lifetime_s - MAX_WAIT_S
        starts = {
            number: max(offset, self._kafka.offset_at(topic, since, number))
            for number, offset in self._position.items()
        }
        if any(starts[number] < end for number, end in sent_to.items()):
            with TopicReader(self._kafka, topic, starts) as reader:
                for message in reader.read_to(sent_to):
                    if (message.offset() or 0) < sent_to[message.partition() or 0]:
                        self._take(message)
        self._position = sent_to
        self._latest = {entity: one for entity, one in self._latest.items() if one[0] > since}
        alerts = []
        for sent_at, notice in self._latest.values():
            if notice.window_start.timestamp() >= self._last_window:
                sent_at = max(sent_at, now + _AHEAD_S - self._lifetime_s)
            if sent_at + self._lifetime_s > now:
                alerts += alertmanager_body(notice, self._settings.app_id, sent_at)
        return in_requests(alerts)

    def _take(self, message: Message) -> None:
        try:
            notice = Notice.model_validate_json(message.value() or b"")
        except ValidationError:  # The notifier has said so.
            return
        published_at = message.timestamp()[1] / 1000
        if not notice.is_current(published_at, self._settings):
            return
        self._last_window = max(self._last_window, notice.window_start.timestamp())
        if notice.alerts:
            self._latest[notice.entity] = (published_at, notice)
        else:
            self._latest.pop(notice.entity, None)
