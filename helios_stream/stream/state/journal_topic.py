"""One partition of the counts or the signals topic, as an engine's journal."""

from collections.abc import Iterable, Iterator

from confluent_kafka import Message

from helios_stream.live.journal import JournalMessage
from helios_stream.stream.kafka.clients import Kafka


def journal_messages(messages: Iterable[Message]) -> Iterator[JournalMessage]:
    return (JournalMessage(message.offset() or 0, message.value() or b"") for message in messages)


class JournalTopic:
    """Every call blocks on Kafka, and may raise KafkaException."""

    def __init__(self, kafka: Kafka, topic: str, partition: int = 0) -> None:
        self._kafka, self.name, self._partition = kafka, topic, partition

    def identity(self) -> str:
        return self._kafka.topic_id(self.name)

    def first(self) -> int:
        return self._kafka.starts(self.name, [self._partition])[self._partition]

    def end(self, read_to: int) -> int:
        return self._kafka.ends_past(self.name, {self._partition: read_to})[self._partition]
