"""Elects the rank agent: the member of a consumer group that is given the counts topic's first partition."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from confluent_kafka import OFFSET_END, KafkaException, TopicPartition

from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.failures import is_end
from helios_stream.stream.kafka.group_member import GroupMember

GROUP = "rank"

_WAIT_S = 0.05


@dataclass(eq=False)
class Term:
    """One spell as the rank agent. The agent sets `position` once it is ready. Any thread may end it."""

    position: int | None = None
    is_over: bool = False


class Election:
    """One thread calls `step`, and any may read `term`.

    The member reads nothing, and is polled apart from the agent. So neither a rebalance that leaves it
    the partition, nor a close or rebuild that outlasts `max.poll.interval.ms`, ends a term. A worker
    that is stuck leaves the group, so that another takes over.
    """

    def __init__(self, kafka: Kafka, is_stuck: Callable[[], object]) -> None:
        self._kafka, self._is_stuck = kafka, is_stuck
        self._member: GroupMember | None = None
        self.term: Term | None = None
        self.has_joined = False

    def step(self) -> None:
        if self._is_stuck():
            self.close()
            time.sleep(_WAIT_S)
            return
        if self._member is None:
            consumer = self._kafka.consumer(GROUP, partition_assignment_strategy="cooperative-sticky")
            self._member = GroupMember(consumer, self._kafka.topics.counts, self._assign, self._revoke)
        try:
            if (message := self._member.poll(_WAIT_S)) is not None:
                is_end(message)
        except KafkaException:
            self.close()
            raise
        if self.term and self.term.is_over:
            self.term = Term()

    def close(self) -> None:
        self._end_term()
        self.has_joined = False
        if self._member is not None:
            member, self._member = self._member, None
            member.close()

    def _assign(self, member: Any, partitions: list[TopicPartition]) -> None:
        for partition in partitions:
            partition.offset = OFFSET_END
        member.incremental_assign(partitions)
        member.pause(partitions)
        self.has_joined = True
        if any(partition.partition == 0 for partition in partitions):
            self.term = Term()

    def _revoke(self, _: Any, partitions: list[TopicPartition]) -> None:
        if any(partition.partition == 0 for partition in partitions):
            self._end_term()

    def _end_term(self) -> None:
        if self.term:
            self.term.is_over = True
        self.term = None
