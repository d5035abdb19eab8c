"""Puts log lines on a topic, as a shipper would."""

from itertools import cycle

import polars as pl
from confluent_kafka import KafkaError, KafkaException

from helios_stream.logs.formats.json.batches import open_batches
from helios_stream.logs.formats.parser import Parser
from helios_stream.logs.lines import MAX_LINE_BYTES, Lines, split_lines
from helios_stream.stream.kafka.clients import TIMEOUT_S, Kafka
from helios_stream.stream.kafka.topics import create_topics
from helios_stream.stream.kafka.transactions import Outgoing, produce

_MESSAGE_BYTES = 600_000
_RUN = 100  # Lines that go to one partition before the next has its turn.


class Sender:
    """Creates the topic if it is missing. Lines go round the partitions, and a header to each of them.

    `send` and `flush` raise KafkaException if a message could not be delivered.
    """

    def __init__(self, kafka: Kafka, topic: str, partitions: int, lines_per_message: int) -> None:
        create_topics(kafka, {topic: {}}, partitions)
        self._topic, self._lines_per_message = topic, lines_per_message
        self._partitions = kafka.need_partitions(topic)
        self._turns = cycle(self._partitions)
        # The sender cannot know the workers' --format, so it looks for the headers of every format.
        self._parser = Parser(kafka.settings.replace(format="auto"), [])
        self._errors: list[KafkaError] = []
        self._producer = kafka.producer(
            linger_ms=20,
            message_timeout_ms=int(3 * TIMEOUT_S * 1000),
            queue_buffering_max_kbytes=65_536,
            delivery_report_only_error=True,
            on_delivery=lambda error, _: self._errors.append(error),
        )
        self.lines = 0

    def send(self, data: bytes) -> None:
        split = _with_short_lines(split_lines(data))
        # Enough of a long line is sent for Helios to reject it as too long.
        lines = split.text.cast(pl.Binary).bin.head(MAX_LINE_BYTES + 1).to_list()
        start = 0
        for index in self._parser.header_lines(split):
            self._spread(lines[start:index])
            for partition in self._partitions:
                self._produce(lines[index], partition)
            start = index + 1
        self._spread(lines[start:])
        self._producer.poll(0)
        self._check()

    def flush(self) -> None:
        while self._producer.flush(0.2):
            self._check()
        self._check()

    def _spread(self, lines: list[bytes]) -> None:
        lines = list(filter(None, lines))
        self.lines += len(lines)
        size = self._lines_per_message
        run = size * max(1, min(_RUN, len(lines) // len(self._partitions)) // size)
        for start in range(0, len(lines), run):
            partition, taken = next(self._turns), lines[start : start + run]
            for first in range(0, len(taken), size):
                self._pack(taken[first : first + size], partition)

    def _pack(self, lines: list[bytes], partition: int) -> None:
        value = b"\n".join(lines)
        if len(value) <= _MESSAGE_BYTES:
            self._produce(value, partition)
        else:
            self._pack(lines[: len(lines) // 2], partition)
            self._pack(lines[len(lines) // 2 :], partition)

    def _produce(self, value: bytes, partition: int) -> None:
        produce(self._producer, Outgoing(self._topic, None, value, partition))

    def _check(self) -> None:
        if self._errors:
            raise KafkaException(self._errors[0])


def _with_short_lines(lines: Lines) -> Lines:
    """A batch that is too long for a message is sent as its records."""
    long = (lines.text.str.len_bytes() > MAX_LINE_BYTES).arg_true()
    if long.is_empty():
        return lines
    text = lines.text.to_list()
    for at, records in zip(long, open_batches(lines.text[long]), strict=True):
        text[at] = "\n".join(records or [text[at]])
    return split_lines("\n".join(text).encode())
