"""Ends a worker once all that the log topic held at its start has been published."""

import time

from confluent_kafka import KafkaException, TopicPartition

from helios_stream.stream.count.offsets import GROUP
from helios_stream.stream.count.source import LogSource
from helios_stream.stream.kafka.clients import TIMEOUT_S, Kafka
from helios_stream.stream.kafka.topic_reader import TopicReader
from helios_stream.stream.kafka.transactions import Outgoing, deliver
from helios_stream.stream.state.counts_message import CountsMessage
from helios_stream.stream.state.progress import Accounting
from helios_stream.stream.state.state_topic import CHECKPOINT, decode_checkpoint


class Drain:
    """For one thread. The request goes through the counts topic, so any worker may be the rank agent."""

    def __init__(self, kafka: Kafka, topic: str, source: LogSource) -> None:
        self._kafka, self._topic, self._source = kafka, topic, source
        self._unread = kafka.ends(topic)
        self._state: TopicReader | None = None
        self._request = 0
        self._asked_at = time.monotonic()

    def step(self) -> Accounting | None:
        """Wait a moment. Return the accounting once the drain is done."""
        if self._unread:
            time.sleep(0.05)
            offsets = self._counted()
            self._unread = {
                number: end for number, end in self._unread.items() if offsets.get(number, -1) < end
            }
            return None
        try:
            return self._await_close()
        except KafkaException:
            self.close()
            raise

    def close(self) -> None:
        if self._state:
            self._state.close()
        self._state = None

    def _counted(self) -> dict[int, int]:
        assignment = self._source.assignment
        if assignment is None or assignment.lost:  # The rank agent must hear of a loss first.
            return {}
        offsets = dict(assignment.offsets)
        elsewhere = [TopicPartition(self._topic, number) for number in self._unread.keys() - offsets.keys()]
        if elsewhere and time.monotonic() - self._asked_at > 1:
            self._asked_at = time.monotonic()
            consumer = self._kafka.consumer(GROUP)
            try:
                offsets |= {one.partition: one.offset for one in consumer.committed(elsewhere, 3 * TIMEOUT_S)}
            finally:
                consumer.close()
        return offsets

    def _await_close(self) -> Accounting | None:
        topics = self._kafka.topics
        if self._state is None:
            self._state = TopicReader(self._kafka, topics.state, self._kafka.ends(topics.state, [0]))
            request = CountsMessage(at=time.time(), drain=True).encode()
            self._request = deliver(self._kafka, Outgoing(topics.counts, None, request, 0))
        for message in self._state.poll(0.1):
            if message.key() == CHECKPOINT.encode():
                checkpoint = decode_checkpoint(self._kafka, message.value() or b"")
                if checkpoint.position > self._request and not checkpoint.draining:
                    return checkpoint.accounting
        return None
