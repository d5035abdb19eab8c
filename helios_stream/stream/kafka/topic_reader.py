"""Reads a topic outside any consumer group."""

import time
from collections.abc import Callable, Iterator, Mapping
from types import TracebackType
from typing import Any, Self

import orjson
from confluent_kafka import KafkaException, Message, TopicPartition

from helios_stream.stream.kafka.clients import TIMEOUT_S, Kafka
from helios_stream.stream.kafka.failures import is_end, timed_out

PATIENCE_S = 3 * TIMEOUT_S  # A consumer finds a new leader in well under this.


class TopicReader:
    """Committed messages, from the given offsets or from the start. For one thread at a time.

    Raises KafkaException when the broker does not answer. With `strict`, it also does when retention
    has deleted the next message, rather than moving on to the oldest that is left. One that `may_idle`,
    unpolled, takes no statistics, as they would pile up.
    """

    def __init__(
        self,
        kafka: Kafka,
        topic: str,
        starts: Mapping[int, int] | None = None,
        strict: bool = False,
        may_idle: bool = False,
        **defaults: Any,
    ) -> None:
        self._kafka, self._topic = kafka, topic
        self._follows_all = starts is None
        self.position = dict(starts or {})
        self._fetched: dict[int, int] = {}
        if not may_idle:
            defaults |= {"statistics_interval_ms": int(1000 * PATIENCE_S / 6), "stats_cb": self._note_fetched}
        self._consumer: Any = kafka.consumer(
            auto_offset_reset="error" if strict else "earliest", queued_max_messages_kbytes=16_384, **defaults
        )
        try:
            self._assign()
        except KafkaException:
            self.close()
            raise

    def poll(self, timeout_s: float, limit: int = 100) -> list[Message]:
        """Wait for a message, and take what else is there."""
        first = self._consumer.poll(timeout_s)
        messages = []
        for message in [] if first is None else [first, *self._consumer.consume(limit, 0)]:
            if is_record := not is_end(message):
                messages.append(message)
            self.position[message.partition()] = message.offset() + is_record
        return messages

    def progress(self, partition: int) -> tuple[int, int | None]:
        """It changes while reading goes on, even through an aborted transaction, which gives no message."""
        return self.position[partition], self._fetched.get(partition)

    def read_to(
        self, ends: Mapping[int, int] | None = None, heartbeat: Callable[[], None] = lambda: None
    ) -> Iterator[Message]:
        """Yield messages up to these offsets, or to the topic's present end. A few more may follow."""
        if ends is None:
            self._assign()
            ends = self._kafka.ends(self._topic, self.position)
        moved_at = time.monotonic()
        while any(self.position[partition] < end for partition, end in ends.items()):
            before = list(map(self.progress, self.position))
            yield from self.poll(0.1)
            heartbeat()
            if list(map(self.progress, self.position)) != before:
                moved_at = time.monotonic()
            elif time.monotonic() - moved_at > PATIENCE_S:
                raise timed_out(f"Reading {self._topic}")

    def close(self) -> None:
        self._consumer.close()

    def _note_fetched(self, statistics: str) -> None:
        partitions = orjson.loads(statistics).get("topics", {}).get(self._topic, {}).get("partitions", {})
        self._fetched = {one["partition"]: one["next_offset"] for one in partitions.values()}

    def _assign(self) -> None:
        if self._follows_all:
            added = set(self._kafka.need_partitions(self._topic)) - self.position.keys()
            self.position |= self._kafka.starts(self._topic, added)
        if len(self._consumer.assignment()) != len(self.position):
            self._consumer.list_topics(self._topic, timeout=TIMEOUT_S)  # Or finding leaders may take 1 s.
            self._consumer.assign([TopicPartition(self._topic, *where) for where in self.position.items()])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()
