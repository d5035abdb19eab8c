"""Creates Helios's topics, or makes sure that the existing ones will do."""

import logging
import time
from collections.abc import Mapping

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import ConfigResource, NewTopic, ResourceType

from helios_stream.errors import HeliosError
from helios_stream.stream.kafka.clients import TIMEOUT_S, Kafka

log = logging.getLogger(__name__)

_HOUR_MS = 3_600_000
# Kafka deletes and compacts only closed segments, so they are rolled often.
_SEGMENTS = {"segment.ms": 6 * _HOUR_MS, "segment.bytes": 128 << 20, "max.message.bytes": 1_048_588}
_WEEK = {"cleanup.policy": "delete", "retention.ms": 7 * 24 * _HOUR_MS, **_SEGMENTS}
_COMPACTED = {"cleanup.policy": "compact", **_SEGMENTS}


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
    results = _WEEK | {"retention.ms": kafka.settings.retention * 1000}
    wanted = dict.fromkeys([topics.recommendations, topics.windows], results)
    wanted |= dict.fromkeys([topics.counts, topics.rejects], _WEEK)
    wanted |= dict.fromkeys([topics.state, topics.verdicts], _COMPACTED)
    created = create_topics(kafka, wanted)
    _warn_unless_compacted(kafka, [name for name in (topics.state, topics.verdicts) if name not in created])


def create_topics(kafka: Kafka, wanted: Mapping[str, Mapping[str, object]], partitions: int = 1) -> list[str]:
    """Create those that are missing, with the broker's replication factor, and return their names."""
    missing = [name for name in wanted if kafka.partitions(name) is None]
    if not missing:
        return []
    new = [
        NewTopic(name, partitions, -1, config={k: str(v) for k, v in wanted[name].items()})
        for name in missing
    ]
    for name, answer in kafka.admin.create_topics(new, request_timeout=3 * TIMEOUT_S).items():
        try:
            answer.result()
        except KafkaException as failure:
            if failure.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                settings = "".join(f", {key}={value}" for key, value in wanted[name].items())
                raise HeliosError(
                    f"Cannot create the topic {name}: {failure.args[0].str().rstrip('.')}. Have it created "
                    f"with partitions={partitions}{settings}."
                ) from None
    deadline = time.monotonic() + TIMEOUT_S
    while not all(_is_served(kafka, name) for name in missing) and time.monotonic() < deadline:
        time.sleep(0.02)
    return missing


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
