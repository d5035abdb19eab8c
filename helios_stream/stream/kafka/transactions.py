"""Writes messages, and the source offsets that they stand for, all or not at all."""

import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message, Producer, TopicPartition

from helios_stream.stream.kafka.clients import TIMEOUT_S, Kafka
from helios_stream.stream.kafka.failures import timed_out
from helios_stream.stream.kafka.pace import Pace

BY_KEY = -1
_ATTEMPTS = 2


class Outgoing(NamedTuple):
    topic: str
    key: str | None
    value: bytes | None
    partition: int = BY_KEY
    headers: dict[str, str | bytes | None] | None = None


class Transactions:
    """Making one fences every earlier holder of the name, and settles its open transaction.

    After any KafkaException, drop it and make another. That is safe for each of librdkafka's three kinds
    of error (retriable, abortable and fatal), and it is the only way to learn how a commit that timed
    out has ended: the caller then reads again what Kafka holds. Keep the `pace` for the next one.
    """

    def __init__(
        self, kafka: Kafka, name: str, pace: Pace, heartbeat: Callable[[], None] = lambda: None
    ) -> None:
        self._pace, self._heartbeat = pace, heartbeat
        self._producer = kafka.producer(
            transactional_id=f"{kafka.settings.app_id}-{name}",
            transaction_timeout_ms=pace.timeout_s * 1000,
            queue_buffering_max_kbytes=65_536,
            # A checkpoint of many open windows is larger than a broker takes, until it is compressed.
            message_max_bytes=4_000_000,
            retry_backoff_ms=20,
            delivery_report_only_error=True,
            # Bootstrapping again strands the cached group coordinator. A new producer bootstraps anyway.
            metadata_recovery_strategy="none",
        )
        try:
            self._retry(self._producer.init_transactions)
        except KafkaException as failure:
            if failure.args[0].code() == KafkaError.INVALID_TRANSACTION_TIMEOUT and pace.shorten_timeout():
                raise timed_out("A transaction that cannot be made smaller") from None
            raise

    def commit(
        self,
        messages: Iterable[Outgoing],
        size: int,
        offsets: Sequence[TopicPartition] = (),
        group: Any = None,
    ) -> None:
        """`size` is in the pace's measure, or 0 if the transaction could be no smaller.

        `group` is the consumer's group metadata at its assignment. Kafka refuses it after a rebalance.
        """
        began = time.monotonic()
        try:
            self._producer.begin_transaction()
            for message in messages:
                produce(self._producer, message)
                self._heartbeat()
            if offsets:
                send = partial(self._producer.send_offsets_to_transaction, list(offsets), group)
                self._retry(partial(_within_timeout, send))
            self._retry(self._producer.commit_transaction)
        except KafkaException:
            self._pace.note_failure(size, time.monotonic() - began)
            raise
        self._pace.note_commit(size, time.monotonic() - began)

    def _retry(self, call: Callable[[float], object]) -> None:
        """An attempt during which the broker took messages does not count."""
        attempts = 0
        while True:
            queued = self._producer.flush(0)
            try:
                call(TIMEOUT_S)
            except KafkaException as failure:
                attempts = 0 if self._producer.flush(0) < queued else attempts + 1
                if attempts == _ATTEMPTS or not failure.args[0].retriable():
                    raise
                self._heartbeat()
            else:
                return


def produce(producer: Producer, message: Outgoing, **options: Any) -> None:
    """Queue a message, waiting while the queue is full."""
    if message.headers:
        options["headers"] = message.headers
    while True:
        try:
            return producer.produce(message.topic, message.value, message.key, message.partition, **options)
        except BufferError:
            producer.poll(0.05)


def deliver(kafka: Kafka, *messages: Outgoing) -> int:
    """Write messages outside any transaction, and return the highest offset. A retry may write one twice."""
    reports: list[tuple[KafkaError | None, Message]] = []
    producer = kafka.producer(enable_idempotence=False, message_timeout_ms=int(TIMEOUT_S * 1000), linger_ms=0)
    for message in messages:
        produce(producer, message, on_delivery=lambda error, sent: reports.append((error, sent)))
    while len(reports) < len(messages):
        producer.poll(0.1)
    for error, _ in reports:
        if error:
            raise KafkaException(error)
    return max((sent.offset() or 0 for _, sent in reports), default=0)


def _within_timeout(call: Callable[[float], object], timeout_s: float) -> None:
    """Sending offsets ignores its timeout once the group's coordinator has left the cluster.

    See github.com/confluentinc/librdkafka/issues/5456. The call is then left behind on its thread. Its
    transaction is never committed, and the next producer aborts it.
    """
    outcome: Future[object] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(call(timeout_s))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    try:
        outcome.result(1.2 * timeout_s)
    except TimeoutError:
        raise timed_out("Sending offsets") from None
