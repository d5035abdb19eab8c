"""Reads given offset ranges of a topic, through one consumer that fetches nothing in between."""

import threading
import time
from collections.abc import Generator, Mapping
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from helios_stream.stream.kafka.clients import TIMEOUT_S, Kafka
from helios_stream.stream.kafka.failures import is_end, timed_out

OffsetRanges = Mapping[int, range]  # Offsets, for each partition.

_MESSAGES = 2000


class RangeReader:
    """Threads take turns. Raises KafkaException when the broker stops answering. The caller closes it."""

    def __init__(self, kafka: Kafka, ahead_kb: int) -> None:
        self._kafka, self._ahead_kb = kafka, ahead_kb
        self._consumer: Any = None
        self._lock = threading.Lock()
        self._is_closed = False

    def read(self, topic: str, ranges: OffsetRanges) -> Generator[list[Message]]:
        """Yield the committed messages that are still there, and now and then none. Exhaust or close it."""
        pending = {partition: offsets for partition, offsets in ranges.items() if offsets}
        if not pending:
            return
        with self._lock:
            self._check()
            self._consumer = self._consumer or self._kafka.consumer(
                auto_offset_reset="earliest",
                fetch_wait_max_ms=10,
                queued_max_messages_kbytes=self._ahead_kb,
                max_partition_fetch_bytes=min(self._ahead_kb << 8, 1 << 20),
            )
            # Without this, the first fetch from a topic waits up to a second for its leader to be looked up.
            self._consumer.list_topics(topic, TIMEOUT_S)
            self._consumer.incremental_assign(
                [TopicPartition(topic, p, at.start) for p, at in pending.items()]
            )
            try:
                heard_at = time.monotonic()
                while pending:
                    self._check()
                    first = self._consumer.poll(0.1)
                    if first is not None:
                        heard_at = time.monotonic()
                    elif time.monotonic() - heard_at > TIMEOUT_S:
                        raise timed_out(f"Reading {topic}")
                    polled = [] if first is None else [first, *self._consumer.consume(_MESSAGES, 0)]
                    yield self._wanted(topic, polled, pending)
            finally:
                self._consumer.incremental_unassign([TopicPartition(topic, p) for p in pending])

    def close(self) -> None:
        """A read that is under way ends with an error."""
        self._is_closed = True
        with self._lock:
            if self._consumer:
                self._consumer.close()
            self._consumer = None

    def _check(self) -> None:
        if self._is_closed:
            raise KafkaException(KafkaError(KafkaError._DESTROY, "Helios is stopping"))

    def _wanted(self, topic: str, polled: list[Any], pending: dict[int, range]) -> list[Message]:
        wanted = []
        for message in polled:
            is_record, offset, offsets = (
                not is_end(message),
                message.offset(),
                pending.get(message.partition()),
            )
            if offsets is None:
                continue
            if is_record and offset in offsets:
                wanted.append(message)
            if not is_record or offset >= offsets[-1]:
                del pending[message.partition()]
                self._consumer.incremental_unassign([TopicPartition(topic, message.partition())])
        return wanted
