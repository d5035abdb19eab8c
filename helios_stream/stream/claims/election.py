"""Shares out a topic's partitions: each is held by the member of a consumer group that is given it."""

import threading
import time
from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any

from confluent_kafka import OFFSET_END, KafkaException, TopicPartition

from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.failures import is_end
from helios_stream.stream.kafka.group_member import GroupMember

_WAIT_S = 0.25  # A rebalance does not wait for it. The term after a failed one does.


@dataclass(eq=False)
class Term:
    """One spell of holding a partition. Any thread may end it."""

    partition: int
    news: threading.Event
    position: int | None = None
    is_over: bool = False

    def begin(self, position: int) -> None:
        """The agent is ready to be given messages from here."""
        self.position = position
        self.news.set()


class Election:
    """One thread calls `step`, and any may read `terms`. Partitions that are not `used` get none.

    The member reads nothing, and is polled apart from the agent. So neither a rebalance that leaves it
    a partition, nor a close or rebuild that outlasts `max.poll.interval.ms`, ends a term. A worker
    that `stands_aside`, as a stuck one must, leaves the group, so that another takes over.
    """

    def __init__(
        self, kafka: Kafka, group: str, topic: str, used: Container[int], stands_aside: Callable[[], object]
    ) -> None:
        self._kafka, self._group, self._used, self._stands_aside = kafka, group, used, stands_aside
        self._member: GroupMember | None = None
        self.topic = topic
        self.terms: tuple[Term, ...] = ()
        self.news = threading.Event()  # Set when a term is given, or begins.
        self.has_joined = False

    def step(self) -> None:
        if self._stands_aside():
            self.close()
            time.sleep(_WAIT_S)
            return
        if self._member is None:
            consumer = self._kafka.consumer(self._group, partition_assignment_strategy="cooperative-sticky")
            self._member = GroupMember(consumer, self.topic, self._assign, self._revoke)
        try:
            if (message := self._member.poll(_WAIT_S)) is not None:
                is_end(message)
        except KafkaException:
            self.close()
            raise
        self.terms = tuple(Term(term.partition, self.news) if term.is_over else term for term in self.terms)

    def close(self) -> None:
        self._end_terms(self._used)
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
        self.terms += tuple(
            Term(one.partition, self.news) for one in partitions if one.partition in self._used
        )
        self.news.set()

    def _revoke(self, _: Any, partitions: list[TopicPartition]) -> None:
        self._end_terms({one.partition for one in partitions})

    def _end_terms(self, partitions: Container[int]) -> None:
        for term in self.terms:
            if term.partition in partitions:
                term.is_over = True
        self.terms = tuple(term for term in self.terms if term.partition not in partitions)
