"""The notices that one receiver has yet to get. Kafka holds them, from the group's offsets on."""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from confluent_kafka import Message, TopicPartition

from helios_stream.live.notify.notice import OLD_AFTER_S
from helios_stream.live.notify.outbox import Pending, PublishedResult
from helios_stream.stream.kafka.clients import TIMEOUT_S, Kafka
from helios_stream.stream.kafka.failures import is_end
from helios_stream.stream.kafka.group_member import GroupMember
from helios_stream.stream.kafka.group_offsets import committed_offsets
from helios_stream.stream.state.incident_topic import header_of

log = logging.getLogger(__name__)

# Past this many, the rest wait on the topic.
_MAX_HELD = 200
_BATCH = 200


def published_result(message: Message) -> PublishedResult:
    place = message.partition() or 0, message.offset() or 0
    published_at = message.timestamp()[1] / 1000
    return PublishedResult(*place, published_at, message.key() or b"", message.value(), header_of(message))


class TopicOutbox:
    """For one thread. A rebalance takes away what is pending: the partition's next holder reads it again."""

    def __init__(self, kafka: Kafka, topic: str, group: str) -> None:
        self._kafka, self.name, self._group = kafka, topic, group
        self._consumer: Any = None
        self._pending: deque[Pending] = deque()
        self._read_to: dict[int, int] = {}
        self._is_paused = False

    @property
    def first(self) -> Pending | None:
        return self._pending[0] if self._pending else None

    def fill(self, wait_s: float, choose: Callable[[PublishedResult], Any]) -> None:
        """Read on. Call it often even when nothing is taken out, or the group drops this worker."""
        if self._consumer is None:
            consumer = self._kafka.consumer(
                self._group,
                partition_assignment_strategy="cooperative-sticky",
                auto_offset_reset="earliest",
                queued_max_messages_kbytes=4096,
                # Only what `_store` names is committed: every second, at a rebalance and at the close.
                enable_auto_commit=True,
                auto_commit_interval_ms=1000,
            )
            self._consumer = GroupMember(consumer, self.name, self._assign, self._revoke)
        if self._is_paused != (len(self._pending) >= _MAX_HELD):
            self._is_paused = not self._is_paused
            (self._consumer.pause if self._is_paused else self._consumer.resume)(self._consumer.assignment())
        # One message to a call: a batch could span a rebalance.
        for number in range(_BATCH):
            if (message := self._consumer.poll(0 if number else wait_s)) is None:
                break
            self._take(message, choose)
        self._store()

    def remove_first(self) -> None:
        self._pending.popleft()
        self._store()

    def ends(self) -> Mapping[int, int]:
        return self._kafka.ends(self.name, stable=False)

    def has_passed(self, ends: Mapping[int, int]) -> bool:
        offsets = self.offsets()
        if elsewhere := [TopicPartition(self.name, number) for number in ends.keys() - offsets.keys()]:
            offsets |= {one.partition: one.offset for one in self._consumer.committed(elsewhere, TIMEOUT_S)}
        return all(max(offsets[number], 0) >= end for number, end in ends.items())

    def offsets(self) -> dict[int, int]:
        return self._read_to | {one.partition: one.offset for one in reversed(self._pending)}

    def close(self) -> None:
        consumer, self._consumer = self._consumer, None
        self._pending, self._read_to, self._is_paused = deque(), {}, False
        if consumer is not None:
            consumer.close()

    def _take(self, message: Message, choose: Callable[[PublishedResult], Any]) -> None:
        is_record, partition, offset = not is_end(message), message.partition() or 0, message.offset() or 0
        if partition not in self._read_to:
            return
        self._read_to[partition] = offset + 1 if is_record else offset
        if is_record and (notice := choose(result := published_result(message))):
            self._pending.append(Pending(partition, offset, result.published_at, notice))

    def _store(self) -> None:
        if offsets := [TopicPartition(self.name, *where) for where in self.offsets().items()]:
            self._consumer.store_offsets(offsets=offsets)

    def _assign(self, consumer: Any, partitions: list[TopicPartition]) -> None:
        starts = committed_offsets(consumer, partitions, TIMEOUT_S)
        for start in starts:
            if start.offset < 0:  # A new receiver is spared the past, but not what came while it was joining.
                start.offset = self._kafka.offset_at(self.name, time.time() - OLD_AFTER_S, start.partition)
        consumer.incremental_assign(starts)
        (consumer.pause if self._is_paused else consumer.resume)(starts)
        self._read_to |= {start.partition: start.offset for start in starts}
        if starts:
            log.info("This worker reads %s for the group %s.", self.name, self._group)

    def _revoke(self, _: Any, partitions: list[TopicPartition]) -> None:
        for partition in partitions:
            self._read_to.pop(partition.partition, None)
        self._pending = deque(one for one in self._pending if one.partition in self._read_to)
