"""Kafka clients with the user's settings, the names of Helios's topics, and questions about a topic."""

import logging
import math
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any, Self, TypeVar

from confluent_kafka import (
    OFFSET_END,
    OFFSET_INVALID,
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Producer,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, ClusterMetadata, OffsetSpec

from helios_stream.errors import HeliosError, SettingsError
from helios_stream.settings import Settings
from helios_stream.stream.kafka.brokers import KnownBrokers
from helios_stream.stream.kafka.failures import FORBIDDEN, LEADER_MOVES, PERMANENT, ForbiddenError, timed_out

log = logging.getLogger(__name__)

TIMEOUT_S = 10.0
_ASK_AGAIN_S = 0.2
_STALE_FOR_S = 4.0  # Two of a broker's heartbeats to its controller.
_GIVEN_FIRST_S = 2.0  # How long --brokers has to answer alone, before remembered brokers are tried too.

Client = TypeVar("Client", Consumer, Producer, AdminClient)

# Exactness rests on these, so users cannot change them.
_FIXED = {
    "acks", "auto.offset.reset", "enable.auto.commit", "enable.idempotence", "enable.partition.eof",
    "group.id", "group.protocol", "isolation.level", "partition.assignment.strategy",
    "request.required.acks", "transactional.id",
}  # fmt: skip
_SECRET = re.compile(r"password|secret|passphrase|key\.pem|jaas|oauthbearer\.config")


@dataclass(frozen=True)
class Topics:
    recommendations: str
    windows: str
    counts: str
    state: str
    verdicts: str
    rejects: str
    signals: str
    watch_state: str
    incidents: str
    triage: str

    @classmethod
    def of(cls, app_id: str) -> Self:
        return cls(*(f"{app_id}-{field.name.replace('_', '-')}" for field in fields(cls)))


class Kafka:
    """Makes clients, and asks the cluster about topics. Threads may share it. Callers close their clients."""

    def __init__(self, settings: Settings) -> None:
        if not settings.brokers:
            raise SettingsError("Say where Kafka is: --brokers HOST:PORT.")
        for key in _FIXED & settings.kafka.keys():
            raise SettingsError(
                f"--kafka {key} cannot be set: Helios needs its own value to count exactly once."
            )
        self.settings = settings
        self.topics = Topics.of(settings.app_id)
        self._secrets = [value for key, value in settings.kafka.items() if value and _SECRET.search(key)]
        self._last_error: KafkaError | None = None
        self.brokers = KnownBrokers(given=settings.brokers)
        # It is replaced now and then. Hold on to it while you wait for its futures.
        self.admin = self._client(AdminClient, {})
        self.failed_at = -math.inf  # On the monotonic clock, when a question last failed or a broker left.
        self._up: set[int] = set()

    def connect(
        self, gives_up: Callable[[], bool] = lambda: False, remembered: KnownBrokers | None = None
    ) -> None:
        """Raise HeliosError unless a broker answers within a few seconds.

        --brokers is asked first, as its name may have come to mean another cluster than is `remembered`.
        """
        began, given = time.monotonic(), self.brokers
        remembered = remembered if remembered and remembered.given == given.given else None
        deadline = began + TIMEOUT_S + (_GIVEN_FIRST_S if remembered else 0)
        while True:
            if remembered and time.monotonic() - began > _GIVEN_FIRST_S:
                self._know(remembered)
            try:
                cluster = self.admin.list_topics(self.topics.state, timeout=1)
            except KafkaException as failure:
                self.admin.poll(0)
                error = self._last_error or failure.args[0]
            else:
                if self.brokers.cluster_id in ("", cluster.cluster_id):
                    return self._know(self.brokers.with_news(cluster))
                remembered = None  # One of its addresses is now another cluster's.
                self._know(given)
                continue
            is_refused = (
                error.code() in (KafkaError._AUTHENTICATION, KafkaError._SSL) or " alert " in error.str()
            )
            if is_refused or gives_up() or time.monotonic() > deadline:
                fix = (
                    "the TLS and SASL settings in --kafka"
                    if is_refused
                    else "--brokers, and that Kafka is up"
                )
                cause = re.sub(r"^\S+/\w+: | \(after .*", "", self.scrub(error.str()))
                raise HeliosError(f"Cannot reach Kafka at {self.settings.brokers}: {cause}. Check {fix}.")

    def consumer(self, group: str = "reader", **defaults: Any) -> Consumer:
        """A consumer that sees committed messages only, reports a partition's end, and commits nothing."""
        fixed = {
            "group_id": f"{self.settings.app_id}-{group}",
            "group_protocol": "classic",
            "isolation_level": "read_committed",
            "enable_auto_commit": False,
            "enable_partition_eof": True,
            "auto_offset_reset": "error",
            "session_timeout_ms": 10_000,
            "heartbeat_interval_ms": 1000,
            "fetch_wait_max_ms": 100,
            "fetch_queue_backoff_ms": 5,
            "topic_metadata_refresh_interval_ms": 10_000,
        }
        return self._client(Consumer, fixed | defaults)

    def producer(self, **defaults: Any) -> Producer:
        """A producer that partitions by key as Java's does."""
        usual = {"enable_idempotence": True, "partitioner": "murmur2_random", "compression_type": "lz4"}
        return self._client(Producer, usual | defaults)

    def metadata(self, topic: str) -> ClusterMetadata:
        with self._asking() as admin:
            cluster = admin.list_topics(topic, timeout=TIMEOUT_S)
        if self._up - cluster.brokers.keys():  # Shippers may take longer than Helios to notice.
            self.failed_at = time.monotonic()
        self._up = set(cluster.brokers)
        self._know(self.brokers.with_news(cluster))
        return cluster

    def partitions(self, topic: str) -> list[int] | None:
        """None if there is no such topic."""
        found = self.metadata(topic).topics[topic]
        if found.error and found.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            return None
        if found.error:
            raise KafkaException(KafkaError(found.error.code(), f"{found.error.str()} for {topic}"))
        return sorted(found.partitions)

    def need_partitions(self, topic: str) -> list[int]:
        if (partitions := self.partitions(topic)) is None:
            raise KafkaException(KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART, f"There is no topic {topic}"))
        return partitions

    def is_embedded(self) -> bool:
        """librdkafka's built-in broker has no controller, so it answers no call that describes a topic."""
        return (self.metadata(self.topics.state).cluster_id or "").startswith("mockCluster")

    def topic_id(self, topic: str) -> str:
        if self.is_embedded():
            return topic
        with self._asking() as admin:
            described = admin.describe_topics(TopicCollection([topic]), request_timeout=TIMEOUT_S)
            return str(described[topic].result().topic_id)

    def offset_at(self, topic: str, time_s: float, partition: int = 0) -> int:
        """The first committed offset that was written at that time or later, or else the stable end."""
        end = self.ends(topic, [partition])[partition]  # Asked first, so that nothing slips in between.
        spec = OffsetSpec.for_timestamp(int(time_s * 1000))
        found = self._offsets(topic, [partition], spec, IsolationLevel.READ_COMMITTED, least=OFFSET_END)
        return end if found[partition] == OFFSET_END else found[partition]

    def starts(self, topic: str, partitions: Iterable[int] | None = None) -> dict[int, int]:
        return self._offsets(topic, partitions, OffsetSpec.earliest(), IsolationLevel.READ_UNCOMMITTED)

    def ends(
        self, topic: str, partitions: Iterable[int] | None = None, stable: bool = True
    ) -> dict[int, int]:
        """The next offsets. With `stable`, they stop short of transactions that are still open."""
        level = IsolationLevel.READ_COMMITTED if stable else IsolationLevel.READ_UNCOMMITTED
        return self._offsets(topic, partitions, OffsetSpec.latest(), level)

    def ends_past(self, topic: str, offsets: Mapping[int, int]) -> dict[int, int]:
        """The ends of partitions that were read to these offsets. One that falls short is asked for again.

        A broker that wakes from a hang answers as the leader that it was, until it hears of its successor.
        """
        deadline = time.monotonic() + _STALE_FOR_S
        while True:
            ends = self.ends(topic, offsets, stable=False)
            if all(ends[number] >= at for number, at in offsets.items()) or time.monotonic() > deadline:
                return ends
            time.sleep(_ASK_AGAIN_S)

    def explain(self, failure: KafkaException) -> str:
        """Describe an error that may pass. Raise HeliosError for one that will not."""
        error = failure.args[0]
        text = self.scrub(error.str()).rstrip(".")
        if fix := PERMANENT.get(error.code()):
            raise (ForbiddenError if error.code() in FORBIDDEN else HeliosError)(
                f"Kafka refused: {text}. {fix}"
            ) from None
        return text

    def scrub(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "[secret]")
        return " ".join(text.split())

    def _offsets(
        self, topic: str, partitions: Iterable[int] | None, spec: Any, level: Any, least: int = 0
    ) -> dict[int, int]:
        """While a partition has no leader, librdkafka may give it the offset -1001, and no error."""
        partitions = self.need_partitions(topic) if partitions is None else partitions
        asked = {TopicPartition(topic, partition): spec for partition in partitions}
        if not asked:
            return {}
        deadline = time.monotonic() + TIMEOUT_S
        with self._asking() as admin:
            while time.monotonic() < deadline:
                answers = admin.list_offsets(asked, isolation_level=level, request_timeout=TIMEOUT_S)
                found = {where.partition: _offset_in(answer) for where, answer in answers.items()}
                if min(found.values()) >= least:
                    return found
                time.sleep(_ASK_AGAIN_S)
            raise timed_out(f"Waiting for a leader of {topic}")

    @contextmanager
    def _asking(self) -> Iterator[AdminClient]:
        """A client keeps asking a hung broker for a minute, where a new one turns to another at once."""
        admin = self.admin
        try:
            yield admin
        except KafkaException:
            self.failed_at = time.monotonic()
            if admin is self.admin:
                self.admin = self._client(AdminClient, {})
            raise

    def _know(self, brokers: KnownBrokers) -> None:
        """A client that loses all its brokers goes back to those that it was made with."""
        is_news, self.brokers = brokers.bootstrap != self.brokers.bootstrap, brokers
        if is_news:
            self.admin = self._client(AdminClient, {})

    def _client(self, kind: type[Client], defaults: dict[str, Any]) -> Client:
        config: dict[str, Any] = {
            "bootstrap.servers": self.brokers.bootstrap,
            "client.id": self.settings.app_id,
            "allow.auto.create.topics": False,
            "enable.metrics.push": False,
            "reconnect.backoff.max.ms": 2000,
            "log_level": 7 if "debug" in self.settings.kafka else 2,
        }
        config |= {_dotted(key): value for key, value in defaults.items()} | self.settings.kafka
        # A copied configuration may have these, which would skip notifications or hide a read's progress.
        if kind is Consumer:
            config["enable.auto.offset.store"] = False
            config["statistics.interval.ms"] = defaults.get("statistics_interval_ms", 0)
        config |= {"error_cb": self._on_error, "logger": logging.getLogger(f"{__package__}.client")}
        try:
            return kind(config)
        except KafkaException as failure:
            raise SettingsError(
                f"--kafka is wrong: {self.scrub(failure.args[0].str()).rstrip('.')}."
            ) from None

    def _on_error(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._last_error = error
        log.debug("Kafka client: %s", self.scrub(error.str()))


def _offset_in(answer: Any) -> int:
    try:
        return int(answer.result().offset)
    except KafkaException as failure:
        if failure.args[0].code() in LEADER_MOVES:
            return OFFSET_INVALID
        raise


def _dotted(key: str) -> str:
    return key if key in ("on_delivery", "stats_cb") else key.replace("_", ".")
