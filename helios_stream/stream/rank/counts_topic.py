"""The counts topic, as the rank engine's journal."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping

import orjson

from helios_stream.analysis.records import from_iso
from helios_stream.live.journal import JournalMessage
from helios_stream.live.state.progress import Progress, definition
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.topic_reader import TopicReader
from helios_stream.stream.state.journal_topic import JournalTopic, journal_messages

log = logging.getLogger(__name__)


class CountsTopic(JournalTopic):
    """A long read calls `heartbeat`."""

    def __init__(self, kafka: Kafka, log_topic: str, heartbeat: Callable[[], None]) -> None:
        super().__init__(kafka, kafka.topics.counts)
        self._log_topic, self._heartbeat = log_topic, heartbeat

    def read(self, first: int, end: int) -> Iterator[JournalMessage]:
        with TopicReader(self._kafka, self.name, {0: first}, strict=True) as reader:
            yield from journal_messages(reader.read_to({0: end}, self._heartbeat))

    def unread(self, position: int) -> int:
        return max(self._kafka.ends(self.name, [0])[0] - position, 0)

    def offset_at(self, time: float) -> int:
        return self._kafka.offset_at(self.name, time)

    def first_checkpoint(self) -> Progress:
        return first_checkpoint(self._kafka)

    def log_ends(self) -> Mapping[int, int]:
        return self._kafka.ends(self._log_topic, stable=False)

    def log_failed_s_ago(self) -> float:
        return time.monotonic() - self._kafka.failed_at

    def report_loss(self) -> None:
        log.error(
            "Counts are lost: they were deleted from %s before their windows closed. Those windows are "
            "marked incomplete. Unless the topic itself was deleted, raise its retention.",
            self.name,
        )


def first_checkpoint(kafka: Kafka) -> Progress:
    progress = Progress(definition=definition(kafka.settings))
    if kafka.ends(kafka.topics.counts, [0], stable=False)[0]:
        log.error(
            "The checkpoint is gone from %s, and with it the history. Alerts will learn again. "
            "The topic needs cleanup.policy=compact.",
            kafka.topics.state,
        )
    if any(kafka.ends(kafka.topics.windows).values()):  # What is on it must not be published again.
        with TopicReader(kafka, kafka.topics.windows) as reader:
            for message in reader.read_to():
                summary = orjson.loads(message.value() or b"")
                start, end = from_iso(summary["window_start"]), from_iso(summary["window_end"])
                if not progress.is_published(start):
                    progress.publish(start, end)
    return progress
