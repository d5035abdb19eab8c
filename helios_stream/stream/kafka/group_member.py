"""A member of a consumer group, whose rebalance callbacks may fail."""

from collections.abc import Callable
from typing import Any

from confluent_kafka import Consumer, Message, TopicPartition

Rebalance = Callable[[Any, list[TopicPartition]], None]


class GroupMember:
    """For one thread. It hands the rest of a consumer's methods through. After an error, close it.

    An error must not leave a callback. On Python 3.11 confluent-kafka would raise it again as a bare
    KafkaError, which no `except` clause with a class catches, and which ends the thread unnoticed. So the
    error is held until the poll is over, and raised in place of its messages.
    """

    def __init__(self, consumer: Consumer, topic: str, on_assign: Rebalance, on_revoke: Rebalance) -> None:
        self._consumer = consumer
        self._failure: BaseException | None = None
        self._is_closing = False
        revoke = self._guarded(on_revoke)
        consumer.subscribe([topic], self._guarded(on_assign), revoke, revoke)

    def consume(self, limit: int, timeout_s: float) -> list[Message]:
        messages = self._consumer.consume(limit, timeout_s)
        self._check()
        return messages

    def poll(self, timeout_s: float) -> Message | None:
        message = self._consumer.poll(timeout_s)
        self._check()
        return message

    def close(self) -> None:
        """No callback runs from here on."""
        self._is_closing = True
        self._consumer.close()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._consumer, name)

    def _guarded(self, callback: Rebalance) -> Rebalance:
        def guarded(consumer: Any, partitions: list[TopicPartition]) -> None:
            try:
                if not (self._is_closing or self._failure):
                    callback(consumer, partitions)
            except BaseException as failure:
                self._failure = failure

        return guarded

    def _check(self) -> None:
        if self._failure:
            raise self._failure
