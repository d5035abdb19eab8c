"""Ends a worker once all that the log topic held at its start has been published."""

import time
from collections.abc import Callable

from confluent_kafka import KafkaException

from helios_stream.live.changelog import CHECKPOINT
from helios_stream.live.state.counts_message import CountsMessage
from helios_stream.live.state.progress import Accounting
from helios_stream.live.state.signals_message import SignalsMessage
from helios_stream.stream.count.counted import Counted
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.topic_reader import TopicReader
from helios_stream.stream.kafka.transactions import Outgoing, deliver
from helios_stream.stream.state import state_topic
from helios_stream.stream.watch import agent as watch

_WAIT_S = 0.05


class Drain:
    """For one thread. Requests go through the agents' topics, so any worker may hold their partitions.

    `watched` gives the number of partitions that have incidents, which falls to 0 if Kafka forbids them.
    """

    def __init__(self, kafka: Kafka, topic: str, counted: Counted, watched: Callable[[], int]) -> None:
        self._kafka, self._counted, self._watched = kafka, counted, watched
        self._uncounted = kafka.ends(topic)
        self._state: TopicReader | None = None
        self._watch_state: TopicReader | None = None
        self._request = 0
        self._accounting: Accounting | None = None
        self._unjudged: dict[int, int] = {}  # For a partition of the signals topic, its end at the request.

    def step(self) -> Accounting | None:
        """Wait a moment. Return the accounting once the drain is done."""
        if self._uncounted:
            time.sleep(_WAIT_S)
            self._uncounted = self._counted.short_of(self._uncounted)
            return None
        try:
            self._state = self._state or self._ask()
            if self._accounting is None:
                self._await_close(self._state)
            elif self._watch_state and self._unjudged and self._watched():
                self._await_judging(self._watch_state)
            else:
                return self._accounting
        except KafkaException:
            self.close()
            raise
        return None

    def close(self) -> None:
        self._counted.close()
        for reader in filter(None, (self._state, self._watch_state)):
            reader.close()
        self._state = self._watch_state = None

    def _ask(self) -> TopicReader:
        kafka, topics = self._kafka, self._kafka.topics
        ends = kafka.ends(topics.signals, range(self._watched()), stable=False)
        self._unjudged = {partition: end for partition, end in ends.items() if end}
        if self._unjudged:
            starts = kafka.ends(topics.watch_state, self._unjudged)
            self._watch_state = TopicReader(kafka, topics.watch_state, starts)
            request = SignalsMessage(at=time.time(), drain=True).encode()
            deliver(kafka, *(Outgoing(topics.signals, None, request, number) for number in self._unjudged))
        starts = kafka.ends(topics.state, [0])
        request = CountsMessage(at=time.time(), drain=True).encode()
        self._request = deliver(kafka, Outgoing(topics.counts, None, request, 0))
        return TopicReader(kafka, topics.state, starts)

    def _await_close(self, reader: TopicReader) -> None:
        for message in reader.poll(_WAIT_S):
            if message.key() == CHECKPOINT.encode():
                checkpoint = state_topic.decode_checkpoint(self._kafka, message.value() or b"")
                if checkpoint.position > self._request and not checkpoint.draining:
                    self._accounting = checkpoint.accounting
                    return

    def _await_judging(self, reader: TopicReader) -> None:
        for message in reader.poll(_WAIT_S, limit=10_000):
            partition = message.partition() or 0
            if message.key() == CHECKPOINT.encode() and partition in self._unjudged:
                checkpoint = watch.decode_checkpoint(self._kafka, message.value() or b"")
                if checkpoint.drained > self._unjudged[partition]:
                    del self._unjudged[partition]
