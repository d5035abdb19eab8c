"""Fetches batches of the log topic for the count agent, and follows the consumer group."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from helios_stream.live.count.lines import MessageLines
from helios_stream.stream.count.offsets import GROUP, committed_headers, where_to_resume
from helios_stream.stream.kafka.clients import TIMEOUT_S, Kafka
from helios_stream.stream.kafka.failures import is_end, timed_out
from helios_stream.stream.kafka.group_member import GroupMember
from helios_stream.stream.kafka.group_offsets import committed_offsets
from helios_stream.stream.kafka.message_lines import message_lines
from helios_stream.stream.kafka.pace import Pace
from helios_stream.stream.state.state_topic import read_checkpoint

log = logging.getLogger(__name__)

_BATCH_BYTES = 10 << 20
_GROUP_BYTES = 1 << 20
_OVERHEAD_BYTES = 64
_JOIN_WAIT_S = 0.05
_WAIT_S = 0.2


@dataclass(eq=False)
class Assignment:
    """One stretch of reading. A rebalance or a rewind ends it, and with it every batch that it fetched."""

    group: Any
    topic_id: str
    offsets: dict[int, int]  # As committed.
    headers: dict[int, str]
    lost: set[int] = field(default_factory=set)
    is_over: bool = False


@dataclass(frozen=True)
class LogBatch:
    """`ends` has the next offset of each partition that was read to its end."""

    assignment: Assignment
    messages: MessageLines | None
    ends: Mapping[int, int]

    @property
    def size(self) -> int:
        if self.messages is None:
            return 0
        return len(self.messages.lines.data) + _OVERHEAD_BYTES * len(self.messages.offsets)

    @property
    def is_full(self) -> bool:
        """Whether it is large enough to suggest that more is waiting."""
        return self.messages is not None and len(self.messages.lines.data) > _BATCH_BYTES // 8


class LogSource:
    """For one thread. A batch is no larger than the `pace` lets a transaction be, give or take a message.

    From any thread, set an assignment's `is_over` to read again from the last commit, or `must_rejoin` to
    do so with a new client.
    """

    def __init__(self, kafka: Kafka, topic: str, pace: Pace, heartbeat: Callable[[], None]) -> None:
        self._kafka, self._topic, self._pace, self._heartbeat = kafka, topic, pace, heartbeat
        self.must_rejoin = False
        self._consumer: Any = None
        self._is_defined = False
        self._mean_bytes = _GROUP_BYTES // 20
        self.assignment: Assignment | None = None

    def fetch(self) -> LogBatch | None:
        """Wait a moment for messages. None until this worker has joined the group.

        If the agent holds this up for `max.poll.interval.ms`, the group gives its partitions to others.
        """
        try:
            return self._fetch()
        except KafkaException:
            self.close()
            raise

    def close(self) -> None:
        self._revoke()
        if self._consumer is not None:
            consumer, self._consumer = self._consumer, None
            consumer.close()

    def _fetch(self) -> LogBatch | None:
        if self.must_rejoin:
            self.must_rejoin = False
            raise timed_out(f"Reading {self._topic}")
        if self._consumer is None:
            consumer = self._kafka.consumer(
                GROUP,
                partition_assignment_strategy="roundrobin",
                max_partition_fetch_bytes=2 << 20,
                queued_max_messages_kbytes=2 * _BATCH_BYTES >> 10,
            )
            self._consumer = GroupMember(consumer, self._topic, self._assign, self._revoke)
        # Nothing is counted until the rank agent has recorded the settings that all workers must share.
        if not self._is_defined:
            if read_checkpoint(self._kafka) is None:
                time.sleep(_WAIT_S)
                return None
            self._is_defined = True
        if self.assignment and self.assignment.is_over:
            self.assignment = self._resume(self.assignment.group, list(self.assignment.offsets))
            for partition, offset in self.assignment.offsets.items():
                self._consumer.seek(TopicPartition(self._topic, partition, offset))

        assignment = self.assignment
        if assignment is None:
            for early in self._consumer.consume(1, _JOIN_WAIT_S):
                is_end(early)
                self._rewind()  # So that what came with the assignment is read again.
            return None
        ends: dict[int, int] = {}
        messages = message_lines(self._consume(assignment, ends))
        if assignment is not self.assignment:
            # The batch spanned a rebalance, so its messages may belong to either side of it.
            self._rewind()
            return None
        return LogBatch(assignment, messages if len(messages.offsets) else None, ends)

    def _consume(self, assignment: Assignment, ends: dict[int, int]) -> Iterator[list[Message]]:
        """Yield a batch in small groups. Between them, the thread that parses can take the interpreter."""
        size, most, deadline = 0, min(_BATCH_BYTES, self._pace.limit), time.monotonic() + _WAIT_S
        while size < most and assignment is self.assignment and (left := deadline - time.monotonic()) > 0:
            messages = self._consumer.consume(min(_GROUP_BYTES, most - size) // self._mean_bytes + 1, left)
            if any(map(Message.error, messages)):
                ends |= {message.partition(): message.offset() for message in messages if is_end(message)}
                messages = [message for message in messages if not message.error()]
            if sample := messages[:: len(messages) // 16 + 1]:
                self._mean_bytes = sum(map(len, sample)) // len(sample) + _OVERHEAD_BYTES
                size += self._mean_bytes * len(messages)
                yield messages

    def _assign(self, consumer: Any, partitions: list[TopicPartition]) -> None:
        group = consumer.consumer_group_metadata()
        if not consumer.memberid():  # Kafka would take a commit without a member id from anyone.
            raise KafkaException(KafkaError(KafkaError.UNKNOWN_MEMBER_ID, "The group dropped this worker"))
        assignment = self._resume(group, [partition.partition for partition in partitions])
        consumer.assign([TopicPartition(self._topic, *where) for where in assignment.offsets.items()])
        self.assignment, self.must_rejoin = assignment, False
        log.info("Counting partitions %s of %s.", sorted(assignment.offsets), self._topic)

    def _rewind(self) -> None:
        if self.assignment:
            self.assignment.is_over = True

    def _revoke(self, *_: Any) -> None:
        self._rewind()
        self.assignment = None

    def _resume(self, group: Any, partitions: list[int]) -> Assignment:
        """Find where each partition goes on. Kafka answers once no transaction is open on its offset."""
        asked = [TopicPartition(self._topic, partition) for partition in partitions]
        answers = committed_offsets(self._consumer, asked, 3 * TIMEOUT_S)
        topic_id = self._kafka.topic_id(self._topic)
        offsets, skipped = where_to_resume(self._kafka, self._topic, topic_id, answers, self._heartbeat)
        assignment = Assignment(group, topic_id, {}, committed_headers(answers), skipped)

        starts = self._kafka.starts(self._topic, partitions)
        offsets = starts | offsets
        for partition, end in self._kafka.ends_past(self._topic, offsets).items():
            offset = offsets[partition]
            assignment.offsets[partition] = min(max(offset, starts[partition]), end)
            if assignment.offsets[partition] != offset:
                log.error(
                    "Events are lost: partition %d of %s was read to offset %d, and now holds %d to %d. The "
                    "windows that they fell in are marked incomplete. %s",
                    *(partition, self._topic, offset, starts[partition], end),
                    "Kafka has cut it short." if offset > end else "Raise the topic's retention.",
                )
                assignment.lost.add(partition)
        return assignment
