"""Says which partitions of the log topic are yet to be counted up to given offsets, by whichever worker."""

import time
from collections.abc import Iterable, Mapping

from confluent_kafka import Consumer, KafkaException, TopicPartition

from helios_stream.stream.count.offsets import GROUP
from helios_stream.stream.count.source import LogSource
from helios_stream.stream.kafka.clients import TIMEOUT_S, Kafka
from helios_stream.stream.kafka.group_offsets import committed_offsets

_ASK_EVERY_S = 0.25  # A few times for each commit of another worker.


class Counted:
    """For one thread. It may block on Kafka, and raise KafkaException. The caller closes it."""

    def __init__(self, kafka: Kafka, topic: str, source: LogSource) -> None:
        self._kafka, self._topic, self._source = kafka, topic, source
        self._asked_at = 0.0
        self._consumer: Consumer | None = None  # It only asks for the group's offsets, and never joins it.

    def short_of(self, ends: Mapping[int, int]) -> dict[int, int]:
        """Those of the ends that have not been reached."""
        assignment = self._source.assignment
        if assignment is None or assignment.lost:  # The rank agent must hear of a loss first.
            return dict(ends)
        offsets = dict(assignment.offsets)
        if (elsewhere := ends.keys() - offsets.keys()) and time.monotonic() - self._asked_at >= _ASK_EVERY_S:
            self._asked_at = time.monotonic()
            offsets |= self._committed(elsewhere)
        return {number: end for number, end in ends.items() if offsets.get(number, -1) < end}

    def close(self) -> None:
        if self._consumer is not None:
            consumer, self._consumer = self._consumer, None
            consumer.close()

    def _committed(self, partitions: Iterable[int]) -> dict[int, int]:
        if self._consumer is None:  # With read_committed, the answer would wait for open transactions.
            self._consumer = self._kafka.consumer(GROUP, isolation_level="read_uncommitted")
        asked = [TopicPartition(self._topic, partition) for partition in partitions]
        try:
            self._consumer.poll(0)  # A consumer holds its log messages and errors until it is polled.
            answers = committed_offsets(self._consumer, asked, TIMEOUT_S)
        except KafkaException:
            self.close()  # It might keep asking a hung broker, where a new consumer turns to another.
            raise
        return {answer.partition: answer.offset for answer in answers}
