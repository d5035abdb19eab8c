"""Creates Helios's topics, or makes sure that the existing ones will do."""

import logging
import time
from collections.abc import Mapping

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import ConfigResource, NewTopic, ResourceType

from helios_stream.errors import HeliosError
from helios_stream.stream.kafka.clients import TIMEOUT_S, Kafka

log = logging.getLogger(__name__)

_USUAL_REPLICAS = 3  # With min.insync.replicas=2, one broker can be lost without stopping anything.
HOUR_MS = 3_600_000
# Kafka deletes and compacts only closed segments, so they are rolled often.
_SEGMENTS = {"segment.ms": 6 * HOUR_MS, "segment.bytes": 128 << 20, "max.message.bytes": 1_048_588}
WEEK = {"cleanup.policy": "delete", "retention.ms": 7 * 24 * HOUR_MS, **_SEGMENTS}
COMPACTED = {"cleanup.policy": "compact", **_SEGMENTS}


def prepare_topics(kafka: Kafka, log_topic: str) -> None:
    """Raises HeliosError if the log topic is missing, or one of Helios's own cannot be made."""
    topics = kafka.topics
    if log_topic in vars(topics).values():
        raise HeliosError(
            f"{log_topic} is one of Helios's own topics. Give the topic of the logs as --topic."
        )
    if kafka.partitions(log_topic) is None:
        raise HeliosError(
            f"There is no topic {log_topic}. Check --topic, or put logs on it with `helios send`."
        )
    wanted = own_topics(kafka)
    created = create_topics(kafka, wanted)
    compacted = [name for name in (topics.state, topics.verdicts) if name not in created]
    warn_of_settings(kafka, list(wanted), compacted, log_topic)


def warn_of_settings(kafka: Kafka, names: list[str], compacted: list[str], log_topic: str) -> None:
    _warn_unless_compacted(kafka, compacted)
    _warn_of_few_replicas(kafka, names, log_topic)


def own_topics(kafka: Kafka) -> dict[str, Mapping[str, object]]:
    """The topics that Helios cannot do without, each with its settings."""
    topics, results = kafka.topics, WEEK | {"retention.ms": kafka.settings.retention * 1000}
    return {
        **dict.fromkeys([topics.recommendations, topics.windows], results),
        **dict.fromkeys([topics.counts, topics.rejects], WEEK),
        **dict.fromkeys([topics.state, topics.verdicts], COMPACTED),
    }


def create_topics(kafka: Kafka, wanted: Mapping[str, Mapping[str, object]], partitions: int = 1) -> list[str]:
    """Create those that are missing, and return their names."""
    missing = [name for name in wanted if kafka.partitions(name) is None]
    if not missing:
        return []
    # Metadata leaves out brokers that are down, so only the controller can tell how many there are.
    asked, log_topic = kafka.settings.replication, kafka.settings.topic
    most = asked or max(_USUAL_REPLICAS, _replicas(kafka, log_topic) if log_topic else 0)
    left = missing
    for replicas in range(most, 0, -1):
        refusals = _create(kafka, {name: wanted[name] for name in left}, partitions, replicas)
        for name, error in refusals.items():
            is_too_many = error.code() == KafkaError.INVALID_REPLICATION_FACTOR
            if not is_too_many or asked or replicas == 1:
                settings = "".join(f", {key}={value}" for key, value in wanted[name].items())
                fix = f"Have it created with partitions={partitions}{settings}"
                raise HeliosError(
                    f"Cannot create the topic {name}: {error.str().rstrip('.')}. "
                    f"{'Lower --replication' if is_too_many and asked else fix}."
                )
        if not (left := list(refusals)):
            break
    deadline = time.monotonic() + TIMEOUT_S
    while not all(_is_served(kafka, name) for name in missing) and time.monotonic() < deadline:
        time.sleep(0.02)
    return missing


def _create(
    kafka: Kafka, wanted: Mapping[str, Mapping[str, object]], partitions: int, replicas: int
) -> dict[str, KafkaError]:
    """Return the errors of those that still do not exist."""
    new = [
        NewTopic(name, partitions, replicas, config={key: str(value) for key, value in config.items()})
        for name, config in wanted.items()
    ]
    admin, refusals = kafka.admin, {}
    for name, answer in admin.create_topics(new, request_timeout=3 * TIMEOUT_S).items():
        try:
            answer.result()
        except KafkaException as failure:
            if failure.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                refusals[name] = failure.args[0]
    return refusals


def _replicas(kafka: Kafka, topic: str) -> int:
    """Of the partition that has the fewest, or 0 if there is no such topic."""
    return min(
        (len(one.replicas) for one in kafka.metadata(topic).topics[topic].partitions.values()), default=0
    )


def _warn_of_few_replicas(kafka: Kafka, names: list[str], log_topic: str) -> None:
    usual = _replicas(kafka, log_topic)
    if few := {name: count for name in names if 0 < (count := _replicas(kafka, name)) < usual}:
        log.warning(
            "The log topic has %d replicas, and these have fewer: %s. Losing a broker could stop Helios or "
            "lose what it keeps there. Add replicas with kafka-reassign-partitions.",
            usual,
            ", ".join(f"{name} ({count})" for name, count in few.items()),
        )


def _is_served(kafka: Kafka, topic: str) -> bool:
    try:
        kafka.ends(topic)
    except KafkaException:
        return False
    return True


def _warn_unless_compacted(kafka: Kafka, names: list[str]) -> None:
    if not names or kafka.is_embedded():
        return
    resources = [ConfigResource(ResourceType.TOPIC, name) for name in names]
    for resource, answer in kafka.admin.describe_configs(resources, request_timeout=TIMEOUT_S).items():
        try:
            policy = answer.result()["cleanup.policy"].value
        except KafkaException:  # Helios needs no right to read a topic's settings.
            continue
        if policy != "compact":
            log.warning(
                "The topic %s has cleanup.policy=%s, so retention will delete what Helios keeps there. "
                "Set cleanup.policy=compact.",
                resource.name,
                policy,
            )
