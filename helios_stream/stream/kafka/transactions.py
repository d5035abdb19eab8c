"""Writes messages, and the source offsets that they stand for, all or not at all."""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message, Producer, TopicPartition

from helios_stream.stream.kafka.clients import TIMEOUT_S, Kafka

BY_KEY = -1
_ATTEMPTS = 2


class Outgoing(NamedTuple):
    topic: str
    key: str | None
    value: bytes | None
    partition: int = BY_KEY


class Transactions:
    """Making one fences every earlier holder of the name, and settles its open transaction.

    After any KafkaException, drop it and make another. That is safe for each of librdkafka's three kinds
    of error (retriable, abortable and fatal), and it is the only way to learn how a commit that timed
    out has ended: the caller then reads again what Kafka holds.
    """

    def __init__(self, kafka: Kafka, name: str, timeout_s: int, compression: str) -> None:
        self._producer = kafka.producer(
            transactional_id=f"{kafka.settings.app_id}-{name}",
            transaction_timeout_ms=timeout_s * 1000,
            compression_type=compression,
            queue_buffering_max_kbytes=65_536,
            # A checkpoint of many open windows is larger than a broker takes, until it is compressed.
            message_max_bytes=4_000_000,
            retry_backoff_ms=20,
            delivery_report_only_error=True,
            # Bootstrapping again strands the cached group coordinator. A new producer bootstraps anyway.
            metadata_recovery_strategy="none",
        )
        _retry(self._producer.init_transactions)

    def commit(
        self, messages: Iterable[Outgoing], offsets: Sequence[TopicPartition] = (), group: Any = None
    ) -> None:
        """`group` is the consumer's group metadata at its assignment. Kafka refuses it after a rebalance."""
        self._producer.begin_transaction()
        for message in messages:
            produce(self._producer, message)
        if offsets:
            send = partial(self._producer.send_offsets_to_transaction, list(offsets), group)
            _retry(partial(_within_timeout, send))
        _retry(self._producer.commit_transaction)


def produce(producer: Producer, message: Outgoing, **options: Any) -> None:
    """Queue a message, waiting while the queue is full."""
    while True:
        try:
            return producer.produce(message.topic, message.value, message.key, message.partition, **options)
        except BufferError:
            producer.poll(0.05)


def deliver(kafka: Kafka, message: Outgoing) -> int:
    """Write one message outside any transaction, and return its offset. A retry may write it twice."""
    reports: list[tuple[KafkaError | None, Message]] = []
    producer = kafka.producer(enable_idempotence=False, message_timeout_ms=int(TIMEOUT_S * 1000), linger_ms=0)
    produce(producer, message, on_delivery=lambda error, sent: reports.append((error, sent)))
    while not reports:
        producer.poll(0.1)
    error, sent = reports[0]
    if error:
        raise KafkaException(error)
    return sent.offset() or 0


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
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "Sending offsets timed out")) from None


def _retry(call: Callable[[float], object]) -> None:
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            call(TIMEOUT_S)
        except KafkaException as failure:
            if attempt == _ATTEMPTS or not failure.args[0].retriable():
                raise
        else:
            return
